"""Whether one client's cache and one broadcast span its file.

One matrix over all symbols is out of reach: lanes meet at unrelated offsets, so the stretches that
behave alike can number billions. The elimination therefore goes by stages. A stage drops the
columns that are known, and takes each remaining stretch as one unknown. Stretches that only
overlap count as unrelated, which can hide a proof but never invent one. When a stage gains
nothing, overlapping stretches are split at each other's ends. Once nothing splits either, the
matrices are exact, and what they do not span cannot be decoded by any means.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

from codedcast.scheme.inference import Cell
from codedcast.verification.algebra import Algebra, TooLargeError
from codedcast.verification.relations import Gaps, Overheard, Relation, Unknown, without

# Splitting need not end, so a client's work is bounded: a constant, and so many first stages.
_SPARE_WORK = 200_000
_STAGES = 200
_EFFORT_OF_WORK = 4


class Shortfall(NamedTuple):
    """The pieces that were not shown to be spanned. If `certain`, they are shown not to be."""

    pieces: tuple[int, ...]
    certain: bool = True


def find_shortfall(
    algebra: Algebra, overheard: Overheard, holdings: Mapping[int, int], file: int
) -> Shortfall:
    """`holdings` has the client's holes in each piece that it holds."""
    elimination = _Elimination(algebra, overheard, holdings, file)
    shortfall = elimination.run()
    algebra.effort += _EFFORT_OF_WORK * elimination.work
    return shortfall


