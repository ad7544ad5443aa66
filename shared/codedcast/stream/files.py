"""A file as a client knows it, and the chunks in which a reader's bytes are checked."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated

from msgspec import Meta, Struct

from codedcast.coding.digest import digest
from codedcast.coding.listing import Number, Source
from codedcast.coding.program import Buffer
from codedcast.coding.striping import LONGEST_STRIPE, Striping
from codedcast.stream.wants import Range

CHUNK_BYTES = 64 << 10
KEY_BYTES = 8


class File(Struct, frozen=True, array_like=True, cache_hash=True, dict=True):
    """`digests` has the hash of each stripe, and `source` says where this client's cache has it.

    `common`, `stripe_bytes` and `field_bits` are those of the library's `Striping`. The time of
    modification is in seconds and nanoseconds, which hold all that a file system can.
    """

    name: Annotated[str, Meta(max_length=8192)]
    digests: bytes
    source: Source
    common: Annotated[int, Meta(ge=1, lt=2**32)] | None = None
    stripe_bytes: Annotated[int, Meta(ge=1, le=LONGEST_STRIPE)] = LONGEST_STRIPE
    field_bits: int = 8
    mode: Number | None = None
    mtime: tuple[int, Annotated[int, Meta(ge=0, lt=10**9)]] | None = None

    @property
    def size(self) -> int:
        return self.source.size

    @property
    def mtime_ns(self) -> int:
        return self.mtime[0] * 10**9 + self.mtime[1] if self.mtime else 0

    @cached_property
    def digest(self) -> bytes:
        return digest(self.digests)

    @cached_property
    def key(self) -> bytes:
        """What wants and signals call it, so that two versions of a file never mix."""
        return self.digest[:KEY_BYTES]

    @property
    def striping(self) -> Striping:
        """In which it is file 0."""
        common = self.common if self.source.in_body else None
        return Striping((self.size,), common, self.stripe_bytes, bits=self.field_bits)

    def stripe_at(self, position: int) -> tuple[int, Range]:
        """The number of the stripe that has this byte, and its bytes."""
        size = self.source.size
        if self.common and self.source.in_body:
            length, last = size // self.common, self.common - 1
            stripe = min(position // length, last) if length else last
            return stripe, (stripe * length, size if stripe == last else (stripe + 1) * length)
        stripe = position // self.stripe_bytes
        return stripe, (stripe * self.stripe_bytes, min((stripe + 1) * self.stripe_bytes, size))

    def chunk_at(self, position: int, end: int = 0) -> Range:
        """A chunk ends at each multiple of `CHUNK_BYTES`, and with each stripe.

        The chunks that follow it in its stripe are added as far as they begin before `end`.
        """
        low, high = self.stripe_at(position)[1]
        start, end = position - position % CHUNK_BYTES, max(position + 1, end)
        return max(start, low), min(end + -end % CHUNK_BYTES, high)


def chunk_digests(stripe: Buffer, start: int, how: Callable[[Buffer], bytes] = digest) -> bytes:
    """The hashes of the chunks of a stripe that begins at this byte of its file, end to end."""
    view = memoryview(stripe)
    edges = range(-(start % CHUNK_BYTES), len(view), CHUNK_BYTES)
    return b"".join([how(view[max(edge, 0) : edge + CHUNK_BYTES]) for edge in edges])
