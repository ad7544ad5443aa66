"""Keep one gateway's catalogue the same as the library of the placement that its client has."""

import asyncio
from functools import partial

from codedcast.coding.blobs import CachePlan
from codedcast.stream.catalogue_sync import Copy
from codedcast.wire.messages import CatalogueChanges
from codedcast_server.channel.session import Session
from codedcast_server.concurrency.waiting import Notifier
from codedcast_server.model.placement import Placement

# More than the filling of a cache keeps queued, or the catalogue would wait for its end.
_QUEUED_BYTES = 2 << 20


class CatalogueFeed:
    def __init__(self, session: Session, in_flight: int) -> None:
        self._session = session
        self._room = in_flight + _QUEUED_BYTES
        self._next: tuple[Placement, CachePlan | None] | None = None
        self._changed = Notifier()

    def follow(self, placement: Placement, cache: CachePlan | None) -> None:
        """Call it once the client has been told its share, to which the files' sources refer."""
        if self._session.hello.catalogue is not None:
            self._next = placement, cache
            self._changed.notify()

    async def until_sent(self) -> None:
        """A gateway with an older catalogue would fetch what its cache now holds."""
        await self._changed.until(lambda: self._next is None)

    async def run(self) -> None:
        """A client without a gateway is sent nothing."""
        if (summary := self._session.hello.catalogue) is None:
            return
        copy = Copy(summary)
        while await self._changed.until(lambda: self._next):
            assert self._next is not None
            await self._send(copy, *(sent := self._next))
            if self._next is sent:
                self._next = None
                self._changed.notify()

    async def _send(self, copy: Copy, placement: Placement, cache: CachePlan | None) -> None:
        buckets = await asyncio.to_thread(lambda: placement.buckets)
        pages = copy.changes(buckets, partial(placement.describe, cache=cache))
        while page := await asyncio.to_thread(next, pages, None):
            await self._session.outbox.until_below(self._room)
            self._session.tell(CatalogueChanges(page, more=True))
        self._session.tell(CatalogueChanges({}))
