"""How files are cut into stripes, which bound the memory. Files are numbered from 0 here."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

# Every message imports this module, and most programs that read one need no scheme.
if TYPE_CHECKING:
    from codedcast.scheme.allocation import Allocation

LONGEST_STRIPE = 2 << 20
# The encoder holds one stripe of every asked file at once.
_STRIPES_OF_A_ROUND = 48 << 20


def stripe_length(clients: int) -> int:
    return min(LONGEST_STRIPE, _STRIPES_OF_A_ROUND // clients)


def stripe_count(largest_file: int, clients: int) -> int:
    return max(1, -(-largest_file // stripe_length(clients)))


class Stripe(NamedTuple):
    """A file, and which of its stripes."""

    file: int
    number: int


# Stripes that are coded as if they were one file, whose piece p is piece p of each, end to end.
Bundle = tuple[Stripe, ...]


@dataclass(frozen=True)
class Striping:
    """A file stands alone, with stripes of `stripe_bytes` and a shorter last one, or it is tied.

    Parities tie files together. So with `common`, each file of the `body` (None is all files) has
    that many stripes, and the last is the longer by what the division leaves. `bits` is the
    field, where the number of files does not decide it.
    """

    sizes: tuple[int, ...]
    common: int | None
    stripe_bytes: int = LONGEST_STRIPE
    body: frozenset[int] | None = None
    bits: int | None = None

    @classmethod
    def of(
        cls,
        allocation: "Allocation",
        sizes: Sequence[int],
        common: int | None = None,
        stripe_bytes: int | None = None,
    ) -> "Striping":
        """The body's files are tied if the scheme needs that, or if they have `common` stripes."""
        scheme, body = allocation.scheme, allocation.body
        if allocation.scatter is not None:
            common, stripe_bytes = None, LONGEST_STRIPE
        elif common is None and scheme.ties_files:
            tied = sizes if body is None else [sizes[file] for file in body]
            common = stripe_count(max(tied, default=0), scheme.clients)
        stripe_bytes = stripe_bytes or stripe_length(scheme.clients)
        return cls(tuple(sizes), common, stripe_bytes, body, scheme.field_bits)

    @classmethod
    def own(cls, sizes: Iterable[int], stripe_bytes: int) -> "Striping":
        return cls(tuple(sizes), None, stripe_bytes)

    @cached_property
    def stripes(self) -> int:
        """Those of the largest file."""
        return self.count(self.sizes.index(max(self.sizes)))

    @cached_property
    def filled(self) -> tuple[int, ...]:
        """The body's files that are not empty, which are the N files of its scheme."""
        files = range(len(self.sizes)) if self.body is None else sorted(self.body)
        return tuple(file for file in files if self.sizes[file])

    @cached_property
    def by_size(self) -> tuple[int, ...]:
        """The `filled` files, smallest first. The first h are a holding's pivots."""
        return tuple(sorted(self.filled, key=self.sizes.__getitem__))

    @cached_property
    def rank(self) -> dict[int, int]:
        """Each file's place in `by_size`, which is also its point in the field."""
        return {file: place for place, file in enumerate(self.by_size)}

    @cached_property
    def field_bits(self) -> int:
        return self.bits or (16 if self.common and len(self.filled) > 256 else 8)

    def in_body(self, file: int) -> bool:
        return self.body is None or file in self.body

    def count(self, file: int) -> int:
        if self.common and self.in_body(file):
            return self.common
        return max(1, -(-self.sizes[file] // self.stripe_bytes))

    def extent(self, file: int, stripe: int) -> tuple[int, int]:
        """The start and length of a stripe in its file."""
        size = self.sizes[file]
        if self.common and self.in_body(file):
            length, remainder = divmod(size, self.common)
            return stripe * length, length + (remainder if stripe == self.common - 1 else 0)
        start = stripe * self.stripe_bytes
        return start, min(self.stripe_bytes, size - start)

    def shape(self, file: int, stripe: int) -> tuple[int, int]:
        """How much of a stripe is cut into pieces, and its whole length."""
        length = self.extent(file, stripe)[1]
        return self.extent(file, 0)[1] if self.common and self.in_body(file) else length, length

    def runs(self, file: int, stripes: range | None = None) -> Iterator[tuple[Stripe, int]]:
        """These stripes, or all, as a first one and how many of the same shape it leads."""
        last = self.count(file) - 1
        stripes = range(last + 1) if stripes is None else stripes
        odd = last in stripes and self.shape(file, last) != self.shape(file, 0)
        if len(stripes) > odd:
            yield Stripe(file, stripes.start), len(stripes) - odd
        if odd:
            yield Stripe(file, last), 1
