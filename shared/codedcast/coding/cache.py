"""What a client holds of files that are tied together, and where.

That is its stripes in order. A stripe has one record for each file, in the library's order. A
record is the file's held pieces in order, each plain or as its parity; a pivot has no parity.
"""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate

from codedcast.coding import kernel
from codedcast.coding.layout import Cut
from codedcast.coding.parity import parity_weights
from codedcast.coding.program import READ_GAP, Gather, Place, ProgramBuilder, Reader, Term
from codedcast.scheme.field import field

_BATCH_BYTES = 1 << 20
_BATCH_FILES = 256
_KEPT_PROGRAMS = 64
_RECORDS, _FILES, _PIVOTS = range(3)


class CacheMap:
    """`holdings` gives the holes in each piece of `cut` that the client holds."""

    def __init__(self, cut: Cut, holdings: Mapping[int, int]) -> None:
        self.cut = cut
        self.striping = cut.striping
        self.stripes = cut.striping.common or 1
        self.holdings = dict(sorted(holdings.items()))
        self.most_holes = max(holdings.values(), default=0)
        self._record = lru_cache(maxsize=512)(self._lay_out)
        # Files of one size that are no pivots have the same record, so the first stands for all.
        self._like: dict[int, int] = {}
        files = range(len(self.striping.sizes))
        self._starts = list(accumulate((self._shape(file)[1] for file in files), initial=0))
        self.stripe_bytes = self._starts[-1]
        self.total_bytes = self.stripe_bytes * self.stripes

    def record(self, stripe: int, file: int) -> tuple[int, int]:
        """The start and length of a record in the cache."""
        start = self._starts[file]
        return stripe * self.stripe_bytes + start, self._starts[file + 1] - start

    def offsets(self, file: int) -> Mapping[int, int]:
        """Where each piece lies in the file's record."""
        return self._shape(file)[0]

    def _shape(self, file: int) -> tuple[dict[int, int], int]:
        if self.striping.rank.get(file, -1) >= self.most_holes:
            file = self._like.setdefault(self.striping.sizes[file], file)
        return self._record(file)

    def _lay_out(self, file: int) -> tuple[dict[int, int], int]:
        rank = self.striping.rank.get(file, -1)
        return record_offsets(self.cut.edges(file), self.holdings, rank)


def record_offsets(
    edges: Sequence[int], holdings: Mapping[int, int], rank: int
) -> tuple[dict[int, int], int]:
    """Where each piece lies in the record of a stripe with these edges, and the record's length."""
    offsets, length = {}, 0
    for piece, holes in holdings.items():
        if rank >= holes:
            offsets[piece] = length
            length += edges[piece + 1] - edges[piece]
    return offsets, length


class _Recipe:
    """How one file's record is made, but for the weights of its parities.

    `reads` are (start, length) in the file's stripe. `copies` are (to, from, length), from those
    reads laid end to end into the record.
    """

    def __init__(self, cache: CacheMap, file: int) -> None:
        self.offsets = cache.offsets(file)
        self.length = cache.record(0, file)[1]
        self.coded = [piece for piece in self.offsets if cache.holdings[piece]]
        held = Gather((file, *cache.cut.span(file, piece)) for piece in self.offsets).runs
        read = Gather((run[:3] for run in held), READ_GAP)
        self.reads = [(run.start, run.length) for run in read.runs]
        self.copies = [(run.at, read.at(file, run.start), run.length) for run in held]


