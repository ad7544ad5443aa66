"""Caches that mix files, in parities or in a linear scheme's rows. Their files are tied.

Tied files have the same number of stripes, and all that a client holds of them is one blob. That
is its stripes in order, each with a record for each file, in the library's order.
"""

from array import array
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate

from codedcast.coding import kernel
from codedcast.coding.coded import row_edges, row_transmissions
from codedcast.coding.encoder import Encoder
from codedcast.coding.layout import Cut, Selection
from codedcast.coding.parity import parity_weights
from codedcast.coding.program import READ_GAP, Buffer, Gather, Place, ProgramBuilder, Reader, Term
from codedcast.coding.records import HeldPieces, RecordBlob, RecordMaker
from codedcast.coding.striping import Stripe, Striping
from codedcast.memory import untouched_buffer
from codedcast.scheme.field import field
from codedcast.scheme.linear_rows import Row

_BATCH_BYTES = 1 << 20
_BATCH_FILES = 256
_KEPT_PROGRAMS = 64
_RECORDS, _FILES, _PIVOTS = range(3)


class RowBlob(RecordBlob):
    """A linear scheme's rows. They mix all files, so a stripe's rows count as the first's."""

    def __init__(self, identity: bytes, cut: Cut, rows: tuple[Row, ...]) -> None:
        self.id = identity
        self.files = cut.striping.filled[:1]
        self.stripes = cut.striping.common or 1
        self.stride = row_edges(cut, rows)[-1] if self.files else 0
        self.length = self.stride * self.stripes
        self._cut = cut
        self._rows = rows

    def maker(self, read: Reader) -> RecordMaker:
        encoder = Encoder(self._cut.striping, row_transmissions(self._cut, self._rows, 0, 0))
        return lambda stripe, _: encoder.encode(stripe, read)


class TiedBlob(RecordBlob):
    """Pieces and parities of all the body's files."""

    def __init__(self, identity: bytes, held: HeldPieces) -> None:
        self.id = identity
        self.files = held.striping.filled
        self.held = held
        self.most_holes = max(held.holdings.values(), default=0)
        self._offsets = lru_cache(maxsize=512)(held.offsets)
        # Files of one size that are no pivots have the same record, so the first stands for all.
        self._like: dict[int, int] = {}
        files = range(len(held.striping.sizes))
        self._starts = list(accumulate((self.offsets(file)[1] for file in files), initial=0))
        self.stripes = held.striping.common or 1
        self.stride = self._starts[-1]
        self.length = self.stride * self.stripes

    def maker(self, read: Reader) -> RecordMaker:
        return _TiedEncoder(self, read)

    def record(self, stripe: int, file: int) -> tuple[int, int]:
        start = self._starts[file]
        return stripe * self.stride + start, self._starts[file + 1] - start

    def offsets(self, file: int) -> tuple[dict[int, int], int]:
        """Where each piece lies in the file's record, and the record's length."""
        striping = self.held.striping
        if striping.rank.get(file, -1) >= self.most_holes:
            file = self._like.setdefault(striping.sizes[file], file)
        return self._offsets(file, 0, striping.rank.get(file, -1))

    def _batches(self) -> Iterator[tuple[int, ...]]:
        files: list[int] = []
        size = 0
        for file in self.files:
            if length := self.record(0, file)[1]:
                files.append(file)
                size += length
            if size >= _BATCH_BYTES or len(files) == _BATCH_FILES:
                yield tuple(files)
                files, size = [], 0
        if files:
            yield tuple(files)


class _Recipe:
    """How one file's record is made, but for the weights of its parities.

    `reads` are (start, length) in the file's stripe. `copies` are (to, from, length), from those
    reads laid end to end into the record.
    """

    def __init__(self, cache: HeldPieces, file: int, offsets: dict[int, int], length: int) -> None:
        self.offsets = offsets
        self.length = length
        self.coded = [piece for piece in self.offsets if cache.holdings[piece]]
        held = Gather((file, *cache.cut.span(file, piece)) for piece in self.offsets).runs
        read = Gather((run[:3] for run in held), READ_GAP)
        self.reads = [(run.start, run.length) for run in read.runs]
        self.copies = [(run.at, read.at(file, run.start), run.length) for run in held]


