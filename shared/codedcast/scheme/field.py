"""Single elements of GF(2^8) and GF(2^16). Bulk arithmetic is in `kernel`."""

from collections.abc import Iterable
from functools import cache

# The Conway polynomials, for which x generates the field. Stored caches depend on them.
POLYNOMIALS = {8: 0x11D, 16: 0x1002D}


class Field:
    """Addition is XOR. Products go through logarithms, so zero is never a factor."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.period = (1 << bits) - 1
        self.exp = [0] * self.period
        self.log = [0] * (self.period + 1)
        value = 1
        for power in range(self.period):
            self.exp[power], self.log[value] = value, power
            value <<= 1
            if value >> bits:
                value ^= POLYNOMIALS[bits]

    def ratio(self, above: Iterable[int], below: Iterable[int]) -> int:
        """The product of `above` over the product of `below`."""
        log = self.log.__getitem__
        return self.exp[(sum(map(log, above)) - sum(map(log, below))) % self.period]


@cache
def field(bits: int) -> Field:
    return Field(bits)
