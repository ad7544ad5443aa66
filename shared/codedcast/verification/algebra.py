"""The matrices of the proof for a scheme of pieces and signals."""

from collections.abc import Sequence

from codedcast.coding.parity import parity_weights
from codedcast.scheme.field import field
from codedcast.scheme.linear_algebra import RowSpace
from codedcast.verification.relations import Relation, Unknown

# A relation with its terms as columns: (columns, holes, the columns' files, the files heard).
_Shape = tuple[tuple[int, ...], int, tuple[int, ...], tuple[int, ...]]

_LARGEST_MATRIX = 200_000_000


class TooLargeError(Exception):
    """A matrix would not fit in memory."""


class Algebra:
    """Answers each distinct question once. `effort` adds up a proof's work, in microseconds."""

    def __init__(self, bits: int) -> None:
        self.effort = 0
        # Set when an answer came from the parities' very weights, not just from their being MDS.
        self.relied_on_weights = False
        self._bits = bits
        self._ranks: dict[tuple[int, tuple[int, ...]], int] = {}
        self._spans: dict[tuple[_Shape, ...], tuple[int, ...]] = {}

    def fills(self, holes: int, heard: tuple[int, ...]) -> bool:
        """Whether the files heard and the parities span the pivots, and with them every file."""
        if len(heard) < holes:
            return False
        if (holes, heard) not in self._ranks:
            rows = [self._weights(file, holes) for file in heard]
            self._ranks[holes, heard] = self._reduce(rows, holes).rank
        return self._ranks[holes, heard] == holes

    def spanned(self, relations: Sequence[Relation]) -> list[Unknown]:
        """The terms whose unit vectors lie in the row space of relations of one length."""
        columns: dict[Unknown, int] = {}
        shapes = tuple(
            (
                tuple(columns.setdefault(term, len(columns)) for term in terms),
                holes,
                tuple(cell[0] for cell, _ in terms) if holes else (),
                heard,
            )
            for _, terms, holes, heard in relations
        )
        if shapes not in self._spans:
            self._spans[shapes] = self._unit_rows(shapes, len(columns))
        if self._spans[shapes] and any(relation.holes for relation in relations):
            self.relied_on_weights = True
        terms = list(columns)
        return [terms[column] for column in self._spans[shapes]]

    def _unit_rows(self, shapes: Sequence[_Shape], terms: int) -> tuple[int, ...]:
        """Each holding adds a column for each pivot, and a row for each file involved.

        The parity of any other file brings an unknown that no other row has, so it cannot help.
        """
        rows: list[dict[int, int]] = []
        width = terms
        for columns, holes, files, heard in shapes:
            if not holes:
                rows.append(dict.fromkeys(columns, 1))
            for column, file in zip(columns, files, strict=False):
                rows.append({column: 1} | self._weights(file, holes, width))
            rows += (self._weights(file, holes, width) for file in heard)
            width += holes
        return tuple(filter(self._reduce(rows, width).has, range(terms)))

    def _weights(self, file: int, holes: int, first: int = 0) -> dict[int, int]:
        """A file's piece, less its parity, in terms of the pivots' columns from `first` on."""
        if file < holes:
            return {first + file: 1}
        return dict(enumerate(parity_weights(field(self._bits), file, holes), first))

    def _reduce(self, rows: Sequence[dict[int, int]], width: int) -> RowSpace:
        size = len(rows) * width
        if size > _LARGEST_MATRIX:
            raise TooLargeError
        self.effort += 20 + min(len(rows), width) * (20 + size // 20_000)
        space = RowSpace(self._bits)
        for row in rows:
            space.add(space.vector(row.items()))
        return space
