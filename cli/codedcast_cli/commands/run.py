"""`codedcast run`"""

import signal
import sys
from contextlib import suppress
from pathlib import Path

from codedcast_cli.flags import JSON, Given, option, switch
from codedcast_cli.output import note, print_json, progress
from codedcast_cli.scenario_flags import EVERY, file_and
from codedcast_cli.tables.run import print_run, warn_of_trouble

EXAMPLE = """codedcast run
codedcast run --library ./films --caches 0.3,0.1,0.6 --rounds 3 --out ./delivered
codedcast run examples/mixed-fleet.toml --report report.html --csv rounds.csv
codedcast run --dashboard --link-rate 50Mbit
codedcast run --catalogue films.csv --caches 0.1,0.2,0.3,0.4 --per-round 8 --rounds 20
codedcast run --catalogue films.csv --caches 0.1,0.2,0.3,0.4 --viewers 4 --duration 2min
codedcast run --channel multicast --loss 1%"""


def command(
    given: Given = file_and(EVERY),
    out: Path | None = option("DIR", "Keep the delivered files, in DIR/CLIENT."),
    report: Path | None = option("FILE.html", "Write one page that shows the run."),
    csv: Path | None = option("FILE", "Write a row for each client and round."),
    dashboard: bool = switch("Stay up afterwards, with the dashboard."),
    port: int = option("PORT", "The server's. 0 takes any.", 0, min=0, max=65535),
    as_json: bool = JSON,
) -> int:
    from codedcast_lab.emulation import Emulation
    from codedcast_lab.running import prepare_run, write_targets

    targets = {"report": report, "csv": csv}
    setup = prepare_run(given, out, targets, as_json)
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda caught, _: sys.exit(128 + caught))
    with Emulation(setup, port=port, open_to_browser=dashboard) as emulation:
        with progress() as say:
            emulation.start(say)
            if dashboard:
                note(f"The dashboard is at {emulation.url}/")
            result = emulation.play(say)

        for line in result["notes"]:
            note(f"note: {line}")
        (print_json if as_json else print_run)(result)
        warn_of_trouble(result)
        sys.stdout.flush()
        for line in write_targets(emulation, result, given, targets):
            note(f"warning: {line}")
        for what, path in (("rows are", csv), ("report is", report)):
            if path is not None:
                note(f"The {what} in {path}")
        if dashboard:
            with suppress(KeyboardInterrupt):
                note(f"Open {emulation.url}/ to see why, and to start more rounds. Ctrl-C ends it.")
                for name, url in emulation.gateways().items():
                    note(f"The gateway of {name} is at {url}/")
                emulation.linger()
    return 0 if result["ok"] else 1
