"""`codedcast sweep`: from a question to a table and a plot."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from codedcast.filesystem.folders import keep_out_of_library
from codedcast_cli import options, output

EXAMPLE = """\
codedcast sweep --vary cache=0:1:0.05 --vary alpha=0.3,0.6,0.9 --out sweep
codedcast sweep --vary link-rate=20Mbit,50Mbit,100Mbit --schemes auto,none --measure --out times"""

_ROWS_SHOWN = 30


@options.takes(options.FILE | options.SYSTEM | options.ROUNDS | options.TRACE | options.LINK)
def command(
    given: options.Given,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            help="cache, alpha, files, clients, file-size or link-rate, with values as A,B,C or "
            "FROM:TO:STEP. Repeat it for a second one. A single value only sets the quantity.",
        ),
    ] = None,
    schemes: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="The schemes to compare. Default: auto,uncoded,local."),
    ] = None,
    measure: Annotated[
        bool, typer.Option("--measure", help="Also deliver real files at every point.")
    ] = False,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the CSV, the JSON and the plot.")
    ] = Path("sweep"),
    restart: Annotated[
        bool, typer.Option("--restart", help="Replace the sweep that the folder holds.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Vary one or two quantities across schemes, and plot the loads.

    The same command continues a sweep that was interrupted.
    """
    from codedcast.filesystem.library import scan_folder
    from codedcast.scenario.axes import parse_axis
    from codedcast.scenario.model import SweepSpec
    from codedcast_lab.sweeps.grid import make_grid
    from codedcast_lab.sweeps.runner import run_sweep

    base = options.scenario_of(given)
    spec = SweepSpec(
        tuple(map(parse_axis, vary or ())) or base.sweep.vary,
        base.sweep.schemes
        if schemes is None
        else tuple(s.strip().lower() for s in schemes.split(",")),
    )
    listing = None if base.library is None else scan_folder(base.library)
    for line in listing.notes if listing else ():
        output.note(line)
    grid = make_grid(replace(base, sweep=spec), measure, listing)
    keep_out_of_library(out, "--out", base.library)
    try:
        with output.progress() as progress:
            document = run_sweep(grid, out, restart, progress)
    except KeyboardInterrupt:
        output.note(f"stopped; the same command{' without --restart' * restart} continues it")
        raise
    if as_json:
        output.print_json(document)
    else:
        _show(document, out)


def _show(document: dict[str, Any], out: Path) -> None:
    from codedcast.values.names import printable
    from codedcast_lab.plots.quantities import QUANTITIES, planned, shown_unit

    varied = [name for c in document["varied"] for name, q in QUANTITIES.items() if q.column == c]
    rows, width = document["rows"], len(document["schemes"])
    unit = shown_unit(varied, rows)
    title = f"Planned {unit}" + (" (and measured)" if document["measured"] else "")
    bound = ["lower bound"] if unit == "load" else []
    table = output.table(*(f">{h}" for h in (*varied, *document["schemes"], *bound)), title=title)
    points = [rows[start : start + width] for start in range(0, len(rows), width)]
    for point in points[:_ROWS_SHOWN]:
        table.add_row(
            *(QUANTITIES[name].show(point[0][QUANTITIES[name].column]) for name in varied),
            *(_cell(planned(row, unit), row[f"measured_{unit}"]) for row in point),
            *(_cell(point[0]["lower_bound"], None) for _ in bound),
        )
    output.console().print(table)
    if len(points) > _ROWS_SHOWN:
        print(f"These are the first {_ROWS_SHOWN} of {len(points):,} points.")
    for scheme in document["schemes"]:
        if notes := [row["note"] for row in rows if row["scheme"] == scheme and row["note"]]:
            print(f"{scheme} has a note at {len(notes)} of {len(points)} points, first: {notes[0]}")
    print(printable(f"Wrote sweep.csv, sweep.json, sweep.svg and sweep.png in {out}"))


def _cell(planned: float | None, measured: float | None) -> str:
    if planned is None:
        return "-"
    return f"{planned:.4f}" + ("" if measured is None else f" ({measured:.4f})")
