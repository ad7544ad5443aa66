"""The triangular part of the elimination, for all clients at once.

A signal with one unknown lane is a pivot that needs no matrix. That settles most clients of most
schemes, and `elimination` eliminates in full for the rest. A set of clients has one bit for each.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from codedcast.coding.step import Transmission
from codedcast.verification.algebra import Algebra


class Substitution:
    """For one group, whose pieces lie between `edges`. `holdings` has each client's holes."""

    def __init__(
        self, algebra: Algebra, edges: Sequence[int], holdings: Mapping[int, Mapping[int, int]]
    ) -> None:
        self._algebra = algebra
        self._pieces = {(a, b - a): piece for piece, (a, b) in enumerate(pairwise(edges)) if a < b}
        self._plain = [0] * len(edges)
        self._coded: list[tuple[int, int, int]] = []
        for client, held in holdings.items():
            for piece, holes in held.items():
                if holes:
                    self._coded.append((piece, 1 << client, holes))
                else:
                    self._plain[piece] |= 1 << client

    def unsettled(self, asked: Mapping[int, int], sent: Iterable[Transmission]) -> dict[int, int]:
        """The askers whose files substitution alone does not give."""
        everyone = sum(1 << client for client in asked)
        whole = self._plain.copy()
        known: dict[int, dict[int, int]] = defaultdict(dict)
        waiting = sorted(filter(None, map(self._cells, sent)), key=len)
        gained = True
        while gained:
            gained, signals, waiting = False, waiting, []
            for lanes in signals:
                lacking, once, twice = [], 0, 0
                for lane in lanes:
                    have = everyone
                    for file, piece in lane:
                        have &= whole[piece] | known[piece].get(file, 0)
                    lacking.append(everyone ^ have)
                    twice |= once & ~have
                    once |= everyone ^ have
                for lane, lack in zip(lanes, lacking, strict=True):
                    if learners := lack & ~twice:
                        gained = True
                        for file, piece in lane:
                            known[piece][file] = known[piece].get(file, 0) | learners
                if twice:
                    waiting.append(lanes)
            for piece, client, holes in self._coded:
                if client & everyone & ~whole[piece] and len(known[piece]) >= holes:
                    heard = sorted(file for file, who in known[piece].items() if who & client)
                    if self._algebra.fills(holes, tuple(heard)):
                        whole[piece] |= client
                        gained = True
        settled = dict.fromkeys(asked.values(), everyone)
        for file in settled:
            for piece in self._pieces.values():
                settled[file] &= whole[piece] | known[piece].get(file, 0)
        return {client: file for client, file in asked.items() if not settled[file] >> client & 1}

    def _cells(self, sent: Transmission) -> list[list[tuple[int, int]]]:
        """Its lanes as (file, piece), or nothing if it has only a part of some piece."""
        lanes = []
        for spans in sent.lanes:
            lane, room = [], sent.length
            for span in spans:
                room -= span.length
                if (piece := self._pieces.get((span.start, span.length))) is not None:
                    lane.append((span.file, piece))
                elif span.length:
                    return []
            if room < 0:
                return []
            lanes.append(lane)
        return lanes