class CacheEncoder:
    """Makes any part of one client's cache from the library."""

    def __init__(self, cache: CacheMap, read: Reader) -> None:
        self._cache = cache
        self._read = read
        self._pivots = Gather(
            (pivot, *cache.cut.span(pivot, piece))
            for piece, holes in cache.holdings.items()
            for pivot in cache.striping.by_size[:holes]
        )
        self._pivot_bytes = bytearray(self._pivots.size)
        self._pivot_stripe = -1
        self._file_bytes = bytearray()
        self._record_bytes = bytearray()
        self._last_recipe: _Recipe | None = None
        # Not lru_cache on a method: that cycle would keep the buffers until a full collection.
        self._programs: dict[tuple[int, ...], tuple[array[int], Gather, int]] = {}

    def stream(self, position: int = 0) -> Iterator[tuple[int, memoryview]]:
        """The cache from `position` on, in bounded parts, each with its own position."""
        cache = self._cache
        if position >= cache.total_bytes:
            return
        batches = list(self._batches())
        for stripe in range(position // cache.stripe_bytes, cache.stripes):
            for files in batches:
                if sum(cache.record(stripe, files[-1])) > position:
                    start = cache.record(stripe, files[0])[0]
                    skip = max(0, position - start)
                    yield start + skip, self.records(stripe, files)[skip:]

    def records(self, stripe: int, files: Sequence[int]) -> memoryview:
        """The records of these files, in rising order, end to end. Valid until the next call."""
        striping = self._cache.striping

        def base(file: int) -> int:
            return striping.extent(file, stripe)[0]

        batch = tuple(files)
        steps, gather, length = program = self._programs.get(batch) or self._compile(batch)
        if len(self._programs) < _KEPT_PROGRAMS:
            self._programs[batch] = program
        if stripe != self._pivot_stripe:
            self._pivot_stripe = -1
            self._pivots.fill(self._pivot_bytes, self._read, base)
            self._pivot_stripe = stripe
        if len(self._file_bytes) < gather.size:
            self._file_bytes = bytearray(gather.size)
        if gather.size > length > len(self._record_bytes):
            self._record_bytes = bytearray(length)
        gather.fill(self._file_bytes, self._read, base)
        records = self._record_bytes if gather.size > length else self._file_bytes
        kernel.execute(steps, (records, self._file_bytes, self._pivot_bytes), striping.field_bits)
        return memoryview(records)[:length]

    def _batches(self) -> Iterator[tuple[int, ...]]:
        files: list[int] = []
        size = 0
        for file in range(len(self._cache.striping.sizes)):
            if length := self._cache.record(0, file)[1]:
                files.append(file)
                size += length
            if size >= _BATCH_BYTES or len(files) == _BATCH_FILES:
                yield tuple(files)
                files, size = [], 0
        if files:
            yield tuple(files)

    def _recipe(self, file: int) -> _Recipe:
        """Files with the same record share one, and they mostly follow each other."""
        offsets = self._cache.offsets(file)
        if self._last_recipe is None or self._last_recipe.offsets is not offsets:
            self._last_recipe = _Recipe(self._cache, file)
        return self._last_recipe

    def _compile(self, files: tuple[int, ...]) -> tuple["array[int]", Gather, int]:
        """Copy the held pieces, and then add the pivots to those that are coded."""
        cache, cut, striping = self._cache, self._cache.cut, self._cache.striping
        recipes = [self._recipe(file) for file in files]
        gather = Gather(
            ((file, *span) for file, own in zip(files, recipes, strict=True) for span in own.reads)
        )
        length = sum(own.length for own in recipes)
        copies, builder, at = array("q"), ProgramBuilder(), 0
        for file, own in zip(files, recipes, strict=True):
            # Pieces that are read without gaps already lie as the records do.
            if gather.size > length and own.length:
                origin = gather.at(file, own.reads[0][0])
                for to, source, size in own.copies:
                    copies.extend((kernel.SET, _RECORDS, at + to, _FILES, origin + source, size, 1))
            rank = striping.rank.get(file, 0)
            weights = parity_weights(field(striping.field_bits), rank, min(rank, cache.most_holes))
            for piece in own.coded:
                terms, pivots = [], striping.by_size[: cache.holdings[piece]]
                for pivot, weight in zip(pivots, weights, strict=False):
                    start, shorter = cut.span(pivot, piece)
                    terms.append(Term(Place(_PIVOTS, start, pivot), shorter, weight=weight))
                target = Place(_RECORDS, at + own.offsets[piece])
                builder.sum(target, cut.length(file, piece), terms, onto=True)
            at += own.length
        return copies + builder.steps({_PIVOTS: self._pivots}), gather, length
