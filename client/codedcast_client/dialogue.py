"""The client's side of the protocol: an answer to each of the server's messages."""

import asyncio
from collections.abc import Callable
from fractions import Fraction

from msgspec.structs import replace

from codedcast import events
from codedcast.coding.digest import digest
from codedcast.errors import CodedcastError, WireError
from codedcast.filesystem.folders import make_folder
from codedcast.values.names import check_client_name
from codedcast.values.units import parse_cache
from codedcast.wire import inventory
from codedcast.wire import messages as wire
from codedcast.wire.validation import Shapes, read_share
from codedcast_client.outputs import Outputs
from codedcast_client.reception import Receiver
from codedcast_client.settings import Settings
from codedcast_client.store import CacheStore

_LONGEST_RECORD = 1 << 30


class Dialogue:
    """`wire_count` gives the bytes read from all of this client's sockets so far."""

    def __init__(self, settings: Settings, wire_count: Callable[[], int]) -> None:
        self._settings = settings
        self._size = parse_cache(settings.cache)
        check_client_name(settings.name)
        make_folder(settings.out, "the output folder")
        self._store = CacheStore(settings.cache_dir)
        self._outputs = Outputs(settings.out, settings.cache_dir, settings.name)
        self._receiver = Receiver(self._store, self._outputs)
        self._share: tuple[list[Fraction], dict[int, int]] | None = None
        self._shapes = Shapes()
        self._budget = 0
        self._surveyed = b""
        self._wire_count = wire_count
        self._wire_mark = 0

    def hello(self) -> wire.Hello:
        store, settings = self._store, self._settings
        self._share, self._shapes = None, Shapes()
        store.take_stock()
        return wire.Hello(
            protocol=wire.PROTOCOL,
            name=settings.name,
            cache=settings.cache,
            key=store.key,
            summary=inventory.summary(inventory.pack(store.lengths)),
            stripes=store.stripes,
        )

    async def answer(self, message: wire.Incoming) -> wire.Control | None:
        match message:
            case wire.SignalData():
                await self._receiver.hear(message)
            case wire.CacheData():
                if message.offset < self._store.lengths.get(message.blob, 0):
                    self._receiver.count_mending(len(message.data))
                # Writing one frame takes less time than handing it to a thread.
                self._store.write(message.blob, message.offset, message.data)
            case wire.Survey():
                return self._inventory(message.start)
            case wire.Share():
                try:
                    self._share = read_share(message)
                except WireError as error:
                    raise CodedcastError(f"refusing the server's placement: {error}") from None
            case wire.Allotment():
                await asyncio.to_thread(self._allot, message)
            case wire.PlacementEnd():
                return self._placed()
            case wire.Begin():
                if self._share is None:
                    raise WireError("a delivery came before a placement")
                begin = replace(message, guide=self._shapes.restore(message.guide))
                await self._receiver.begin(begin, *self._share)
            case wire.End():
                mark, self._wire_mark = self._wire_mark, self._wire_count()
                return await self._receiver.end(self._wire_mark - mark)
            case wire.GiveUp():
                self._outputs.give_up()
            case wire.Audit():
                return await asyncio.to_thread(self._audit, message)
            case _:
                raise WireError(f"{type(message).__name__} was not expected")
        return None

    def close(self) -> None:
        self._store.close()

    def _inventory(self, start: int) -> wire.Inventory:
        if start == 0:
            self._surveyed = inventory.pack(self._store.lengths)
        low, high = (n * inventory.ENTRY_BYTES for n in (start, start + wire.MAX_RECORDS))
        return wire.Inventory(self._surveyed[low:high], more=high < len(self._surveyed))

    def _allot(self, allotment: wire.Allotment) -> None:
        total, trims = allotment.cache_bytes, inventory.unpack(allotment.trims)
        if total > (budget := self._size.budget(allotment.files, allotment.library_bytes)):
            raise CodedcastError(
                f"refusing the server's placement of {total:,} bytes: it is beyond "
                f"the budget of {budget:,} bytes that a cache of {self._settings.cache} has"
            )
        if trims or total != self._store.stored_bytes:
            events.event("placement_begun", files=allotment.files, cache_bytes=total)
        self._store.allot(total, trims)
        self._budget = budget

    def _placed(self) -> wire.Placed:
        store = self._store
        if self._share is None or store.stored_bytes != store.allotted_bytes:
            raise WireError("the placement ended before the cache was full")
        if not self._receiver.unreported:
            self._wire_mark = self._wire_count()
        events.event("placed", cache_bytes=store.stored_bytes, cache_budget=self._budget)
        return wire.Placed(store.stored_bytes, self._budget, store.metadata_bytes)

    def _audit(self, audit: wire.Audit) -> wire.Digests:
        digests = bytearray()
        for blob, start, length in audit.records:
            if start + length > self._store.lengths.get(blob, 0) or length > _LONGEST_RECORD:
                raise WireError("an audit is of a record that the cache does not have")
            record = memoryview(bytearray(length))
            self._store.read(blob, [(start, record)])
            digests += digest(record)
        return wire.Digests(bytes(digests))
