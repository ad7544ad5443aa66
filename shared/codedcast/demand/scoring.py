"""The bytes of many rounds at once, by the delivery's rule for schemes without holes.

A search scores dozens of plans on hundreds of rounds, which the engine would lay out one by one.
"""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from codedcast.coding.striping import stripe_length
from codedcast.demand.model import Round
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.model import Scheme

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
# From the bytes that each client lacks, a row for each round, to the length of the signals.
BodyBytes = Callable[[Floats], Floats]

# A body file goes plain if more than so many askers lack it. The shortest of these is sent.
_PLAIN_ABOVE = (1, 2, 3, 5, np.inf)
_CELLS_AT_ONCE = 1 << 21


class Requests:
    """Rounds as flat arrays, with an entry for each file that a client asks for."""

    def __init__(self, rounds: Sequence[Round], sizes: Sequence[int]) -> None:
        self.rounds, self.clients = len(rounds), len(rounds[0])
        lists = list(chain.from_iterable(rounds))
        self.turn = np.repeat(np.arange(len(lists)), [len(files) for files in lists])
        self.round, self.client = np.divmod(self.turn, self.clients)
        self.file = np.fromiter(chain.from_iterable(lists), np.int64, len(self.turn))
        self.sizes = np.array(sizes, np.float64)
        self.size = self.sizes[self.file]
        # Entries for the same file in the same round share a number.
        _, self._same = np.unique(self.round * len(sizes) + self.file, return_inverse=True)

    def lacking(self, heads: Sequence[Collection[int]]) -> Flags:
        lacks = np.ones(len(self.file), bool)
        order = np.argsort(self.client, kind="stable")
        edges = np.searchsorted(self.client[order], np.arange(len(heads) + 1))
        for client, head in enumerate(heads):
            own = order[edges[client] : edges[client + 1]]
            lacks[own] = [file not in head for file in self.file[own].tolist()]
        return lacks

    def plain_bytes(self, lacks: Flags, part: Floats | float = 1.0) -> Floats:
        return self._by_round(lacks * part * self.size / self._askers(lacks))

    def coded_bytes(
        self, lacks: Flags, in_body: Flags, body_bytes: BodyBytes, rest: Floats | float = 0.0
    ) -> Floats:
        """`rest` is what rounding leaves of each entry's file outside all pieces."""
        askers = self._askers(lacks)
        best, before = self.plain_bytes(lacks), np.zeros(self.rounds)
        for most in _PLAIN_ABOVE:
            coded = lacks & in_body & (askers <= most)
            count = self._by_round(coded)
            changed, before = count > before, count
            if not changed.any():
                continue
            pieces = coded * (self.size - rest)
            plain = self._by_round(lacks * (self.size - pieces) / askers)
            wanted = np.bincount(self.turn, pieces, self.rounds * self.clients)
            signals = body_bytes(wanted.reshape(self.rounds, -1)[changed].astype(float))
            best[changed] = np.minimum(best[changed], plain[changed] + signals)
        return best

    def _askers(self, lacks: Flags) -> Floats:
        return np.maximum(1.0, np.bincount(self._same, lacks))[self._same]

    def _by_round(self, values: Floats | Flags) -> Floats:
        return np.bincount(self.round, values, self.rounds).astype(float)


def body_flags(allocation: Allocation, files: int) -> Flags:
    in_body = np.full(files, allocation.body is None)
    in_body[list(allocation.body or ())] = True
    return in_body


def score(allocation: Allocation, requests: Requests) -> Floats:
    """Each round's bytes. The scheme has no holes."""
    scheme, lacks = allocation.scheme, requests.lacking(allocation.heads)
    assert isinstance(scheme, Scheme)
    in_body = body_flags(allocation, len(requests.sizes))
    if not in_body.any():
        return requests.plain_bytes(lacks)
    rest = _rounding(scheme, requests)
    return requests.coded_bytes(lacks, in_body[requests.file], _signal_bytes(scheme), rest)


def guessed_signals(shares: Floats) -> BodyBytes:
    """A stand-in for a scheme that is not built.

    It is the formula of `decentralized`, scaled by what Maddah-Ali and Niesen gain over that
    scheme on equal caches.
    """
    lacked, clients, t = 1 - shares, len(shares), shares.sum()
    levels = np.arange(clients + 1)
    planned = np.interp(t, levels, (clients - levels) / (levels + 1))
    scale = planned / max(1e-12, ((1 - t / clients) ** levels[1:]).sum())

    def length(wanted: Floats) -> Floats:
        order = np.argsort(-wanted * lacked / np.maximum(shares, 1e-12), axis=1)
        unheld = np.cumprod(lacked[order], axis=1)
        total: Floats = scale * (np.take_along_axis(wanted, order, axis=1) * unheld).sum(axis=1)
        return total

    return length


def _signal_bytes(scheme: Scheme) -> BodyBytes:
    """A signal is as long as its longest track, and a lane carries its pieces of all files."""
    size = {piece.name: float(piece.size) for piece in scheme.pieces}
    # Signals with as many tracks of the same group make one matrix, by track, signal and client.
    alike: dict[tuple[int, int], list[int]] = {}
    for index, tracks in enumerate(scheme.tracks):
        alike.setdefault((scheme.groups[tracks[0][0].client - 1], len(tracks)), []).append(index)
    blocks = []
    for (group, width), signals in alike.items():
        members = [k for k, own in enumerate(scheme.groups) if own == group]
        column = {k + 1: place for place, k in enumerate(members)}
        matrix = np.zeros((width, len(signals), len(members)), np.float32)
        for row, index in enumerate(signals):
            for place, track in enumerate(scheme.tracks[index]):
                for lane in track:
                    part = sum(map(size.__getitem__, lane.pieces))
                    matrix[place, row, column[lane.client]] += part
        blocks.append((members, matrix))

    def length(wanted: Floats) -> Floats:
        total = np.zeros(len(wanted))
        for members, matrix in blocks:
            step = max(1, _CELLS_AT_ONCE // matrix[:, :, 0].size)
            for start in range(0, len(wanted), step):
                some = wanted[start : start + step, members].T.astype(np.float32)
                total[start : start + step] += (matrix @ some).max(axis=0).sum(axis=0, dtype=float)
        return total

    return length


def _rounding(scheme: Scheme, requests: Requests) -> Floats:
    """Each piece of each stripe is rounded down to whole bytes."""
    stripe, rest = stripe_length(scheme.clients), np.zeros(len(requests.file))
    group_of = np.array(scheme.groups)[requests.client]
    for group in set(scheme.groups):
        counted = Counter(float(piece.size) for piece in scheme.pieces if piece.group == group)
        parts, counts = np.array(list(counted)), np.array(list(counted.values()), float)
        own = group_of == group
        whole, last = np.divmod(requests.size[own], stripe)
        lengths, place = np.unique(np.append(last, stripe), return_inverse=True)
        blocks = np.array_split(lengths, 1 + len(lengths) * len(parts) // _CELLS_AT_ONCE)
        left = lengths - np.concatenate([np.floor(np.outer(b, parts)) @ counts for b in blocks])
        rest[own] = whole * left[place[-1]] + left[place[:-1]]
    return rest
