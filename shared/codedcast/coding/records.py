"""What a cache holds of each stripe under a scheme, and the blobs that are made of such records.

A record is a stripe's held pieces in order, each plain or as its parity. A pivot has no parity.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial

from codedcast.coding.layout import Cut, Selection
from codedcast.coding.program import READ_GAP, Buffer, Gather, Reader

# Each part of a blob comes with its position, and is valid until the next.
Parts = Iterator[tuple[int, Buffer]]
# For a stripe's number and some files, their records end to end. Valid until the next call.
RecordMaker = Callable[[int, tuple[int, ...]], Buffer]


class HeldPieces:
    """`holdings` has the holes in each piece of `cut` that a client holds."""

    def __init__(self, cut: Cut, holdings: Mapping[int, int]) -> None:
        self.cut = cut
        self.striping = cut.striping
        self.holdings = dict(sorted(holdings.items()))
        self.plain = [piece for piece, holes in self.holdings.items() if not holes]

    @cached_property
    def held(self) -> Selection:
        return Selection(self.cut, self.plain)

    def rest(self, file: int) -> Selection:
        """What it takes beside `held` to keep a file whole."""
        return self._rest if self.plain and self.striping.in_body(file) else self._all

    @cached_property
    def _rest(self) -> Selection:
        return Selection(self.cut, self.plain, others=True)

    @cached_property
    def _all(self) -> Selection:
        return Selection(Cut(self.striping, ()), (), others=True)

    def offsets(self, file: int, stripe: int, rank: int) -> tuple[dict[int, int], int]:
        """Where each piece lies in a stripe's record, and the record's length."""
        edges, offsets, length = self.cut.edges(file, stripe), {}, 0
        for piece, holes in self.holdings.items():
            if rank >= holes:
                offsets[piece] = length
                length += edges[piece + 1] - edges[piece]
        return offsets, length


class RecordBlob:
    """The records of `files`, stripe after stripe. Each stripe but the last takes `stride`."""

    is_rest = False
    id: bytes
    files: Sequence[int]
    stripes: int
    stride: int
    length: int

    def maker(self, read: Reader) -> RecordMaker:
        raise NotImplementedError

    def record(self, stripe: int, file: int) -> tuple[int, int]:
        """Its start and its length."""
        start = stripe * self.stride
        return start, self.length - start if stripe == self.stripes - 1 else self.stride

    def spans(self, stripe: int, file: int) -> list[tuple[int, int]]:
        record = self.record(stripe, file)
        return [record] if record[1] else []

    def records(self, read: Reader, stripe: int, files: Iterable[int]) -> Parts:
        make = self.maker(read)
        for file in files:
            yield self.record(stripe, file)[0], make(stripe, (file,))

    def stream(self, read: Reader, position: int) -> Parts:
        if position >= self.length:
            return
        make, batches, last = self.maker(read), list(self._batches()), self.stripes - 1
        first = min(position // self.stride, last) if self.stride else last
        for stripe in range(first, self.stripes):
            for files in batches:
                if sum(self.record(stripe, files[-1])) > position:
                    start = self.record(stripe, files[0])[0]
                    skip = max(0, position - start)
                    yield start + skip, memoryview(make(stripe, files))[skip:]

    def _batches(self) -> Iterator[tuple[int, ...]]:
        """The files whose records are made together."""
        yield tuple(self.files)


class FileBlob(RecordBlob):
    """Some pieces of one file, as they are."""

    def __init__(self, identity: bytes, file: int, selection: Selection) -> None:
        self.id = identity
        self.files = (file,)
        self.is_rest = selection.others
        self.length = selection.total(file)
        self.stripes = selection.cut.striping.count(file)
        self.stride = self.length if self.stripes == 1 else selection.length(file, 0)
        self._selection = selection

    def maker(self, read: Reader) -> RecordMaker:
        return partial(self._make, read)

    def _make(self, read: Reader, stripe: int, files: tuple[int, ...]) -> Buffer:
        (file,), striping = files, self._selection.cut.striping
        ranges = [(file, low, high - low) for low, high in self._selection.ranges(file, stripe)]
        gather = Gather(ranges, READ_GAP)
        data = bytearray(gather.size)
        gather.fill(data, read, lambda _: striping.extent(file, stripe)[0])
        if len(gather.runs) == len(ranges):
            return data
        view, places = memoryview(data), ((gather.at(file, low), n) for _, low, n in ranges)
        return b"".join(view[at : at + length] for at, length in places)
