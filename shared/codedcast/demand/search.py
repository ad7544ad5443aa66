"""Choosing the head, body and tail with the fewest mean bytes.

A body is a start of the ranking, and a share of it for each client. A formula guesses the bytes of
a few hundred bodies. Only the most promising get a scheme, and each of those corrects the guesses
for the bodies near it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import floor, log, log10

import numpy as np

from codedcast.demand.forecast import engine_mean, mean_bytes
from codedcast.demand.popular import budgets, plain_shares, ranking, ties_files
from codedcast.demand.sampling import Sample
from codedcast.demand.scoring import Floats, guessed_signals, score
from codedcast.drafting.offer import Progress
from codedcast.planning.planner import plan_plain, plan_scheme
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.system import System

# The body's part of the library's bytes, the part of each cache that goes to it, and the most
# that anyone holds of it.
_PARTS = (0.08, 0.15, 0.25, 0.4, 0.5, 0.6, 0.8, 1.0)
_USES = (Fraction(1, 2), Fraction(3, 4), Fraction(1))
_CAPS = (Fraction(1, 3), Fraction(1, 2), Fraction(3, 4), Fraction(1))
_ROUNDS = 1000
# Counts stand in for time, so that a slow machine finds the same plan as a fast one.
_CLIENTS_FOR_THE_SOLVER = 8
_TRIES_WITH_THE_SOLVER = 10
_TRIES = 4
# A body is not tried if its guess is so far above the best.
_HOPELESS = 1.03
# A smaller saving is within the noise of the rounds, and whole files are simpler.
_WORTH_CODING = 0.005
# Parities tie files together, so that a change to one may send every cache again.
_WORTH_PARITIES = 0.02
# They save about a tenth with a file for each client of a group, and less with more files.
_FEW_FILES = 6
_CLIENTS_IN_A_GROUP = 16
_REQUESTS_FOR_THE_ENGINE = 1200


@dataclass(frozen=True)
class Body:
    """The first `files` of the ranking, and each client's share of them."""

    files: int
    shares: tuple[Fraction, ...]


class Search:
    """One library, ranked, and the rounds on which all its plans are scored."""

    def __init__(
        self,
        shares: Sequence[Fraction],
        sizes: Sequence[int],
        weights: Sequence[float],
        per_round: int,
    ) -> None:
        self.shares, self.library, self.budgets = shares, sizes, budgets(shares, sizes)
        self.ranked = np.array(ranking(weights, sizes))
        self.sizes = np.array(sizes, np.int64)[self.ranked]
        self.before = np.concatenate([[0], np.cumsum(self.sizes)])
        self.sample = Sample(sizes, weights, len(shares), per_round, "planning", _ROUNDS)
        self.rounds, self.requests = self.sample.rounds, self.sample.requests
        self._rank = np.full(len(sizes), len(sizes))
        self._rank[self.ranked] = np.arange(len(self.ranked))

    def bodies(self) -> list[Body]:
        total = int(self.before[-1])
        counts = np.searchsorted(self.before, [part * total for part in _PARTS])
        found: dict[Body, None] = {}
        for files, use, cap in product(counts.tolist(), _USES, _CAPS):
            scale = use * Fraction(total, int(self.before[files]))
            wanted = (min(cap, share * scale) for share in self.shares)
            found[Body(files, tuple(w if scale == 1 else _shortened(w) for w in wanted))] = None
        return list(found)

    def guess(self, body: Body) -> float:
        """The mean bytes with a formula for the signals, and heads that end at the first gap."""
        held, body_bytes = np.array(body.shares, float), self.before[body.files]
        rooms = np.array(self.budgets, float)
        within = np.maximum(rooms - held * body_bytes, 0) / np.maximum(1 - held, 1e-12)
        reach = np.where(rooms >= body_bytes, rooms, within)
        ends = np.searchsorted(self.before, reach, side="right") - 1
        requests, rank = self.requests, self._rank
        lacks, in_body = rank[requests.file] >= ends[requests.client], rank < body.files
        mean = requests.coded_bytes(lacks, in_body[requests.file], guessed_signals(held)).mean()
        lackers, theirs = (
            np.cumsum(np.bincount(ends, each, len(rank) + 1), dtype=float)[rank]
            for each in (None, held)
        )
        return max(
            0.0, float(mean) - self.sample.luck_by_file(lacks, held, in_body, lackers, theirs)
        )

    def system(self, body: Body) -> System:
        return System.for_library(body.shares, self.sizes[: body.files].tolist())

    def plain(self, body: Body, quick: bool = False) -> Allocation:
        """Planned for files of the mean size: the planners would guard against the largest."""
        size = int(self.before[body.files]) // body.files
        system = System.for_library(body.shares, [size] * body.files)
        return self.allocation(body, plan_plain(system, quick=quick))

    def allocation(self, body: Body, scheme: AnyScheme) -> Allocation:
        """A head gets the room that the scheme leaves, and pays only for what is not held plain."""
        plain = plain_shares(scheme)
        heads, body_bytes = [], int(self.before[body.files])
        for budget, use, held in zip(self.budgets, scheme.cache_use, plain, strict=True):
            costs = self.sizes.astype(float)
            # Rounded against the head, so that no error of floats can overfill a cache.
            costs[: body.files] = np.ceil(costs[: body.files] * float(1 - held) * (1 + 1e-12))
            room = floor(budget - use * body_bytes)
            heads.append(frozenset(self.ranked[_fill(room, costs)].tolist()))
        whole = body.files == len(self.ranked)
        files = None if whole else frozenset(self.ranked[: body.files].tolist())
        return Allocation(scheme, files, tuple(heads) if any(heads) else ())

    def mean(self, allocation: Allocation) -> float:
        return float(score(allocation, self.requests).mean()) - self.sample.luck(allocation)


