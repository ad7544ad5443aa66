"""Choosing the head, body and tail with the fewest mean bytes.

A body is a start of the ranking, and a share of it for each client. A formula guesses the bytes of
a few hundred bodies. Only the most promising get a scheme, and each of those corrects the guesses
for the bodies near it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import floor, log10

import numpy as np

from codedcast.demand.forecast import sample_rounds
from codedcast.demand.popular import budgets, ranking
from codedcast.demand.scoring import Floats, Requests, random_caches, score
from codedcast.drafting.offer import Progress
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.model import Scheme
from codedcast.scheme.system import System

# The body's part of the library's bytes, the part of each cache that goes to it, and the most
# that anyone holds of it.
_PARTS = (0.08, 0.15, 0.25, 0.4, 0.5, 0.6, 0.8, 1.0)
_USES = (Fraction(1, 2), Fraction(3, 4), Fraction(1))
_CAPS = (Fraction(1, 3), Fraction(1, 2), Fraction(3, 4), Fraction(1))
_ROUNDS = 400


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
        self.shares, self.budgets = shares, budgets(shares, sizes)
        self.ranked = np.array(ranking(weights, sizes))
        self.sizes = np.array(sizes, np.int64)[self.ranked]
        self.before = np.concatenate([[0], np.cumsum(self.sizes)])
        self.rounds = sample_rounds(len(sizes), weights, len(shares), per_round, "planning")
        self.rounds = self.rounds[:_ROUNDS]
        self.requests = Requests(self.rounds, sizes)
        rank = np.full(len(sizes), len(sizes))
        rank[self.ranked] = np.arange(len(self.ranked))
        self._ranks = rank[self.requests.file]

    def bodies(self) -> list[Body]:
        total = int(self.before[-1])
        counts = np.searchsorted(self.before, [part * total for part in _PARTS])
        found = {}
        for files, use, cap in product(counts.tolist(), _USES, _CAPS):
            scale = use * Fraction(total, int(self.before[files]))
            wanted = (min(cap, share * scale) for share in self.shares)
            found[Body(files, tuple(w if scale == 1 else _shortened(w) for w in wanted))] = None
        return list(found)

    def guess(self, body: Body) -> float:
        """The mean bytes with `decentralized` on the body, and heads that end at the first gap."""
        held, body_bytes = np.array(body.shares, float), self.before[body.files]
        rooms = np.array(self.budgets, float)
        within = (rooms - held * body_bytes) / np.maximum(1 - held, 1e-12)
        reach = np.where(rooms >= body_bytes, rooms, within)
        ends = np.searchsorted(self.before, reach, side="right") - 1
        lacks = self._ranks >= ends[self.requests.client]
        in_body = self._ranks < body.files
        return float(self.requests.coded_bytes(lacks, in_body, random_caches(held)).mean())

    def system(self, body: Body) -> System:
        return System.for_library(body.shares, self.sizes[: body.files].tolist())

    def allocation(self, body: Body, scheme: Scheme) -> Allocation:
        """A head gets the room that the scheme leaves, and pays only for what is not held plain."""
        plain = [Fraction(0)] * scheme.clients
        for piece in scheme.pieces:
            for client, holes in piece.holdings.items():
                plain[client - 1] += 0 if holes else piece.size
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
        return float(score(allocation, self.requests).mean())


def best_allocation(
    popular: Allocation,
    shares: Sequence[Fraction],
    sizes: Sequence[int],
    weights: Sequence[float],
    per_round: int,
    progress: Progress,
) -> Allocation:
    search = Search(shares, sizes, weights, per_round)
    best, fewest = popular, search.mean(popular)
    for body in sorted(search.bodies(), key=search.guess)[:3]:
        allocation = search.allocation(body, plan_scheme(search.system(body), "uncoded"))
        if (mean := search.mean(allocation)) < fewest:
            best, fewest = allocation, mean
    return best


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