class _Elimination:
    def __init__(
        self, algebra: Algebra, overheard: Overheard, holdings: Mapping[int, int], file: int
    ) -> None:
        self._algebra = algebra
        self._overheard = overheard
        self._holdings = holdings
        self._file = file
        # The pieces that are known of every file.
        self._whole = {
            piece
            for piece, holes in holdings.items()
            if not holes or algebra.fills(holes, overheard.in_the_clear(piece))
        }
        self._changed: dict[Cell, Gaps] = {}
        self.work = 0

    def run(self) -> Shortfall:
        missing = [piece for piece, length in enumerate(self._overheard.lengths) if length]
        allowed = None
        while missing := [piece for piece in missing if self._gaps((self._file, piece))]:
            if allowed is not None and self.work > allowed:
                return Shortfall(tuple(missing), certain=False)
            relations = self._bearing_on(missing)
            allowed = allowed or _SPARE_WORK + _STAGES * self.work
            try:
                gained = self._solve_alone(relations) or self._solve_together(relations)
            except TooLargeError:
                return Shortfall(tuple(missing), certain=False)
            if not gained and not self._split(relations):
                break
        return Shortfall(tuple(missing))

    def _gaps(self, cell: Cell) -> Gaps:
        if cell[1] in self._whole:
            return ()
        gaps = self._changed.get(cell)
        return self._overheard.gaps(cell) if gaps is None else gaps

    def _learn(self, terms: Iterable[Unknown], length: int) -> bool:
        gained = False
        for cell, offset in terms:
            gaps = self._gaps(cell)
            self._changed[cell] = without(gaps, offset, offset + length)
            self.work += len(gaps)
            gained = True
        return gained

    def _bearing_on(self, missing: Sequence[int]) -> list[Relation]:
        """The relations that unknown cells connect to the missing pieces. No other can help."""
        overheard = self._overheard
        cells = [(self._file, piece) for piece in missing]
        seen_cells, seen_signals, seen_pieces = set(cells), set(), set()
        found = []
        for cell in cells:
            piece, sources = cell[1], []
            for index in overheard.signals_at.get(cell, ()):
                if index not in seen_signals:
                    seen_signals.add(index)
                    sources.append(overheard.signals[index])
            if piece in self._holdings and piece not in seen_pieces:
                seen_pieces.add(piece)
                files = sorted({self._file, *overheard.files_at.get(piece, ())})
                terms = tuple(((file, piece), 0) for file in files)
                sources.append(Relation(overheard.lengths[piece], terms, self._holdings[piece]))
            for source in sources:
                for relation in self._unknown_parts(source):
                    found.append(relation)
                    for other, _ in relation.terms:
                        if other not in seen_cells:
                            seen_cells.add(other)
                            cells.append(other)
        return found

    def _unknown_parts(self, relation: Relation) -> Iterator[Relation]:
        """Cut a relation wherever a gap of one of its terms starts or ends, and drop the known."""
        length, cuts, open_terms = relation.length, {0, relation.length}, []
        for cell, offset in relation.terms:
            if gaps := self._gaps(cell):
                first = bisect_right(gaps, offset, key=itemgetter(1)) if len(gaps) > 1 else 0
                for index in range(first, len(gaps)):
                    start, end = max(gaps[index][0] - offset, 0), gaps[index][1] - offset
                    if start >= length:
                        break
                    if end > 0:
                        cuts.update((start, min(end, length)))
                        open_terms.append((start, end, cell, offset))
        if len(cuts) == 2 and not relation.holes:
            self.work += len(relation.terms)
            if open_terms:
                yield Relation(length, tuple(term[2:] for term in open_terms))
            return
        edges = sorted(cuts)
        parts: list[list[Unknown]] = [[] for _ in edges[1:]]
        for start, end, cell, offset in open_terms:
            index = bisect_right(edges, start) - 1
            while index < len(parts) and edges[index] < end:
                parts[index].append((cell, offset + edges[index]))
                index += 1
        self.work += len(parts) * len(relation.terms)
        for (start, end), terms in zip(pairwise(edges), parts, strict=True):
            if terms and relation.holes:
                unknown = {cell for cell, _ in terms}
                heard = tuple(cell[0] for cell, _ in relation.terms if cell not in unknown)
                yield Relation(end - start, tuple(terms), relation.holes, heard)
            elif terms:
                yield Relation(end - start, tuple(terms))

    def _solve_alone(self, relations: Sequence[Relation]) -> bool:
        """The smallest matrices first: most of a scheme needs no larger one."""
        gained = False
        for relation in relations:
            if relation.holes:
                if self._algebra.fills(relation.holes, relation.heard):
                    gained |= self._learn(relation.terms, relation.length)
            elif len(relation.terms) == 1:
                gained |= self._learn(relation.terms, relation.length)
        return gained

    def _solve_together(self, relations: Sequence[Relation]) -> bool:
        """Signals among themselves and, failing that, with the holdings."""
        signals = [relation for relation in relations if not relation.holes]
        for chosen in [signals] if len(signals) == len(relations) else [signals, relations]:
            gained, effort = False, self._algebra.effort
            for block in _blocks(chosen):
                gained |= self._learn(self._algebra.spanned(block), block[0].length)
            if gained:
                return True
            self.work += (self._algebra.effort - effort) // 10
        return False

    def _split(self, relations: Sequence[Relation]) -> bool:
        """Split gaps at the ends of the terms that lie in them. Say whether any was split."""
        ends: dict[Cell, set[int]] = defaultdict(set)
        for relation in relations:
            for cell, offset in relation.terms:
                ends[cell].update((offset, offset + relation.length))
        split = False
        for cell, points in ends.items():
            gaps = self._gaps(cell)
            edges = sorted(points.union(*gaps))
            finer = tuple(
                (start, end)
                for start, end in pairwise(edges)
                if (at := bisect_right(gaps, start, key=itemgetter(0))) and start < gaps[at - 1][1]
            )
            self._changed[cell] = finer
            split |= len(finer) > len(gaps)
        return split


def _blocks(relations: Sequence[Relation]) -> Iterator[list[Relation]]:
    """The sets of two or more relations that share unknowns: the blocks of the whole matrix."""
    users: dict[tuple[Unknown, int], list[int]] = defaultdict(list)
    for index, relation in enumerate(relations):
        for term in relation.terms:
            users[term, relation.length].append(index)
    seen: set[int] = set()
    for first, relation in enumerate(relations):
        if first in seen:
            continue
        seen.add(first)
        block = [first]
        for index in block:
            for term in relations[index].terms:
                fresh = [i for i in users.pop((term, relation.length), ()) if i not in seen]
                seen.update(fresh)
                block += fresh
        if len(block) > 1:
            yield [relations[index] for index in block]
