"""The client's side of the protocol: an answer to each of the server's messages."""

import asyncio
from collections.abc import Callable

from codedcast import events
from codedcast.coding.cache import CacheMap
from codedcast.coding.digest import digest
from codedcast.errors import CodedcastError, WireError
from codedcast.filesystem.folders import make_folder
from codedcast.values.names import check_client_name
from codedcast.values.units import parse_cache
from codedcast.wire import messages as wire
from codedcast.wire.validation import map_share
from codedcast_client.reception import Receiver
from codedcast_client.settings import Settings
from codedcast_client.store import CacheStore


class Dialogue:
    """`wire_count` gives the bytes read from all of this client's sockets so far."""

    def __init__(self, settings: Settings, wire_count: Callable[[], int]) -> None:
        self._settings = settings
        self._size = parse_cache(settings.cache)
        check_client_name(settings.name)
        make_folder(settings.out, "the output folder")
        self._store = CacheStore(settings.cache_dir)
        self._receiver = Receiver(self._store, settings.out, settings.name)
        self._wire_count = wire_count
        self._wire_mark = 0
        self._filling = True

    def hello(self) -> wire.Hello:
        store, settings, self._filling = self._store, self._settings, True
        if store.map is None:
            share, position = store.undescribed()
        else:
            fits = store.map.total_bytes <= self._budget(store.map)
            share, position = store.share_id if fits else None, store.stored_bytes
        return wire.Hello(
            protocol=wire.PROTOCOL,
            name=settings.name,
            cache=settings.cache,
            key=store.key,
            share=share,
            position=position,
            described=store.map is not None,
        )

    async def answer(self, message: wire.Incoming) -> wire.Control | None:
        match message:
            case wire.SignalData():
                await self._receiver.hear(message)
            case wire.CacheData():
                if not self._filling:
                    self._receiver.count_mending(len(message.data))
                elif message.offset > self._store.stored_bytes:
                    raise WireError("a part of the cache is missing")
                # Writing one frame takes less time than handing it to a thread.
                self._store.write(message.offset, message.data)
            case wire.Share():
                await asyncio.to_thread(self._adopt, message)
            case wire.PlacementEnd():
                return self._placed()
            case wire.Begin():
                await self._receiver.begin(message)
            case wire.End():
                mark, self._wire_mark = self._wire_mark, self._wire_count()
                return await self._receiver.end(self._wire_mark - mark)
            case wire.GiveUp():
                self._receiver.give_up()
            case wire.Audit():
                return await asyncio.to_thread(self._audit, message)
            case _:
                raise WireError(f"{type(message).__name__} was not expected")
        return None

    def close(self) -> None:
        self._receiver.close()
        self._store.close()

    def _budget(self, cache: CacheMap) -> int:
        return self._size.budget(len(cache.striping.by_size), sum(cache.striping.sizes))

    def _adopt(self, share: wire.Share) -> None:
        try:
            cache = map_share(share)
        except WireError as error:
            raise CodedcastError(f"refusing the server's placement: {error}") from None
        if cache.total_bytes > (budget := self._budget(cache)):
            raise CodedcastError(
                f"refusing the server's placement of {cache.total_bytes:,} bytes: it is beyond "
                f"the budget of {budget:,} bytes that a cache of {self._settings.cache} has"
            )
        self._store.adopt(share, cache)
        self._filling = True
        events.event("placement_begun", files=len(share.names), cache_bytes=cache.total_bytes)

    def _placed(self) -> wire.Placed:
        store = self._store
        if store.map is None or store.stored_bytes != store.map.total_bytes:
            raise WireError("the placement ended before the cache was full")
        self._filling = False
        if not self._receiver.unreported:
            self._wire_mark = self._wire_count()
        placed = wire.Placed(store.stored_bytes, self._budget(store.map), store.metadata_bytes)
        events.event("placed", cache_bytes=placed.cache_bytes, cache_budget=placed.cache_budget)
        return placed

    def _audit(self, audit: wire.Audit) -> wire.Digests:
        cache = self._store.map
        if cache is None or audit.stripe >= cache.striping.stripes:
            raise WireError("an audit is of a stripe that the cache does not have")
        digests = bytearray()
        for file in audit.files:
            if file >= len(cache.striping.sizes):
                raise WireError("an audit is of a file that the manifest does not have")
            start, length = cache.record(audit.stripe, file)
            record = memoryview(bytearray(length))
            self._store.read(file, [(start, record)])
            digests += digest(record)
        return wire.Digests(bytes(digests))
