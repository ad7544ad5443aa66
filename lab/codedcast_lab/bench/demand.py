"""Real demand: the bytes of planned rounds beside an ordinary cache's, and the time to plan."""

import csv
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from statistics import fmean

from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_round
from codedcast.demand.allocating import allocate
from codedcast.demand.catalogue import read_catalogue, write_catalogue
from codedcast.demand.forecast import forecast
from codedcast.demand.model import Catalogue
from codedcast.demand.popular import plain_bytes, popular_heads
from codedcast.scenario.demands import scenario_rounds
from codedcast.scenario.model import Demands, Scenario, numbered_clients
from codedcast_lab.bench.commands import seconds_of
from codedcast_lab.bench.figure import Figure, Target
from codedcast_lab.bench.rig import MB, Rig, play

DATA = Path(__file__).with_name("data")
_ROUNDS = 1000
_ROUNDS_ON_SOCKETS = 20
_MARGIN = 0.03
# By the number of clients: the most time to plan, over that of the plan for the worst case.
_PLANNING = {8: 5, 24: 2}
_QUICK_FILES, _QUICK_CLIENTS = 40, 3


@dataclass(frozen=True)
class _Row:
    name: str
    path: Path
    clients: int
    per_round: int
    reference: float

    @property
    def shares(self) -> list[Fraction]:
        step = Fraction(35, 100) / (self.clients - 1)
        return [Fraction(5, 100) + step * k for k in range(self.clients)]

    def scenario(self, rounds: int) -> Scenario:
        """Fewer rounds are the start of more."""
        return Scenario(
            numbered_clients(self.shares),
            catalogue=self.path,
            per_round=self.per_round,
            demands=Demands(rounds=rounds),
        )

    def __str__(self) -> str:
        return f"{self.name}, K = {self.clients}, B = {self.per_round}"


def demand(rig: Rig) -> Iterator[Figure]:
    """Byte counts are the same every time, so only the planning is repeated."""
    with tempfile.TemporaryDirectory(prefix="codedcast-") as folder:
        for row in _quick_rows(Path(folder)) if rig.quick else _rows():
            yield from _bytes(rig, row)
            yield _planning(rig, row)


def _rows() -> list[_Row]:
    lines = (DATA / "reference-bytes.csv").read_text("utf-8").splitlines()
    return [
        _Row(
            row["catalogue"],
            DATA / row["catalogue"],
            int(row["clients"]),
            int(row["per_round"]),
            float(row["head_body_tail"]),
        )
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
    ]


def _quick_rows(folder: Path) -> list[_Row]:
    row = next(row for row in _rows() if row.name == "films.csv" and row.per_round > 1)
    films, start = read_catalogue(row.path), slice(_QUICK_FILES)
    weights = films.weights and films.weights[start]
    write_catalogue(folder / row.name, Catalogue(films.names[start], films.sizes[start], weights))
    return [_Row(row.name, folder / row.name, _QUICK_CLIENTS, 2, row.reference)]


def _bytes(rig: Rig, row: _Row) -> Iterator[Figure]:
    rig.say(f"Real demand: {row}")
    catalogue, shares = read_catalogue(row.path), row.shares
    sizes, weights = catalogue.sizes, catalogue.weights
    allocation = allocate(shares, sizes, weights, row.per_round)
    rounds, _ = scenario_rounds(row.scenario(rig.size(_ROUNDS)), catalogue)
    layout, heads = Layout(allocation, sizes), popular_heads(shares, sizes, weights)
    lengths = [plan_round(layout, wishes).length for wishes in rounds]
    mean = fmean(lengths) / MB
    popular = fmean(plain_bytes(sizes, wishes, heads) for wishes in rounds) / MB
    most = round(row.reference + _MARGIN, 2)
    yield Figure(f"A round, {row}", "MB", [mean], Target(most=most), "popular", [popular])

    # A few huge packages make any mean of that catalogue noisy.
    target = None if row.name == "packages.csv" else Target(0.95, 1.05)
    foreseen = forecast(allocation, shares, sizes, weights, row.per_round).mean_bytes / MB
    yield Figure(f"plan's mean, {row}", "MB", [foreseen], target, "real rounds", [mean])

    if shutil.disk_usage(tempfile.gettempdir()).free < (2 + sum(shares)) * sum(sizes):
        rig.note(f"{row} is not played on sockets: {tempfile.gettempdir()} has too little room")
        return
    rig.say(f"Real demand on sockets: {row}")
    planned = lengths[: 2 if rig.quick else _ROUNDS_ON_SOCKETS]
    played = play(row.scenario(len(planned)))["rounds"]
    equal = sum(
        report["broadcast_bytes"] == max(c["received_bytes"] for c in report["clients"]) == length
        for report, length in zip(played, planned, strict=True)
    )
    name = f"As planned on sockets, {row}"
    yield Figure(name, "rounds", [equal], Target(least=1), "all rounds", [len(planned)])


def _planning(rig: Rig, row: _Row) -> Figure:
    common = ("plan", "--json", "--caches", ",".join(map(str, row.shares)))
    files, ours, worst = len(read_catalogue(row.path).sizes), [], []
    for _ in rig.times(f"Planning for {row}"):
        stated = ("--catalogue", str(row.path), "--per-round", str(row.per_round))
        ours.append(seconds_of(*common, *stated))
        worst.append(seconds_of(*common, "--files", str(files)))
    target = Target(most=_PLANNING.get(row.clients))
    return Figure(f"codedcast plan, {row}", "s", ours, target, "for the worst case", worst)
