"""The one decoder: a cache and the broadcast in, the asked files' stripes out."""

from bisect import bisect_right
from collections.abc import Callable, Sequence

from codedcast.coding import kernel
from codedcast.coding.compiler import CACHE, HEARD, STRIPES, CacheView, Compiler
from codedcast.coding.listing import Listing
from codedcast.coding.program import READ_GAP, Buffer
from codedcast.coding.striping import Stripe
from codedcast.errors import DecodeError

# Fills each view from the given position of a blob.
BlobReader = Callable[[bytes, Sequence[tuple[int, memoryview]]], None]

_MOST_MEMORY = 1 << 30


class Decoder:
    """Works out its steps once, from the client's listing, and replays them for each repeat."""

    def __init__(self, cache: CacheView, listing: Listing) -> None:
        self.listing = listing
        self._bits = cache.striping.field_bits
        compiler = Compiler(cache, listing)
        self._outputs, self._records = compiler.outputs, compiler.records
        self._cached = compiler.builder.gather(CACHE, READ_GAP)
        self._heard = compiler.builder.gather(HEARD)
        self._ends = [run.start + run.length for run in self._heard.runs]
        if max(self._ends, default=0) > listing.length:
            raise DecodeError("a signal lies outside the broadcast")
        self._steps = compiler.builder.steps({CACHE: self._cached, HEARD: self._heard})
        sizes = (compiler.produced, self._cached.size, self._heard.size, compiler.scratch)
        if sum(sizes) > _MOST_MEMORY:
            raise DecodeError(f"decoding one step would take {sum(sizes):,} bytes of memory")
        self._buffers = tuple(map(bytearray, sizes))

    def relied_on(self, ahead: int) -> set[Stripe]:
        """The stripes whose records in the cache it reads."""
        stripes = (self._records[run.source][0] for run in self._cached.runs)
        return {Stripe(file, stripe + ahead) for file, stripe in stripes}

    def hear(self, offset: int, data: Buffer) -> None:
        """Keep what is needed of a part of the current step's broadcast."""
        heard, view, end = memoryview(self._buffers[HEARD]), memoryview(data), offset + len(data)
        for index in range(bisect_right(self._ends, offset), len(self._ends)):
            _, start, length, at = self._heard.runs[index]
            if start >= end:
                break
            low, high = max(start, offset), min(start + length, end)
            heard[at + low - start : at + high - start] = view[low - offset : high - offset]

    def decode(self, ahead: int, read: BlobReader) -> list[tuple[Stripe, memoryview]]:
        """The stripes so far `ahead` of those listed, once their step's broadcast was heard."""

        def base(record: int) -> int:
            (_, stripe), _, start, stride = self._records[record]
            return start + (stripe + ahead) * stride

        self._cached.fill(self._buffers[CACHE], lambda r, at: read(self._records[r][1], at), base)
        try:
            kernel.execute(self._steps, self._buffers, self._bits)
        except ValueError as error:
            raise DecodeError(f"the list of signals is faulty: {error}") from None
        made = memoryview(self._buffers[STRIPES])
        return [
            (Stripe(file, stripe + ahead), made[start : start + length])
            for (file, stripe), start, length in self._outputs
        ]
