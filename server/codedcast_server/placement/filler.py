"""Bring one client's cache from what it holds to what is planned, for the bytes that differ."""

import asyncio
import time
from array import array
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf

from codedcast import events
from codedcast.coding.blobs import Blob
from codedcast.errors import WireError
from codedcast.limits import MAX_FILES
from codedcast.stream.wants import Urgency
from codedcast.values.hours import Hours
from codedcast.wire import inventory
from codedcast.wire import messages as wire
from codedcast.wire.frames import cache_frames
from codedcast_server.channel.session import Session
from codedcast_server.metrics import Metrics
from codedcast_server.model.placement import Placement
from codedcast_server.stream.sender import Alone, Sender

# Each encoder has buffers of its own, so only a few work at once, and they take turns.
_AT_ONCE = 4
_TURN_SECONDS = 2.0
# The encoder's thread waits for the GIL at each batch that it hands over.
_BATCH_BYTES, _BATCH_FRAMES = 2 << 20, 256
# Stands for the file of the blob that tied files share.
TIED = -1


class Fill:
    """The blobs that a cache lacks, in order. There can be very many, so each is three numbers."""

    def __init__(self, session: Session, placement: Placement) -> None:
        self.session = session
        self.placement = placement
        self.plan = placement.cache_plan(session.name)
        pieces = [str(size) for size in self.plan.cut.sizes]
        self.share = wire.Share(pieces, list(self.plan.holdings.items()), self.plan.column)
        planned = self.plan.lengths()
        self.inventory = inventory.pack(planned)
        self.cache_bytes = sum(planned.values())
        self.lacking_bytes = self.sent_bytes = self.resumed_at = self.done = 0
        self.trims = b""
        # A scattered blob crosses its file many times, in several turns, so the backend keeps that.
        self.kept: object = None
        # Files that a round must not rely on this cache for, until all is there.
        self.unplaced: set[int] = set()
        self._files, self._kinds, self._positions = array("q"), array("b"), array("q")

    def compare(self, entries: bytes) -> None:
        """Work out what to drop and what to send, for a cache with this inventory."""
        del self._files[:], self._kinds[:], self._positions[:]
        self.lacking_bytes, self.done, self.trims = 0, 0, b""
        if entries == self.inventory:
            return
        held, planned = inventory.unpack(entries), inventory.unpack(self.inventory)
        longer = (blob for blob, length in held.items() if length > planned.get(blob, 0))
        self.trims = inventory.pack({blob: planned.get(blob, 0) for blob in longer})
        for blob in self.plan.blobs():
            if (position := held.get(blob.id, 0)) >= blob.length:
                continue
            file = TIED if blob is self.plan.tied else blob.files[0]
            self.unplaced.update(self.plan.layout.striping.filled if file == TIED else (file,))
            if planned.pop(blob.id, None) is not None:
                self._files.append(file)
                self._kinds.append(blob.is_rest)
                self._positions.append(position)
                self.lacking_bytes += blob.length - position

    def lacking(self) -> Iterator[tuple[int, int, Blob, int]]:
        """The place of each blob that is not yet sent, its file, itself and where it goes on."""
        for place in range(self.done, len(self._files)):
            file, plan = self._files[place], self.plan
            find = plan.rest if self._kinds[place] else plan.held
            blob = plan.tied if file == TIED else find(file)
            assert blob is not None
            yield place, file, blob, self._positions[place]

    def note_sent(self, place: int, size: int) -> None:
        self.done = place
        self._positions[place] += size
        self.lacking_bytes -= size
        self.sent_bytes += size
        self.session.position += size