def best_allocation(
    popular: Allocation,
    shares: Sequence[Fraction],
    sizes: Sequence[int],
    weights: Sequence[float],
    per_round: int,
    progress: Progress,
) -> Allocation:
    search = Search(shares, sizes, weights, per_round)
    small = len(shares) <= _CLIENTS_FOR_THE_SOLVER
    plain = search.mean(popular)
    tried = _try_bodies(search, plain, small, progress)
    if not tried:
        return popular
    body = min(tried, key=lambda body: tried[body][0])
    fewest, best = tried[body]
    if not small and fewest < plain * _HOPELESS:
        progress("Planning for the demand: the best body once more, with the solver")
        solved = search.plain(body)
        if (mean := search.mean(solved)) < fewest:
            fewest, best = mean, solved
    if fewest < plain:
        fewest = mean_bytes(best, sizes, search.rounds) - search.sample.luck(best)
    if fewest > plain * (1 - _WORTH_CODING):
        best = popular
    return _for_few_files(search, body, best, progress)


def _try_bodies(
    search: Search, plain: float, solver: bool, progress: Progress
) -> dict[Body, tuple[float, Allocation]]:
    guesses = {body: search.guess(body) for body in search.bodies()} if plain > 0 else {}
    tried: dict[Body, tuple[float, Allocation]] = {}

    def corrected(body: Body) -> float:
        near = {other: _distance(body, other) ** -2 for other in tried if guesses[other]}
        errors = sum(tried[other][0] / guesses[other] * near[other] for other in near)
        return guesses[body] * (errors / sum(near.values()) if near else 1)

    most = _TRIES_WITH_THE_SOLVER if solver else _TRIES if len(search.shares) <= 64 else 2
    while len(tried) < min(most, len(guesses)):
        body = min((body for body in guesses if body not in tried), key=corrected)
        fewest = min([plain, *(mean for mean, _ in tried.values())])
        if len(tried) >= most // 3 and corrected(body) > _HOPELESS * fewest and tried:
            break
        progress(f"Planning for the demand: a body of {body.files:,} files")
        allocation = search.plain(body, quick=not solver)
        tried[body] = search.mean(allocation), allocation
    return tried


def _distance(one: Body, other: Body) -> float:
    held = sum(abs(float(a - b)) for a, b in zip(one.shares, other.shares, strict=True))
    total = float(sum(one.shares) + sum(other.shares)) or 1.0
    return abs(log(one.files / other.files)) + 2 * held / total + 1e-3


def _for_few_files(search: Search, body: Body, best: Allocation, progress: Progress) -> Allocation:
    """With few files, parities and repeated demands matter, which only the engine knows of."""
    few = _FEW_FILES * min(len(search.shares), _CLIENTS_IN_A_GROUP)
    everything = Body(len(search.ranked), tuple(search.shares))
    bodies = {
        each: system
        for each in (body, everything)
        if (system := search.system(each)).effective_files <= few
    }
    if not bodies:
        return best
    progress("Planning for the demand: with parities")
    asked = sum(map(len, search.rounds[0]))
    rounds = search.rounds[: max(1, _REQUESTS_FOR_THE_ENGINE // asked)]

    def charged(allocation: Allocation) -> float:
        mean = engine_mean(allocation, search.library, rounds)
        if ties_files(allocation.scheme):
            return mean / (1 - _WORTH_PARITIES)
        return mean if allocation is best else mean / (1 - _WORTH_CODING)

    rivals = [search.plain(each) for each in bodies]
    rivals += (search.allocation(b, plan_scheme(system, "coded")) for b, system in bodies.items())
    return min([best, *(rival for rival in rivals if rival != best)], key=charged)


def _shortened(share: Fraction) -> Fraction:
    """Rounded down to three digits, unless it is simple already."""
    if share.denominator <= 1000:
        return share
    scale = 10 ** (2 - floor(log10(share)))
    return Fraction(floor(share * scale), scale)


def _fill(room: float, costs: Floats) -> list[int]:
    """As `popular.fill`, but it takes each run of files that fit in one step."""
    kept: list[int] = []
    rest = np.arange(len(costs))
    while len(rest := rest[costs[rest] <= room]):
        sums = np.cumsum(costs[rest])
        count = int(np.searchsorted(sums, room, side="right"))
        kept += rest[:count].tolist()
        room, rest = room - sums[count - 1], rest[count:]
    return kept
