"""Work through a grid, and write what it gave as CSV and JSON."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from blake3 import blake3

from codedcast.demand.model import Round, zipf_exponent
from codedcast.errors import InputError
from codedcast.events import Progress
from codedcast.formats.scheme_file import scheme_text
from codedcast.formats.text import write_text
from codedcast.version import __version__
from codedcast_lab.spreadsheet import write_csv
from codedcast_lab.sweeps.evaluation import Result, evaluate, own_scheme
from codedcast_lab.sweeps.journal import open_journal
from codedcast_lab.sweeps.points import Point, SweepGrid
from codedcast_lab.sweeps.quantities import QUANTITIES

FORMAT_VERSION = 1
_BUDGET_COLUMNS = {"share": "budget", "files": "budget_files", "bytes": "budget_bytes"}

Row = dict[str, Any]


def run_sweep(grid: SweepGrid, folder: Path | None, restart: bool, progress: Progress) -> Row:
    """sweep.csv has a row for each point and scheme, and sweep.json has them as `rows`.

    The JSON also has `version`, `codedcast`, `varied`, `schemes`, `measured` and `seed`. A value
    that does not apply is empty, or null.

    - `cache`, `cache_files`, `cache_bytes`: the largest cache. `caches` has every share, exactly.
    - `budget`, `budget_files`, `budget_bytes`: the budget, in the unit in which it was given.
    - `alpha`, `files`, `clients`, `file_bytes`, `link_bytes_per_second`, `zipf`, `per_round`,
      `viewers`, `loss`: the other quantities. `file_bytes` is the largest file.
    - `scheme`, `piece_count`, `planned_load`, `lower_bound`: the label, and as `plan` gives them.
    - `rounded_load`: the load with pieces cut to whole bytes, when the file size varies.
    - `planned_seconds`: the link's time for the worst or the mean round, with its delay.
    - `measured_load`, `measured_seconds`: the highest among the rounds played.
    - `mean_load`, `mean_load_error`, `mean_seconds`: their means, and the standard error. Without
      `--measure` it is the mean load of uniform demand, given up to four clients, by formula, or
      with `--pattern uniform`.
    - `broadcast_bytes`, `rounds`: the bytes counted in all rounds, and the number of rounds.
    - `mean_bytes`, `popular_bytes`, `no_cache_bytes`: the forecast for a round.
    - `planned_traffic`, `measured_traffic`: the bytes sent over those with no caches.
    - `mean_rate`, `peak_rate`, `popular_mean_rate`, `popular_peak_rate`: the forecast for viewers.
    - `measured_wire`, `parity_bytes`: what left the server over the broadcast, and its parities.
    - `delivery_time`, `equal_split_time`, `chosen_caches`: for unequal links and a budget.
    - `own_cache`, `own_load`: the largest cache and the load of your own scheme's point.
    - `note`: why the scheme does not apply or run, or that the CPU set the measured time.
    """
    if folder is None:
        return _document(grid, [], lambda _: None, progress)
    with open_journal(folder, _definition(grid), restart) as (known, keep):
        if known:
            progress(f"{len(known)} of {grid.size} results are already in {folder}")
        document = _document(grid, known, keep, progress)
        write_text(folder / "sweep.json", json.dumps(document, indent=2) + "\n")
        cells = [row | {"caches": " ".join(row["caches"])} for row in document["rows"]]
        write_csv(folder / "sweep.csv", cells)
    return document


def _document(
    grid: SweepGrid, known: list[Result], keep: Callable[[Result], None], progress: Progress
) -> Row:
    rows: list[Row] = []
    for point in grid.points():
        for label, scheme in grid.schemes.items():
            if len(rows) < len(known):
                result = known[len(rows)]
            else:
                where = (
                    f"sweeping: {len(rows) + 1} of {grid.size}, {label} at {_place(point.values)}"
                )
                progress(where)
                report = partial(_with_detail, progress, where)
                keep(result := evaluate(point, label, scheme, grid.measure, report))
            rows.append(_system_columns(point) | asdict(result) | _demand_columns(point))
    return {
        "version": FORMAT_VERSION,
        "codedcast": __version__,
        "varied": [QUANTITIES[axis.name].column for axis in grid.varied],
        "schemes": list(grid.schemes),
        "measured": grid.measure,
        "seed": grid.base.seed,
        "rows": rows,
    }


def _with_detail(progress: Progress, where: str, detail: str) -> None:
    progress(f"{where} ({detail})")


def _place(values: Mapping[str, Fraction]) -> str:
    return ", ".join(f"{name} {QUANTITIES[name].show(float(v))}" for name, v in values.items())


def _system_columns(point: Point) -> Row:
    """Every sweep has the same columns, so that the tables of several can be joined."""
    values, catalogue, largest = point.values, point.catalogue, max(point.system.caches)
    files = len(catalogue.names) if catalogue else point.system.files
    room = values.get("cache-bytes", largest * sum(catalogue.sizes)) if catalogue else None
    return {
        "cache": float(values.get("cache", largest)),
        "cache_files": float(values.get("cache-files", largest * files)),
        "cache_bytes": None if room is None else int(room),
        "alpha": float(values["alpha"]) if "alpha" in values else None,
        "files": files,
        "clients": point.system.clients,
        "file_bytes": max(catalogue.sizes) if catalogue else None,
        "link_bytes_per_second": point.scenario.link_rate,
        "caches": [_share_text(share) for share in point.system.caches],
    }


def _demand_columns(point: Point) -> Row:
    scenario, budget = point.scenario, point.scenario.budget
    return {
        "zipf": zipf_exponent(scenario.popularity) if scenario.popularity else None,
        "per_round": point.per_round,
        "loss": scenario.loss if scenario.channel == "multicast" else None,
        **{
            column: float(budget.amount) if budget and budget.unit == unit else None
            for unit, column in _BUDGET_COLUMNS.items()
        },
        "viewers": scenario.viewers,
    }


def _share_text(share: Fraction) -> str:
    """Exact either way, and as a decimal where there is one."""
    return repr(float(share)) if Fraction(repr(float(share))) == share else str(share)


def _definition(grid: SweepGrid) -> dict[str, object]:
    """Everything that a result depends on. Two sweeps that agree in it are the same sweep.

    A key that an older journal lacks counts as None there, so a new one is None unless it is used.
    """
    base, files = grid.base, next(grid.points()).catalogue
    listed = files if base.library or base.catalogue else None
    demands, weights, own = blake3(), blake3(), blake3()
    for point in grid.points():
        if grid.measure:
            demands.update(repr(list(map(_as_journalled, point.rounds()[0]))).encode())
        if point.catalogue and point.catalogue.weights:
            weights.update(repr(point.catalogue.weights).encode())
        for text in _own_texts(grid, point):
            own.update(os.fsencode(text))
    viewing = (base.viewers, base.bitrate, base.spool, base.duration)
    built_in = all(label == scheme for label, scheme in grid.schemes.items())
    return {
        "codedcast_version": __version__,
        "what_is_varied": [[axis.name, *map(str, axis.values)] for axis in grid.axes],
        "schemes": list(grid.schemes),
        "--measure": grid.measure,
        "caches": base.caches,
        "files": base.files,
        "file_size": base.file_size,
        "library": listed and blake3(os.fsencode(repr((listed.names, listed.sizes)))).hexdigest(),
        "link": (base.link_rate, base.link_delay, base.placement_rate),
        "rates": base.rates and [base.rates.in_bytes, *map(str, base.rates.values)],
        "budget": base.budget and [str(base.budget.amount), base.budget.unit],
        "seed": base.seed,
        "demands": demands.hexdigest(),
        "popularity": weights.hexdigest() if files and files.weights else None,
        "files_a_round": base.per_round,
        "viewers": list(viewing) if any(each is not None for each in viewing) else None,
        "channel": None if base.channel == "websocket" else (base.channel, base.loss),
        "what_a_label_stands_for": None if built_in else own.hexdigest(),
    }


def _as_journalled(demand: Round) -> tuple[object, ...]:
    """A single file stands alone, as it did when nobody could ask for more."""
    return tuple(files if len(files) > 1 else files[0] if files else None for files in demand)


def _own_texts(grid: SweepGrid, point: Point) -> Iterator[str]:
    """A function may have been edited since, so it is known only by what it returns."""
    for scheme in grid.schemes.values():
        try:
            own = own_scheme(point, scheme) if callable(scheme) else scheme
            yield own if isinstance(own, str) else scheme_text(own)
        except InputError as error:
            yield str(error)
