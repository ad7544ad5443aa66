"""`codedcast sweep`: from a question to a table and a plot."""

from pathlib import Path
from typing import Any

from codedcast.values.names import printable
from codedcast_cli import output
from codedcast_cli.flags import JSON, Given, option, switch
from codedcast_cli.scenario_flags import EVERY, file_and
from codedcast_lab.api import sweep
from codedcast_lab.sweeps.quantities import overview

EXAMPLE = """\
codedcast sweep --vary cache=0:1:0.05 --vary alpha=0.3,0.6,0.9 --out sweep
codedcast sweep --vary link-rate=20Mbit,50Mbit,100Mbit --schemes auto,none --measure --out times
codedcast sweep --files 200 --vary zipf=0:1.5:0.25 --per-round 4 --out by-demand"""

_ROWS_SHOWN = 30
_SETTINGS = {name: each for name, each in EVERY.items() if name != "scheme"}


def command(
    given: Given = file_and(_SETTINGS),
    vary: list[str] | None = option(
        "NAME=VALUES",
        "cache, budget, alpha, files, clients, file-size, link-rate, zipf, per-round, viewers or "
        "loss, with values as A,B,C or FROM:TO:STEP. Repeat it for a second one. A single value "
        "only sets the quantity.",
    ),
    schemes: str | None = option(
        "NAMES",
        "The schemes to compare, as names or scheme files. Default: auto,uncoded,local, or with a "
        "popularity auto,popular.",
    ),
    measure: bool = switch("Also deliver real files at every point."),
    out: Path = option("DIR", "The folder for the CSV, the JSON and the plot.", Path("sweep")),
    restart: bool = switch("Replace the sweep that the folder holds."),
    as_json: bool = JSON,
) -> None:
    """The same command continues a sweep that was interrupted."""
    try:
        with output.progress() as progress:
            result = sweep(
                vary=vary,
                schemes=schemes,
                measure=measure,
                out=out,
                restart=restart,
                progress=progress,
                **given,
            )
    except KeyboardInterrupt:
        output.note(f"stopped; the same command{' without --restart' * restart} continues it")
        raise
    for line in result.notes:
        output.note(line)
    if as_json:
        output.print_json(result.to_dict())
    else:
        _show(result.to_dict(), out)


def _show(document: dict[str, Any], out: Path) -> None:
    title, header, rows, notes = overview(document)
    table = output.table(*(f">{name}" for name in header), title=title)
    table.min_width = len(title)
    for row in rows[:_ROWS_SHOWN]:
        table.add_row(*row)
    output.console().print(table)
    if len(rows) > _ROWS_SHOWN:
        print(f"These are the first {_ROWS_SHOWN} of {len(rows):,} points.")
    for line in (*notes, f"Wrote sweep.csv, sweep.json, sweep.svg and sweep.png in {out}"):
        print(printable(line))
