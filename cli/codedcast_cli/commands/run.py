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
codedcast run examples/mixed-fleet.toml --report report.html"""


def command(
    path: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    caches: options.Caches = None,
    library: options.Library = None,
    files: options.Files = None,
    file_size: options.FileSize = None,
    seed: options.Seed = None,
    scheme: options.SchemeName = None,
    scheme_file: options.SchemeFile = None,
    demands: options.DemandList = None,
    rounds: options.Rounds = None,
    pattern: options.PatternName = None,
    trace: options.Trace = None,
    link_rate: options.LinkRate = None,
    link_delay: options.LinkDelay = None,
    placement_rate: options.PlacementRate = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Keep the delivered files, in DIR/CLIENT."),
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
    from codedcast_cli.emulation import Emulation, prepare

    setup = prepare(
        options.resolve_scenario(
            path,
            scenario=scenario,
            caches=caches,
            library=library,
            files=files,
            file_size=file_size,
            seed=seed,
            scheme=scheme,
            scheme_file=scheme_file,
            demands=demands,
            rounds=rounds,
            pattern=pattern,
            trace=trace,
            link_rate=link_rate,
            link_delay=link_delay,
            placement_rate=placement_rate,
        ),
        out,
    )
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda caught, _: sys.exit(128 + caught))
    with Emulation(setup, port=port, open_to_browser=dashboard) as emulation:
        with progress() as say:
            emulation.start(say)
            if dashboard:
                note(f"The dashboard is at {emulation.url}/")
            result = emulation.play(say)

        from codedcast_cli.run_tables import print_run, warn_of_trouble

        for line in result["notes"]:
            note(f"note: {line}")
        (print_json if as_json else print_run)(result)
        warn_of_trouble(result)
        if dashboard:
            sys.stdout.flush()
            note(f"The dashboard stays at {emulation.url}/ until Ctrl-C.")
            with suppress(KeyboardInterrupt):
                emulation.linger()
    return 0 if result["ok"] else 1