class Filler:
    def __init__(self, sender: Sender, metrics: Metrics, hours: Hours | None) -> None:
        self._hours = hours
        self._sender = sender
        self._metrics = metrics
        self._turns = asyncio.Semaphore(_AT_ONCE)
        # Comparing is all Python, and takes memory for every file, so it is done one at a time.
        self._comparing = asyncio.Lock()

    @property
    def may_send(self) -> bool:
        """Whether it is off-peak now, or there are no such hours."""
        now = time.localtime()
        return self._hours is None or self._hours.include(now.tm_hour, now.tm_min)

    async def begin(self, session: Session, placement: Placement) -> Fill:
        """Tell the client its part, and what to drop."""
        async with self._comparing:
            fill = await asyncio.to_thread(Fill, session, placement)
        if session.share is None:
            known = {inventory.summary(entries): entries for entries in (b"", fill.inventory)}
            session.inventory = known.get(session.hello.summary)
        await self.take_stock(fill)
        fill.resumed_at = session.position
        if session.share != fill.share:
            session.share = fill.share
            session.tell(fill.share)
        sizes = placement.library.striping.sizes
        files = len(sizes) - sizes.count(0)
        session.tell(wire.Quota(files, placement.library_bytes, fill.cache_bytes, fill.trims))
        session.cache, session.placed = fill.plan, None
        return fill

    async def take_stock(self, fill: Fill) -> None:
        """Until the fill has ended, only the client knows its inventory."""
        session = fill.session
        entries, session.inventory = session.inventory, None
        if entries is None:
            entries, more = b"", True
            while more:
                survey = wire.Survey(len(entries) // inventory.ENTRY_BYTES)
                page = await session.ask(survey, wire.Inventory)
                entries, more = entries + page.entries, page.more
                if (more and not page.entries) or survey.start > 4 * MAX_FILES:
                    raise WireError("an inventory does not end")
        async with self._comparing:
            await asyncio.to_thread(fill.compare, entries)
        session.cache_bytes = fill.cache_bytes
        session.position = fill.cache_bytes - fill.lacking_bytes

    async def send(self, fill: Fill, is_outdated: Callable[[], bool]) -> None:
        """Return early, with the cache unfinished, at a new placement or the peak's beginning."""

        def outdated() -> bool:
            return is_outdated() or not self.may_send

        sender, places, end = self._sender, deque[int](), inf

        def count(size: int) -> None:
            nonlocal end
            end = min(end, time.monotonic() + _TURN_SECONDS)
            fill.note_sent(places.popleft(), size)
            self._metrics.placement_bytes.inc(size)

        link = sender.placement_link
        waiting = Alone(sender.channel, link, fill.session, outdated, sender.note_placement)
        in_turn = replace(waiting, stop=lambda: outdated() or time.monotonic() > end)
        while fill.lacking_bytes and not outdated():
            await waiting.wait_for_room()
            async with self._turns:
                places, end = deque(), inf
                await sender.play(self._batches(fill, places), in_turn, Urgency.PLACEMENT, count)

    async def end(self, fill: Fill) -> None:
        session, fill.kept = fill.session, None
        session.placed = await session.ask(wire.PlacementEnd(), wire.Placed)
        session.placement, session.inventory = fill.placement, fill.inventory
        session.unplaced = frozenset()
        resumed = fill.resumed_at or None
        events.event("placed", client=session.name, sent_bytes=fill.sent_bytes, resumed_at=resumed)

    def _batches(self, fill: Fill, places: deque[int]) -> Iterator[list[bytes]]:
        """`places` gets the place of each frame's blob."""
        frames, size, frame_bytes = list[bytes](), 0, self._sender.placement_link.frame_bytes
        library = fill.placement.library
        with library.reader() as read:
            for place, file, blob, position in fill.lacking():
                if fill.plan.column:
                    fill.kept = library.backend.keep(library.names[file])
                for offset, data in blob.stream(read, position):
                    frames += (made := cache_frames(blob.id, offset, data, frame_bytes))
                    places.extend([place] * len(made))
                    size += len(data)
                    if size >= _BATCH_BYTES or len(frames) >= _BATCH_FRAMES:
                        yield frames
                        frames, size = [], 0
        yield frames
