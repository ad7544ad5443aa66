"""Work through a grid, and write what it gave as CSV, JSON and a plot."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from blake3 import blake3

from codedcast.drafting.offer import Progress
from codedcast.formats.text import write_text
from codedcast.version import __version__
from codedcast_lab.plots.quantities import QUANTITIES
from codedcast_lab.spreadsheet import write_csv
from codedcast_lab.sweeps.grid import Grid, Point
from codedcast_lab.sweeps.journal import Journal, open_journal
from codedcast_lab.sweeps.results import evaluate

FORMAT_VERSION = 1

Row = dict[str, Any]


def run_sweep(grid: Grid, folder: Path, restart: bool, progress: Progress) -> dict[str, Any]:
    """Returns the document that is also saved as sweep.json."""
    with open_journal(folder, _definition(grid), restart) as journal:
        resumed = len(journal.results)
        if resumed:
            progress(f"{resumed} of {grid.size} results are already in {folder}")
        rows = _complete(grid, journal, progress)
        document = {
            "version": FORMAT_VERSION,
            "codedcast": __version__,
            "varied": [QUANTITIES[axis.name].column for axis in grid.varied],
            "schemes": list(grid.schemes),
            "measured": grid.measure,
            "seed": grid.base.seed,
            "rows": rows,
        }
        write_text(folder / "sweep.json", json.dumps(document, indent=2) + "\n")
        cells = [row | {"caches": " ".join(row["caches"])} for row in rows]
        write_csv(folder / "sweep.csv", list(rows[0]), (list(row.values()) for row in cells))
        progress("drawing the plot")
        from codedcast_lab.plots.style import save
        from codedcast_lab.plots.sweep import draw_sweep

        save(partial(draw_sweep, grid.varied, grid.schemes, rows), folder / "sweep")
    return document


def _complete(grid: Grid, journal: Journal, progress: Progress) -> list[Row]:
    rows: list[Row] = []
    for point in grid.points():
        for scheme in grid.schemes:
            if len(rows) == len(journal.results):
                where = (
                    f"sweeping: {len(rows) + 1} of {grid.size}, {scheme} at {_place(point.values)}"
                )
                progress(where)
                report = partial(_with_detail, progress, where)
                journal.add(evaluate(point, scheme, grid.measure, report))
            rows.append(_system_columns(point) | asdict(journal.results[len(rows)]))
    return rows


def _with_detail(progress: Progress, where: str, detail: str) -> None:
    progress(f"{where} ({detail})")


def _place(values: Mapping[str, Fraction]) -> str:
    return ", ".join(f"{name} {QUANTITIES[name].show(float(v))}" for name, v in values.items())


def _system_columns(point: Point) -> Row:
    """Every sweep has the same columns, so that the tables of several can be joined."""
    values, listing, largest = point.values, point.listing, max(point.system.caches)
    files = len(listing.names) if listing else point.system.files
    room = values.get("cache-bytes", largest * sum(listing.sizes)) if listing else None
    return {
        "cache": float(values.get("cache", largest)),
        "cache_files": float(values.get("cache-files", largest * files)),
        "cache_bytes": None if room is None else int(room),
        "alpha": float(values["alpha"]) if "alpha" in values else None,
        "files": files,
        "clients": point.system.clients,
        "file_bytes": max(listing.sizes) if listing else None,
        "link_bytes_per_second": point.scenario.link_rate,
        "caches": [_share_text(share) for share in point.system.caches],
    }


def _share_text(share: Fraction) -> str:
    """Exact either way, and as a decimal where there is one."""
    return repr(float(share)) if Fraction(repr(float(share))) == share else str(share)


def _definition(grid: Grid) -> dict[str, object]:
    """Everything that a result depends on. Two sweeps that agree in it are the same sweep."""
    base, library = grid.base, grid.library
    demands = blake3()
    for point in grid.points() if grid.measure else ():
        demands.update(repr(point.rounds()).encode())
    return {
        "codedcast_version": __version__,
        "what_is_varied": [[axis.name, *map(str, axis.values)] for axis in grid.axes],
        "schemes": grid.schemes,
        "--measure": grid.measure,
        "caches": base.caches,
        "files": base.files,
        "file_size": base.file_size,
        "library": library
        and blake3(os.fsencode(repr((library.names, library.sizes)))).hexdigest(),
        "link": (base.link_rate, base.link_delay, base.placement_rate),
        "seed": base.seed,
        "demands": demands.hexdigest(),
    }
