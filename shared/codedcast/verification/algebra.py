"""The matrices of the proof, and their row reduction by galois."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from codedcast.coding.parity import parity_weights
from codedcast.scheme.field import POLYNOMIALS, field
from codedcast.verification.relations import Relation, Term

# A relation with its terms as columns: (columns, holes, the columns' files, the files heard).
_Shape = tuple[tuple[int, ...], int, tuple[int, ...], tuple[int, ...]]

_LARGEST_MATRIX = 200_000_000
# Interpreting this many products takes as long as having galois compile its arithmetic.
_INTERPRETED_PRODUCTS = 300_000


class TooLargeError(Exception):
    """A matrix would not fit in memory."""


class Algebra:
    """Answers each distinct question once. `effort` adds up a proof's work, in microseconds."""

    def __init__(self, bits: int) -> None:
        self.effort = 0
        self._bits = bits
        self._products = 0
        self._ranks: dict[tuple[int, tuple[int, ...]], int] = {}
        self._spans: dict[tuple[_Shape, ...], tuple[int, ...]] = {}

    def fills(self, holes: int, heard: tuple[int, ...]) -> bool:
        """Whether the files heard and the parities span the pivots, and with them every file."""
        if len(heard) < holes:
            return False
        if (holes, heard) not in self._ranks:
            rows = [self._weights(file, holes) for file in heard]
            self._ranks[holes, heard] = int(self._reduce(rows, holes).any(axis=1).sum())
        return self._ranks[holes, heard] == holes

    def spanned(self, relations: Sequence[Relation]) -> list[Term]:
        """The terms whose unit vectors lie in the row space of relations of one length."""
        columns: dict[Term, int] = {}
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
        nonzero = self._reduce(rows, width) != 0
        # In reduced row echelon form, a unit vector is in the row space only as a row.
        units = nonzero[nonzero.sum(axis=1) == 1].argmax(axis=1)
        return tuple(int(column) for column in units if column < terms)

    def _weights(self, file: int, holes: int, first: int = 0) -> dict[int, int]:
        """A file's piece, less its parity, in terms of the pivots' columns from `first` on."""
        if file < holes:
            return {first + file: 1}
        return dict(enumerate(parity_weights(field(self._bits), file, holes), first))

    def _reduce(self, rows: Sequence[dict[int, int]], width: int) -> Any:
        import galois
        import numpy as np

        size = len(rows) * width
        if size > _LARGEST_MATRIX:
            raise TooLargeError
        self.effort += 500 + min(len(rows), width) * (500 + size // 20_000)
        # A matrix of zeros and ones has the same row reduction over GF(2), where it is quicker.
        binary = all(weight == 1 for row in rows for weight in row.values())
        matrix = np.zeros((len(rows), width), np.uint8 if binary else np.uint16)
        for line, row in zip(matrix, rows, strict=True):
            line[list(row)] = list(row.values())
        self._products += size * min(len(rows), width)
        compiled = self._products > _INTERPRETED_PRODUCTS
        over = galois.GF2 if binary and compiled else _galois_field(self._bits, compiled)
        return np.asarray(over(matrix).row_reduce())


@cache
def _galois_field(bits: int, compiled: bool) -> Any:
    """galois shares a field and its mode with all who name the same primitive element.

    The element has no effect on the arithmetic, so each mode takes one that is not the usual x.
    """
    import galois

    # Making a field evaluates a polynomial, which takes seconds unless both fields interpret.
    prime = galois.GF(2)
    mode = prime.ufunc_mode
    prime.compile("python-calculate")
    try:
        made = galois.GF(
            2**bits,
            irreducible_poly=POLYNOMIALS[bits],
            primitive_element="x^4" if compiled else "x^2",
            verify=False,
            compile="python-calculate",
        )
    finally:
        prime.compile(mode)
    if compiled:
        made.compile("jit-lookup")
    return made
