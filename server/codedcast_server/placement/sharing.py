"""Fill several caches at once, on a channel that sends a frame once however many listen.

Stripes cross whole, and each client makes its own records of them. It is only a head start: a
client that falls behind, and whatever is cheaper to send singly, are left to `filler`.
"""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

from msgspec.structs import replace

from codedcast.coding.rounds import Round, plan_whole
from codedcast.coding.striping import Stripe
from codedcast.coding.tied import TiedBlob, filling_order
from codedcast.stream.wants import Urgency
from codedcast.wire.messages import Begin, Report
from codedcast_server.channel.broadcast import Broadcast
from codedcast_server.channel.roster import Roster
from codedcast_server.channel.session import Seat
from codedcast_server.errors import FileChangedError
from codedcast_server.metrics import Metrics
from codedcast_server.model.placement import Placement
from codedcast_server.placement.filler import TIED, Fill
from codedcast_server.stream.announcing import framed
from codedcast_server.stream.sender import Sender

# One broadcast has at most so much, which bounds its announcement.
_MOST_STRIPES = 2_000

# Stripes in the order in which they are sent, each with the clients that need it.
Batch = list[tuple[Stripe, list[int]]]


class SharedFiller:
    def __init__(self, sender: Sender, roster: Roster, metrics: Metrics, patience: float) -> None:
        self._sender = sender
        self._channel = sender.channel
        self._link = sender.placement_link
        self._patience = patience
        self._roster = roster
        self._metrics = metrics
        self._waiting: list[Fill] = []
        self._taking_part: list[Fill] = []

    async def take_part(self, fill: Fill) -> bool:
        """Until the others are done too. Say whether the client may have got anything."""
        if not self._channel.is_shared or not fill.lacking_bytes:
            return False
        session, notifier, seated = fill.session, self._roster.notifier, False
        self._waiting.append(fill)
        notifier.notify()
        try:
            while True:
                await notifier.until(lambda: session.seat or not self._has(fill))
                if (seat := session.seat) is None:
                    return seated
                await session.answer(Report)
                seated, seat.listening, seat.finished, session.seat = True, False, True, None
                notifier.notify()
        finally:
            for fills in self._waiting, self._taking_part:
                if fill in fills:
                    fills.remove(fill)

    async def run(self) -> None:
        roster = self._roster
        while True:
            await roster.notifier.until(lambda: self._waiting)
            while not self._all_came() and await self._another_comes():
                pass
            placement = roster.placement
            self._taking_part = [fill for fill in self._waiting if fill.placement is placement]
            self._waiting = []
            if placement is not None and len(self._taking_part) > 1:
                # Filling singly meets the changed file too, and names it.
                with suppress(FileChangedError):
                    await self._share(placement)
            self._taking_part = []
            roster.notifier.notify()

    def _has(self, fill: Fill) -> bool:
        return fill in self._waiting or fill in self._taking_part

    def _all_came(self) -> bool:
        roster, came = self._roster, {fill.session for fill in self._waiting}
        caches = roster.placement.caches if roster.placement else {}
        return all(
            session in came or session.placement is roster.placement or session.state == "blocked"
            for name, session in roster.sessions.items()
            if name in caches
        )

    async def _another_comes(self) -> bool:
        count = len(self._waiting)
        return await self._roster.notifier.until(
            lambda: len(self._waiting) > count or self._all_came(), self._patience
        )

    async def _share(self, placement: Placement) -> None:
        for batch in await asyncio.to_thread(lambda: list(_batches(self._taking_part[:]))):
            if self._roster.placement is not placement or len(self._taking_part) < 2:
                return
            round_, begins = await asyncio.to_thread(_announce, self._taking_part[:], batch)
            fills = [fill for fill in begins if fill in self._taking_part]
            seats = [Seat(fill.session, 0, wants=True) for fill in fills]
            broadcast = Broadcast(self._channel, seats, self._link, self._patience)
            for fill, seat in zip(fills, seats, strict=True):
                fill.session.seat = seat
                fill.session.tell(begins[fill])
            self._roster.notifier.notify()
            try:
                frames = framed(placement.library, round_, self._link.frame_bytes)
                count = self._metrics.placement_bytes.inc
                await self._sender.play(frames, broadcast, Urgency.PLACEMENT, count)
            finally:
                await broadcast.close()
                self._sender.note_placement(broadcast.sent_bytes, broadcast.parity_bytes)
                await self._await_reports(seats)

    async def _await_reports(self, seats: list[Seat]) -> None:
        await self._roster.notifier.until(
            lambda: all(seat.finished or seat.left_behind for seat in seats), self._patience
        )
        slow = {seat.session for seat in seats if seat.left_behind or not seat.finished}
        self._taking_part = [fill for fill in self._taking_part if fill.session not in slow]


def _batches(fills: list[Fill]) -> Iterator[Batch]:
    """Of the files of which the clients together lack more than the whole."""
    if not fills:
        return
    striping = fills[0].plan.layout.striping
    needed: Counter[int] = Counter()
    askers: dict[int, list[int]] = defaultdict(list)
    for fill in fills:
        for _, file, blob, position in fill.lacking():
            if not position and (file != TIED or isinstance(blob, TiedBlob)):
                needed[file] += blob.length
                if fill.plan.client not in askers[file]:
                    askers[file].append(fill.plan.client)

    if needed.pop(TIED, 0) > sum(striping.sizes[file] for file in striping.filled):
        holes = max(max(fill.plan.holdings.values(), default=0) for fill in fills)
        order = filling_order(striping, holes)
        each = max(1, _MOST_STRIPES // len(order))
        for first in range(0, striping.common or 0, each):
            stripes = range(first, striping.common or 0)[:each]
            yield [(Stripe(file, stripe), askers[TIED]) for stripe in stripes for file in order]
    batch: Batch = []
    for file in sorted(file for file, size in needed.items() if size > striping.sizes[file]):
        # Under `scatter` a client needs all of a file in one broadcast.
        if fills[0].plan.column and len(batch) + striping.count(file) > _MOST_STRIPES:
            if striping.count(file) > _MOST_STRIPES:
                continue
            yield batch
            batch = []
        for stripe in range(striping.count(file)):
            batch.append((Stripe(file, stripe), askers[file]))
            if len(batch) == _MOST_STRIPES:
                yield batch
                batch = []
    if batch:
        yield batch


def _announce(fills: list[Fill], batch: Batch) -> tuple[Round, dict[Fill, Begin]]:
    round_, begins = plan_whole(fills[0].plan.layout.striping, batch), {}
    for fill in fills:
        if files := sorted({file for (file, _), clients in batch if fill.plan.client in clients}):
            keys = [fill.placement.library.key(file) for file in files]
            guide = fill.plan.guide(round_, files)[0]
            if fill.plan.column:
                pairs = zip(guide.sources, map(fill.plan.held, files), strict=True)
                sources = [replace(s, stride=blob.length if blob else 0) for s, blob in pairs]
                guide = replace(guide, sources=sources)
            begins[fill] = Begin(0, [], guide, keys, filling=True)
    return round_, begins
