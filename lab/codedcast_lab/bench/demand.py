"""Real demand: what rounds and viewers send beside an ordinary cache, and the time to plan."""

import csv
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from codedcast.coding.digest import stand_in_digests
from codedcast.demand.allocating import allocate
from codedcast.demand.catalogue import read_catalogue, write_catalogue
from codedcast.demand.forecast import forecast
from codedcast.demand.model import Catalogue
from codedcast.demand.popular import plain_bytes, popular_heads
from codedcast.demand.simulation import play_rounds
from codedcast.demand.streaming import Site
from codedcast.demand.viewers import usual_bitrate
from codedcast.scenario.demands import scenario_rounds
from codedcast.scenario.model import Demands, Scenario, numbered_clients
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.rig import (
    CODEDCAST,
    DATA,
    MB,
    Rig,
    Usage,
    commas,
    play,
    run,
    scratch,
    spaced,
)

_ROUNDS, _ROUNDS_ON_SOCKETS, _VIEWERS = 1000, 20, 6000
# By the column of a reference: how far above it a figure may lie.
_MARGINS = {"scatter": 0.03, "head_body_tail": 0.03, "searched": 0.02}
# By the number of clients: the most time to plan, over that of the plan for the worst case.
_PLANNING = {8: 5, 24: 2}
_QUICK_FILES, _QUICK_CLIENTS = 40, 3


@dataclass(frozen=True)
class _Row:
    """It has `per_round` or `viewers`, and the other is 0."""

    path: Path
    clients: int
    per_round: int
    viewers: int

    def scenario(self, rounds: int) -> Scenario:
        """Fewer rounds are the start of more."""
        return Scenario(
            numbered_clients(spaced(self.clients)),
            catalogue=self.path,
            per_round=self.per_round,
            demands=Demands(rounds=rounds),
        )

    def __str__(self) -> str:
        demand = f"V = {self.viewers}" if self.viewers else f"B = {self.per_round}"
        return f"{self.path.name}, K = {self.clients}, {demand}"


def demand(rig: Rig) -> Iterator[Figure]:
    """Byte counts are the same every time, so only the planning is repeated."""
    with scratch() as folder:
        for row, most in (_quick_rows(folder) if rig.quick else _rows()).items():
            rig.say(f"Real demand: {row}")
            if row.viewers:
                yield _viewers(rig, row, most)
            else:
                yield from _rounds(rig, row, most)
                yield _planning(rig, row)
    yield from _many_clients(rig)


def _rows() -> dict[_Row, float]:
    """Each with the lowest of its targets."""
    targets: dict[_Row, float] = {}
    for name in ("reference-bytes.csv", "reference-scatter.csv"):
        lines = (DATA / name).read_text("utf-8").splitlines()
        for cells in csv.DictReader(line for line in lines if not line.startswith("#")):
            counts = (int(cells.get(key) or 0) for key in ("clients", "per_round", "viewers"))
            row = _Row(DATA / cells["catalogue"], *counts)
            for column in _MARGINS.keys() & cells.keys():
                most = round(float(cells[column]) + _MARGINS[column], 2)
                targets[row] = min(most, targets.get(row, most))
    return targets


def some_films(kept: slice, scale: int = 1) -> Catalogue:
    """A part of films.csv, at `scale` times its sizes."""
    every = read_catalogue(DATA / "films.csv")
    sizes = tuple(size * scale for size in every.sizes[kept])
    return Catalogue(every.names[kept], sizes, every.weights and every.weights[kept])


def _quick_rows(folder: Path) -> dict[_Row, float]:
    write_catalogue(path := folder / "films.csv", some_films(slice(_QUICK_FILES)))
    return {_Row(path, _QUICK_CLIENTS, 2, 0): 1.0, _Row(path, _QUICK_CLIENTS, 0, 4): 1.0}


