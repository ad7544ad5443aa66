"""A broadcast as linear relations between stretches of files, seen through one cut."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from codedcast.coding.step import Span, Transmission
from codedcast.scheme.inference import Cell

# The symbols of a cell from an offset on, as many as the relation is long.
Unknown = tuple[Cell, int]
# The stretches (start, end) of a cell that are not known, in order. Neighbours may touch.
Gaps = tuple[tuple[int, int], ...]


class Relation(NamedTuple):
    """The same equations at each of `length` positions, between the unknown `terms`.

    Without `holes` it is a signal: the sum of the terms is known. With them it is a holding: the
    parities are known, and so is this stretch of the files in `heard`.
    """

    length: int
    terms: tuple[Unknown, ...]
    holes: int = 0
    heard: tuple[int, ...] = ()


def without(gaps: Gaps, start: int, end: int) -> Gaps:
    if len(gaps) == 1 and start <= gaps[0][0] and gaps[0][1] <= end:
        return ()
    parts = (part for a, b in gaps for part in ((a, min(b, start)), (max(a, end), b)))
    return tuple((a, b) for a, b in parts if a < b)


class Overheard:
    """What everyone hears, for clients whose pieces lie between `edges` in every file."""

    def __init__(self, transmissions: Iterable[Transmission], edges: Sequence[int]) -> None:
        self._edges = edges
        self.lengths = [end - start for start, end in pairwise(edges)]
        self.signals: list[Relation] = []
        self.signals_at: dict[Cell, list[int]] = defaultdict(list)
        self.files_at: dict[int, set[int]] = defaultdict(set)
        self._gaps: dict[Cell, Gaps] = {}
        for transmission in transmissions:
            for relation in self._relations(transmission):
                self._add(relation)

    def gaps(self, cell: Cell) -> Gaps:
        """What is left of a cell after all that was sent in the clear."""
        return self._gaps.get(cell, ((0, self.lengths[cell[1]]),))

    def in_the_clear(self, piece: int) -> tuple[int, ...]:
        """The files of which the whole piece was sent in the clear."""
        return tuple(sorted(f for f in self.files_at.get(piece, ()) if not self.gaps((f, piece))))

    def _add(self, relation: Relation) -> None:
        for cell, offset in relation.terms:
            self.files_at[cell[1]].add(cell[0])
            if len(relation.terms) == 1:
                self._gaps[cell] = without(self.gaps(cell), offset, offset + relation.length)
            else:
                self.signals_at[cell].append(len(self.signals))
        if len(relation.terms) > 1:
            self.signals.append(relation)

    def _relations(self, transmission: Transmission) -> Iterator[Relation]:
        """Cut a signal wherever one of its lanes passes from one cell to the next."""
        parts = [part for lane in transmission.lanes for part in self._parts(lane)]
        ends = {min(at + length, transmission.length) for at, length, _ in parts}
        cuts = sorted(ends | {0})
        sums: list[set[Unknown]] = [set() for _ in ends]
        for at, length, (cell, offset) in parts:
            index = bisect_right(cuts, at) - 1
            while index + 1 < len(cuts) and cuts[index] < at + length:
                # A term that comes twice cancels itself.
                sums[index] ^= {(cell, offset + cuts[index] - at)}
                index += 1
        for (start, end), terms in zip(pairwise(cuts), sums, strict=False):
            yield Relation(end - start, tuple(sorted(terms)))

    def _parts(self, lane: Sequence[Span]) -> Iterator[tuple[int, int, Unknown]]:
        """The place in the lane, the length and the source of each stretch within one cell."""
        at = 0
        for file, start, length, *_ in lane:
            end = start + length
            while start < end:
                piece = bisect_right(self._edges, start) - 1
                step = min(end, self._edges[piece + 1]) - start
                yield at, step, ((file, piece), start - self._edges[piece])
                at, start = at + step, start + step
