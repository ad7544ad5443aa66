"""The way of every frame to the channel: wait for room at its listeners, and then for its turn."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from codedcast.stream.turns import Turns
from codedcast.stream.wants import Urgency
from codedcast.wire.frames import payload_bytes
from codedcast_server.channel.channel import Channel
from codedcast_server.channel.link import Link
from codedcast_server.channel.session import Session
from codedcast_server.concurrency.waiting import one_ahead

_TICK_SECONDS = 0.05


class Audience(Protocol):
    """A broadcast's listeners, or one client `Alone`."""

    @property
    def has_audience(self) -> bool: ...

    async def wait_for_room(self) -> None: ...

    async def send(self, frame: bytes) -> None: ...


@dataclass(frozen=True)
class Alone:
    """One client, over its own websocket, until `stop` holds. `on_sent` is told each length."""

    channel: Channel
    link: Link
    session: Session
    stop: Callable[[], object] = lambda: False
    on_sent: Callable[[int], object] = lambda _: None

    @property
    def has_audience(self) -> bool:
        return not self.stop()

    async def wait_for_room(self) -> None:
        outbox, room = self.session.outbox, self.link.in_flight + (1 << 20)
        while not await outbox.until_below(room, _TICK_SECONDS) and not self.stop():
            pass
        # On multicast a client reads its websocket at once, and says itself what it has taken.
        has_room = partial(self.channel.has_room, self.session)
        while not await self.channel.drained.until(has_room, _TICK_SECONDS) and not self.stop():
            pass

    async def send(self, frame: bytes) -> None:
        await self.channel.send(frame, [self.session], self.link, direct=True)
        self.on_sent(len(frame))


class _Gate:
    """Lets one sender at a time onto a link, in the order of `Turns`."""

    def __init__(self) -> None:
        self._turns: Turns[asyncio.Future[None]] = Turns()
        self._taken = False

    @asynccontextmanager
    async def turn(self, urgency: Urgency) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        if self._taken:
            self._turns.ask(granted := loop.create_future(), urgency)
            try:
                await granted
            except asyncio.CancelledError:
                if not granted.cancelled():
                    self._pass_on()
                raise
        self._taken = True
        try:
            yield
        finally:
            # Not at once: this sender may have another frame ready, which is to compete too.
            loop.call_soon(self._pass_on)

    def _pass_on(self) -> None:
        while (granted := self._turns.next()) is not None and granted.cancelled():
            pass
        self._taken = granted is not None
        if granted is not None:
            granted.set_result(None)


class Sender:
    """With a rate for either, placement has an emulated link of its own, and so its own turns."""

    def __init__(self, channel: Channel, placement_link: Link) -> None:
        self.channel = channel
        self.link = link = channel.link
        self.placement_link = placement_link
        self._placement_bytes = (0, 0)
        self._gate = _Gate()
        self._placement_gate = _Gate() if link.rate or placement_link.rate else self._gate

    @property
    def delivery_bytes(self) -> tuple[int, int]:
        """All that has left the server but for placement, and the parities among that."""
        sent, parity = self._placement_bytes
        return self.channel.sent_bytes - sent, self.channel.parity_bytes - parity

    def note_placement(self, sent: int, parity: int = 0) -> None:
        self._placement_bytes = self._placement_bytes[0] + sent, self._placement_bytes[1] + parity

    async def send(
        self, frame: bytes, to: Collection[Session], urgency: Urgency, overtakes: bool
    ) -> None:
        """A frame of signals that were chosen for clients who had room.

        It spares the group one that is for a single client, unless that is to try to hear it.
        """
        direct = len(to) == 1 and not any(session.channel_problem for session in to)
        async with self._gate.turn(urgency):
            await self.channel.send(frame, to, self.link, overtakes, direct)

    async def play(
        self,
        batches: Iterator[list[bytes]],
        audience: Audience,
        urgency: Urgency,
        count: Callable[[int], object],
    ) -> None:
        """Frames that are fixed in advance, and made in a thread. `count` is told each payload."""
        gate = self._placement_gate if urgency == Urgency.PLACEMENT else self._gate
        async with aclosing(one_ahead(batches)) as made:
            async for frames in made:
                for frame in frames:
                    await audience.wait_for_room()
                    async with gate.turn(urgency):
                        if not audience.has_audience:
                            return
                        await audience.send(frame)
                    count(payload_bytes(frame))
