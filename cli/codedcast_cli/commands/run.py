"""`codedcast run`"""

import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from codedcast_cli import options
from codedcast_cli.output import note, print_json, progress

EXAMPLE = """codedcast run
codedcast run --library ./films --caches 0.3,0.1,0.6 --rounds 3 --out ./delivered
codedcast run examples/mixed-fleet.toml --report report.html --csv rounds.csv
codedcast run --dashboard --link-rate 50Mbit"""


@options.takes(options.EVERY)
def command(
    given: options.Given,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Keep the delivered files, in DIR/CLIENT."),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option("--report", metavar="FILE.html", help="Write one page that shows the run."),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option("--csv", metavar="FILE", help="Write a row for each client and round."),
    ] = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Stay up afterwards, with the dashboard.")
    ] = False,
    port: Annotated[
        int,
        typer.Option("--port", min=0, max=65535, metavar="PORT", help="The server's. 0 takes any."),
    ] = 0,
    as_json: options.Json = False,
) -> int:
    """Start a server and its clients, and deliver real files. With no arguments, a demo."""
    from codedcast_lab.emulation import Emulation, prepare
    from codedcast_lab.reports.targets import check_targets

    wanted = options.scenario_of(given)
    check_targets({"--report": report, "--csv": csv}, wanted, given.get("scenario"), as_json)
    setup = prepare(wanted, out)
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda caught, _: sys.exit(128 + caught))
    with Emulation(setup, port=port, open_to_browser=dashboard) as emulation:
        with progress() as say:
            emulation.start(say)
            if dashboard:
                note(f"The dashboard is at {emulation.url}/")
            result = emulation.play(say)

        from codedcast_cli.tables.run import print_run, warn_of_trouble

        for line in result["notes"]:
            note(f"note: {line}")
        (print_json if as_json else print_run)(result)
        warn_of_trouble(result)
        sys.stdout.flush()
        if csv is not None:
            from codedcast_lab.reports.rows import write_rows

            write_rows(csv, result)
            note(f"The rows are in {csv}")
        if report is not None:
            from codedcast_lab.reports.page import write_report
            from codedcast_lab.reports.provenance import provenance

            origin = provenance({"scenario": None, "file_size": None} | given, setup.scenario)
            for line in write_report(report, result, origin, emulation.call):
                note(f"warning: {line}")
            note(f"The report is in {report}")
        if dashboard:
            with suppress(KeyboardInterrupt):
                note(f"Open {emulation.url}/ to see why, and to start more rounds. Ctrl-C ends it.")
                emulation.linger()
    return 0 if result["ok"] else 1