def _viewers(rig: Rig, row: _Row, most: float) -> Figure:
    """Other viewers than those of the planning, with headers and without a spool."""
    catalogue, shares = read_catalogue(row.path), spaced(row.clients)
    sizes = [size * (1 if rig.quick else 10) for size in catalogue.sizes]
    weights = catalogue.weights
    assert weights is not None
    allocation = allocate(shares, sizes, weights, viewers=row.viewers)
    site = Site(shares, sizes, weights, usual_bitrate(sizes), seed=1)
    found = site.steady(allocation, row.viewers, rig.size(int(_VIEWERS * site.stay * site.bitrate)))
    ours, popular = found.link_bytes / MB, found.popular_link_bytes / MB
    return Figure(f"The link, {row}", "MB", [ours]).beside("popular", [popular], most=most)


def _rounds(rig: Rig, row: _Row, most: float) -> Iterator[Figure]:
    catalogue, shares = read_catalogue(row.path), spaced(row.clients)
    sizes, weights = catalogue.sizes, catalogue.weights
    allocation = allocate(shares, sizes, weights, row.per_round)
    rounds, _ = scenario_rounds(row.scenario(rig.size(_ROUNDS)), catalogue)
    sent = play_rounds(allocation, sizes, stand_in_digests(len(sizes)), rounds) / MB
    heads, payloads = popular_heads(shares, sizes, weights), sent[:, 0].tolist()
    popular = fmean(plain_bytes(sizes, asked, heads) for asked in rounds) / MB
    with_headers = float(sent.sum()) / len(rounds)
    yield Figure(f"A round, {row}", "MB", [with_headers]).beside("popular", [popular], most=most)

    # A few huge packages make any mean of that catalogue noisy.
    close = (None, None) if row.path.name == "packages.csv" else (0.95, 1.05)
    foreseen = forecast(allocation, shares, sizes, weights, row.per_round).mean_bytes / MB
    ours = Figure(f"plan's mean, {row}", "MB", [foreseen])
    yield ours.beside("real rounds", [fmean(payloads)], *close)

    if shutil.disk_usage(tempfile.gettempdir()).free < (2 + sum(shares)) * sum(sizes):
        rig.note(f"{row} is not played on sockets: {tempfile.gettempdir()} has too little room")
        return
    rig.say(f"Real demand on sockets: {row}")
    simulated = payloads[: 2 if rig.quick else _ROUNDS_ON_SOCKETS]
    played = play(row.scenario(len(simulated)))["rounds"]
    counted = fmean(report["broadcast_bytes"] for report in played) / MB
    ours = Figure(f"A round on sockets, {row}", "MB", [counted])
    yield ours.beside("simulated", [fmean(simulated)], 0.95, 1.05)


def _plan(clients: int, *flags: object) -> Usage:
    return run(*CODEDCAST, "plan", "--json", "--caches", commas(spaced(clients)), *flags)


def _planning(rig: Rig, row: _Row) -> Figure:
    files, seconds, worst = len(read_catalogue(row.path).sizes), [], []
    stated = ("--catalogue", row.path, "--per-round", row.per_round)
    for _ in rig.times(f"Planning for {row}"):
        seconds.append(_plan(row.clients, *stated).seconds)
        worst.append(_plan(row.clients, "--files", files).seconds)
    ours = Figure(f"codedcast plan, {row}", "s", seconds)
    return ours.beside("for the worst case", worst, most=_PLANNING.get(row.clients))


def _many_clients(rig: Rig) -> Iterator[Figure]:
    files, counts = rig.size(10_000), (4, 2) if rig.quick else (256, 24)
    library = ("--files", files, "--file-size", "256KiB", "--popularity", "zipf:0.7")
    many, few = (
        [_plan(count, *library) for _ in rig.times(f"Planning {files:,} files for {count} clients")]
        for count in counts
    )
    name = f"codedcast plan, {files:,} files, K = {counts[0]}"
    ours = Figure(name, "s", [usage.seconds for usage in many])
    yield ours.beside(f"K = {counts[1]}", [usage.seconds for usage in few], most=11)
    yield Figure(f"Peak memory, {name}", "MB", [usage.memory for usage in many], most=500)
