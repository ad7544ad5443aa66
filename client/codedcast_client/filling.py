"""Making a cache's records from whole stripes, which several clients hear at once."""

from collections.abc import Sequence

from codedcast.coding.cache import CacheEncoder, CacheMap
from codedcast.coding.compiler import CacheView
from codedcast.coding.layout import Selection
from codedcast.coding.program import Buffer
from codedcast.coding.striping import Segment
from codedcast.memory import untouched_buffer
from codedcast_client.store import CacheStore


class Filling:
    """A record is stored only if its blob ends just where it starts. The server sends the rest.

    Tied files are all named, and come stripe by stripe: the pivots, then the others in order.
    """

    def __init__(self, store: CacheStore, view: CacheView) -> None:
        self._store = store
        self._view = view
        self._waiting: dict[int, memoryview] = {}
        self._spare: list[memoryview] = []
        self._stripe = self._next = 0
        if view.striping.common and view.striping.filled:
            cache = CacheMap(view.cut, view.holdings)
            self._pieces = Selection(view.cut, view.holdings)
            self._encoder = CacheEncoder(cache, self._read)
            self._pivots = set(view.striping.by_size[: cache.most_holes])

    def accept(self, segment: Segment, data: Buffer) -> bool:
        view, (file, stripe) = self._view, segment
        source = view.sources[file]
        if source.rest:
            self._keep(source.rest, view.rest(file), segment, data)
        if source.held and not view.striping.is_tied(file):
            self._keep(source.held, view.held, segment, data)
        elif source.held:
            if stripe != self._stripe:
                self._spare += self._waiting.values()
                self._waiting, self._stripe, self._next = {}, stripe, 0
            self._waiting[file] = self._set_aside(segment, memoryview(data))
            self._make_records()
        return True

    def _set_aside(self, segment: Segment, data: memoryview) -> memoryview:
        """The held pieces, each in its place. The pages between them take no memory."""
        room = self._spare.pop() if self._spare else memoryview(b"")
        if len(room) < len(data):
            room = untouched_buffer(len(data))
        for low, high in self._pieces.ranges(*segment):
            room[low:high] = data[low:high]
        return room

    def _keep(self, blob: bytes, selection: Selection, segment: Segment, data: Buffer) -> None:
        parts = (memoryview(data)[low:high] for low, high in selection.ranges(*segment))
        self._append(blob, segment.stripe * selection.length(segment.file, 0), b"".join(parts))

    def _make_records(self) -> None:
        files, waiting = self._view.striping.filled, self._waiting
        while self._next < len(files) and {files[self._next], *self._pivots} <= waiting.keys():
            file = files[self._next]
            source = self._view.sources[file]
            record = self._encoder.records(self._stripe, [file])
            self._append(source.held, source.base + self._stripe * source.stride, record)
            if file not in self._pivots:
                self._spare.append(waiting.pop(file))
            self._next += 1

    def _append(self, blob: bytes, start: int, record: Buffer) -> None:
        stored = self._store.lengths.get(blob, 0)
        if start <= stored < start + len(record):
            self._store.write(blob, stored, memoryview(record)[stored - start :])

    def _read(self, file: int, ranges: Sequence[tuple[int, memoryview]]) -> None:
        origin = self._view.striping.extent(file, self._stripe)[0]
        for position, view in ranges:
            view[:] = self._waiting[file][position - origin :][: len(view)]
