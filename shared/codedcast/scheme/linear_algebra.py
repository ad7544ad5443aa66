"""Gaussian elimination over GF(2^8) and GF(2^16).

A vector is one Python integer with `bits` bits for each column, so adding two is one XOR however
wide they are. That is quicker than numpy for the many small matrices of a proof.
"""

from collections.abc import Iterable, Iterator
from functools import cache

from codedcast.scheme.field import POLYNOMIALS, field


class RowSpace:
    """The row space of the vectors added so far.

    The first `tags` columns are never pivots. A row that is added with a 1 in a tag of its own
    leaves its weight there in whatever it helps to reduce.
    """

    def __init__(self, bits: int, tags: int = 0) -> None:
        self._bits = bits
        self._tags = tags
        # By pivot: the row scaled to lead with 1, then its multiples by x, x², … once needed.
        self._basis: dict[int, list[int]] = {}

    @property
    def rank(self) -> int:
        return len(self._basis)

    def vector(self, weights: Iterable[tuple[int, int]]) -> int:
        """From (column, weight) pairs. Columns count from the first after the tags."""
        vector = 0
        for column, weight in weights:
            vector ^= weight << (column + self._tags) * self._bits
        return vector

    def add(self, vector: int, tag: int | None = None) -> None:
        rest = self._reduce(vector if tag is None else vector | 1 << tag * self._bits)
        pivot = (rest.bit_length() - 1) // self._bits
        if pivot >= self._tags:
            inverse = field(self._bits).ratio((), [rest >> pivot * self._bits])
            self._basis[pivot] = [self._times([rest], inverse)]

    def has(self, column: int) -> bool:
        """Whether the column's unit vector lies in the span."""
        return self._tags_of(column) is not None

    def express(self, column: int) -> list[tuple[int, int]] | None:
        """The (tag, weight) of the rows that add up to the column's unit vector, if any do."""
        tags = self._tags_of(column)
        return None if tags is None else list(self._entries(tags))[::-1]

    def _tags_of(self, column: int) -> int | None:
        rest = self._reduce(self.vector([(column, 1)]))
        return None if rest >> self._tags * self._bits else rest

    def _entries(self, vector: int) -> Iterator[tuple[int, int]]:
        while vector:
            column = (vector.bit_length() - 1) // self._bits
            weight = vector >> column * self._bits
            vector ^= weight << column * self._bits
            yield column, weight

    def _reduce(self, vector: int) -> int:
        """Cancel the leading entry for as long as it is in a pivot's column."""
        bits, basis = self._bits, self._basis
        while multiples := basis.get(column := (vector.bit_length() - 1) // bits):
            weight = vector >> column * bits
            vector ^= multiples[0] if weight == 1 else self._times(multiples, weight)
        return vector

    def _times(self, multiples: list[int], weight: int) -> int:
        if len(multiples) < weight.bit_length():
            self._extend(multiples)
        product = 0
        for power in _powers(weight):
            product ^= multiples[power]
        return product

    def _extend(self, multiples: list[int]) -> None:
        """Multiply every column by x at once: shift, and fold in the bits that overflow."""
        bits, vector = self._bits, multiples[0]
        columns = -(-vector.bit_length() // bits)
        highest = int.from_bytes((1 << bits - 1).to_bytes(bits // 8) * columns)
        remainder = POLYNOMIALS[bits] ^ 1 << bits
        for _ in range(bits - 1):
            carries = vector & highest
            vector = (vector ^ carries) << 1 ^ (carries >> bits - 1) * remainder
            multiples.append(vector)


@cache
def _powers(weight: int) -> tuple[int, ...]:
    return tuple(power for power in range(weight.bit_length()) if weight >> power & 1)