class _TiedEncoder:
    """Reads the pivots once for each stripe, however many batches of files follow."""

    def __init__(self, blob: TiedBlob, read: Reader) -> None:
        self._blob = blob
        self._cache = cache = blob.held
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

    def __call__(self, stripe: int, batch: tuple[int, ...]) -> memoryview:
        striping = self._cache.striping

        def base(file: int) -> int:
            return striping.extent(file, stripe)[0]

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

    def _recipe(self, file: int) -> _Recipe:
        """Files with the same record share one, and they mostly follow each other."""
        offsets, length = self._blob.offsets(file)
        if self._last_recipe is None or self._last_recipe.offsets is not offsets:
            self._last_recipe = _Recipe(self._cache, file, offsets, length)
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
            holes = min(rank, self._blob.most_holes)
            weights = parity_weights(field(striping.field_bits), rank, holes)
            for piece in own.coded:
                terms, pivots = [], striping.by_size[: cache.holdings[piece]]
                for pivot, weight in zip(pivots, weights, strict=False):
                    start, shorter = cut.span(pivot, piece)
                    terms.append(Term(Place(_PIVOTS, start, pivot), shorter, weight=weight))
                target = Place(_RECORDS, at + own.offsets[piece])
                builder.sum(target, cut.length(file, piece), terms, onto=True)
            at += own.length
        return copies + builder.steps({_PIVOTS: self._pivots}), gather, length


def filling_order(striping: Striping, most_holes: int) -> list[int]:
    """The files of a stripe as `TiedFilling` must hear them: the pivots, then the others."""
    return list(dict.fromkeys((*striping.by_size[:most_holes], *striping.filled)))


class TiedFilling:
    """Makes a `TiedBlob`'s records from whole stripes, which come in their `filling_order`."""

    def __init__(self, held: HeldPieces) -> None:
        blob = TiedBlob(b"", held)
        self._striping = held.striping
        self._make = blob.maker(self._read)
        self._pivots = set(held.striping.by_size[: blob.most_holes])
        self._pieces = Selection(held.cut, held.holdings)
        self._waiting: dict[int, memoryview] = {}
        self._spare: list[memoryview] = []
        self._stripe = self._next = 0

    def records(self, stripe: Stripe, data: Buffer) -> Iterator[tuple[int, Buffer]]:
        """Each file whose record this stripe completes, and that record."""
        if stripe.number != self._stripe:
            self._spare += self._waiting.values()
            self._waiting, self._stripe, self._next = {}, stripe.number, 0
        files, waiting = self._striping.filled, self._waiting
        waiting[stripe.file] = self._set_aside(stripe, memoryview(data))
        while self._next < len(files) and {files[self._next], *self._pivots} <= waiting.keys():
            file = files[self._next]
            yield file, self._make(self._stripe, (file,))
            if file not in self._pivots:
                self._spare.append(waiting.pop(file))
            self._next += 1

    def _set_aside(self, stripe: Stripe, data: memoryview) -> memoryview:
        """The held pieces, each in its place. The pages between them take no memory."""
        room = self._spare.pop() if self._spare else memoryview(b"")
        if len(room) < len(data):
            room = untouched_buffer(len(data))
        for low, high in self._pieces.ranges(*stripe):
            room[low:high] = data[low:high]
        return room

    def _read(self, file: int, ranges: Sequence[tuple[int, memoryview]]) -> None:
        origin = self._striping.extent(file, self._stripe)[0]
        for position, view in ranges:
            view[:] = self._waiting[file][position - origin :][: len(view)]
