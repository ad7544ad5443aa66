"""Making a cache's records from whole stripes, which several clients hear at once."""

from collections.abc import Sequence
from contextlib import suppress
from tempfile import SpooledTemporaryFile
from typing import IO, TYPE_CHECKING

from codedcast.coding.compiler import CacheView
from codedcast.coding.layout import Selection
from codedcast.coding.program import Buffer
from codedcast.coding.striping import Stripe
from codedcast.coding.tied import TiedFilling
from codedcast_client.store import CacheStore

if TYPE_CHECKING:
    from codedcast.coding.scattered import Column

_COPIED_BYTES, _MEMORY_BYTES = 1 << 20, 16 << 20


class Filling:
    """A record is stored only if its blob ends just where it starts. The server sends the rest."""

    def __init__(self, store: CacheStore, view: CacheView) -> None:
        self._store = store
        self._view = view
        self._tied = TiedFilling(view) if view.striping.common and view.striping.filled else None

    def accept(self, stripe: Stripe, data: Buffer) -> bool:
        view, source = self._view, self._view.sources[stripe.file]
        if source.rest:
            self._keep(source.rest, view.rest(stripe.file), stripe, data)
        if source.held and self._tied and source.in_body:
            for file, record in self._tied.records(stripe, data):
                at = view.sources[file]
                self._append(at.held, at.base + stripe.number * at.stride, record)
        elif source.held:
            self._keep(source.held, view.held, stripe, data)
        return True

    def _keep(self, blob: bytes, selection: Selection, stripe: Stripe, data: Buffer) -> None:
        parts = (memoryview(data)[low:high] for low, high in selection.ranges(*stripe))
        self._append(blob, stripe.number * selection.length(stripe.file, 0), b"".join(parts))

    def _append(self, blob: bytes, start: int, record: Buffer) -> None:
        stored = self._store.lengths.get(blob, 0)
        if start <= stored < start + len(record):
            self._store.write(blob, stored, memoryview(record)[stored - start :])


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
