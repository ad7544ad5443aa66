"""Fill one client's cache, from wherever it stopped."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import aclosing

from codedcast import events
from codedcast.coding.cache import CacheEncoder, CacheMap
from codedcast.wire import messages as wire
from codedcast.wire.frames import cache_frames, payload_bytes
from codedcast.wire.validation import share_id
from codedcast_server.channel.link import Link
from codedcast_server.channel.session import Session
from codedcast_server.concurrency.waiting import one_ahead
from codedcast_server.metrics import Metrics
from codedcast_server.model.placement import Placement

# Each encoder has buffers of its own, so only a few work at once, and they take turns.
_AT_ONCE = 4
_TURN_SECONDS = 2.0
_QUEUED_BYTES = 1 << 20


class Filler:
    def __init__(self, link: Link, metrics: Metrics) -> None:
        self._link = link
        self._metrics = metrics
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._room = link.in_flight + _QUEUED_BYTES

    async def fill(
        self, session: Session, placement: Placement, outdated: Callable[[], bool]
    ) -> None:
        """Return early, with the cache unfinished, once the placement is `outdated`."""
        cache, share, identity = await asyncio.to_thread(_prepare, placement, session.name)
        if session.share != identity:
            session.share, session.position, session.described = identity, 0, False
        if not session.described:
            session.tell(share)
            session.described = True
        session.cache = cache
        session.position = start = min(session.position, cache.total_bytes)
        while session.position < cache.total_bytes:
            await session.outbox.until_below(self._room)
            async with self._turns:
                if outdated():
                    return
                await self._take_turn(session, placement, cache)
        session.placed = await session.ask(wire.PlacementEnd(), wire.Placed)
        session.placement = placement
        sent = session.position - start
        events.event("placed", client=session.name, sent_bytes=sent, resumed_at=start or None)

    async def _take_turn(self, session: Session, placement: Placement, cache: CacheMap) -> None:
        def batches(position: int) -> Iterator[list[bytes]]:
            with placement.library.reader() as read:
                for offset, data in CacheEncoder(cache, read).stream(position):
                    yield cache_frames(offset, data, self._link.frame_bytes)

        end = time.monotonic() + _TURN_SECONDS
        async with aclosing(one_ahead(batches(session.position))) as made:
            async for frames in made:
                for frame in frames:
                    if not await session.outbox.until_below(self._room, end - time.monotonic()):
                        return
                    session.outbox.put(frame, await self._link.carry(len(frame)))
                    session.position += payload_bytes(frame)
                    self._metrics.placement_bytes.inc(payload_bytes(frame))
                    if time.monotonic() > end:
                        return


def _prepare(placement: Placement, client: str) -> tuple[CacheMap, wire.Share, str]:
    cache = placement.cache_map(client)
    share = placement.share(cache)
    return cache, share, share_id(share)
