"""Seeded rounds, and how far their luck puts a mean off.

A few hundred rounds miss most of the huge files that are rarely asked for, and a search would
happily fit its plan to that. But what such files cost without multicast gain has a formula, so
its difference from the sample is known, and is taken off every mean.
"""

from collections.abc import Collection, Sequence

import numpy as np

from codedcast.demand.popular import plain_shares
from codedcast.demand.popularity import draw_by_weight
from codedcast.demand.scoring import Flags, Floats, Requests, body_flags
from codedcast.scheme.allocation import Allocation

_FEWEST_ROUNDS = 4
# Larger rounds vary less, so fewer of them are drawn.
_REQUESTS_A_ROUND = 40
# A file that a client asks for more often is well sampled, and its formula less exact.
_RARE = 0.1


class Sample:
    """Each purpose has its own rounds, so a plan is not judged on those that it was fitted to.

    They are drawn by rank, so a catalogue and a folder in another order get the same plan.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        weights: Sequence[float] | None,
        clients: int,
        per_round: int,
        purpose: str,
        most: int,
    ) -> None:
        count = min(most, most * _REQUESTS_A_ROUND // (clients * per_round))
        wanted = weights or [1.0] * len(sizes)
        ranked = sorted(range(len(sizes)), key=wanted.__getitem__, reverse=True)
        by_rank = [wanted[file] for file in ranked]
        ranks = draw_by_weight(by_rank, clients, per_round, max(count, _FEWEST_ROUNDS), purpose)
        self.rounds = [tuple(tuple(ranked[r] for r in own) for own in wishes) for wishes in ranks]
        self.requests = Requests(self.rounds, sizes)
        self._chances = _chances(np.array(wanted, float), per_round)
        self._rare = self._chances < _RARE

    def luck(self, allocation: Allocation) -> float:
        """What the mean of these rounds has too much."""
        held = np.array(plain_shares(allocation.scheme), float)
        return self._luck_of(allocation.heads, held, body_flags(allocation, len(self._rare)))

    def plain_luck(self, heads: Sequence[Collection[int]] = ()) -> float:
        """The same for caches that keep only whole files."""
        return self._luck_of(heads, np.zeros(self.requests.clients), np.zeros_like(self._rare))

    def _luck_of(self, heads: Sequence[Collection[int]], held: Floats, in_body: Flags) -> float:
        lackers = np.full(len(in_body), float(len(held)))
        their_shares = np.full(len(in_body), held.sum())
        for head, share in zip(heads, held, strict=False):
            files = np.fromiter(head, np.int64, len(head))
            lackers[files] -= 1
            their_shares[files] -= share
        return self.luck_by_file(self.requests.lacking(heads), held, in_body, lackers, their_shares)

    def luck_by_file(
        self, lacks: Flags, held: Floats, in_body: Flags, lackers: Floats, their_shares: Floats
    ) -> float:
        """For each file, `lackers` counts who lacks it, and `their_shares` sums their shares."""
        requests = self.requests
        part = self._rare[requests.file] * (1 - held[requests.client] * in_body[requests.file])
        sampled = requests.plain_bytes(lacks, part).mean()
        asked = 1 - (1 - self._chances) ** lackers
        missing = 1 - in_body * their_shares / np.maximum(lackers, 1)
        return float(sampled - (self._rare * requests.sizes * asked * missing).sum())


def _chances(weights: Floats, per_round: int) -> Floats:
    """That a client asks for each file. For several files, it is an approximation.

    Drawing without replacement is a race of exponential clocks, and this stops them all at the
    time by which `per_round` have rung on average.
    """
    weights = weights / float(weights.max())
    if per_round == 1:
        return weights / float(weights.sum())
    if np.count_nonzero(weights) <= per_round:
        return np.where(weights > 0, 1.0, 0.0)
    low, high = -20.0, 700.0
    for _ in range(40):
        middle = (low + high) / 2
        chances: Floats = -np.expm1(-np.exp(middle) * weights)
        low, high = (middle, high) if chances.sum() < per_round else (low, middle)
    return chances
