"""Making a cache's records from whole stripes, which several clients hear at once."""

from collections.abc import Sequence
from contextlib import suppress
from tempfile import SpooledTemporaryFile
from typing import IO, TYPE_CHECKING

from codedcast.coding.cache import CacheEncoder, CacheMap
from codedcast.coding.compiler import CacheView
from codedcast.coding.layout import Selection
from codedcast.coding.program import Buffer
from codedcast.coding.striping import Stripe
from codedcast.memory import untouched_buffer
from codedcast_client.store import CacheStore

if TYPE_CHECKING:
    from codedcast.coding.scattered import Column

_COPIED_BYTES, _MEMORY_BYTES = 1 << 20, 16 << 20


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

    def accept(self, stripe: Stripe, data: Buffer) -> bool:
        view, (file, number) = self._view, stripe
        source = view.sources[file]
        if source.rest:
            self._keep(source.rest, view.rest(file), stripe, data)
        if source.held and not view.striping.is_tied(file):
            self._keep(source.held, view.held, stripe, data)
        elif source.held:
            if number != self._stripe:
                self._spare += self._waiting.values()
                self._waiting, self._stripe, self._next = {}, number, 0
            self._waiting[file] = self._set_aside(stripe, memoryview(data))
            self._make_records()
        return True

    def _set_aside(self, stripe: Stripe, data: memoryview) -> memoryview:
        """The held pieces, each in its place. The pages between them take no memory."""
        room = self._spare.pop() if self._spare else memoryview(b"")
        if len(room) < len(data):
            room = untouched_buffer(len(data))
        for low, high in self._pieces.ranges(*stripe):
            room[low:high] = data[low:high]
        return room

    def _keep(self, blob: bytes, selection: Selection, stripe: Stripe, data: Buffer) -> None:
        parts = (memoryview(data)[low:high] for low, high in selection.ranges(*stripe))
        self._append(blob, stripe.number * selection.length(stripe.file, 0), b"".join(parts))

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


class ScatterFilling:
    """Under `scatter` a blob has its blocks in another order, so they are set aside until all came.

    Files come one after another. A source's `stride` is the length that its blob is to have.
    """

    def __init__(
        self, store: CacheStore, view: CacheView, column: "Column", keys: Sequence[bytes]
    ) -> None:
        self._store = store
        self._view = view
        self._column = column
        self._keys = keys
        self._aside: IO[bytes] | None = None
        self._next = Stripe(0, 0)

    def accept(self, stripe: Stripe, data: Buffer) -> bool:
        """If there is no room to set a blob aside, the server sends it later."""
        with suppress(OSError):
            if stripe.number == 0:
                folder = str(self._store.folder)
                self._aside = SpooledTemporaryFile(_MEMORY_BYTES, dir=folder)  # noqa: SIM115
                self._next = stripe
            if self._aside is not None and stripe == self._next:
                self._set_aside(self._aside, stripe, memoryview(data))
                self._next = Stripe(stripe.file, stripe.number + 1)
                if self._next.number == self._view.striping.count(stripe.file):
                    self._store_blob(self._aside, self._column.blob(self._keys[stripe.file]))
        return True

    def _set_aside(self, aside: IO[bytes], stripe: Stripe, data: memoryview) -> None:
        source, step = self._view.sources[stripe.file], self._column.block_bytes
        first = self._view.striping.extent(*stripe)[0] // step
        starts = range(0, len(data), step)
        blocks = [first + start // step for start in starts]
        positions = self._column.positions(self._keys[stripe.file], source.size, blocks).tolist()
        for start, position in zip(starts, positions, strict=True):
            if position < source.stride:
                aside.seek(position)
                aside.write(data[start : start + step])

    def _store_blob(self, aside: IO[bytes], blob: bytes) -> None:
        with aside:
            self._aside, position = None, aside.seek(self._store.lengths.get(blob, 0))
            while data := aside.read(_COPIED_BYTES):
                self._store.write(blob, position, data)
                position += len(data)
