"""The multicast channel: a broadcast crosses the network once, as datagrams to a group."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from codedcast.datagram.sender import Sender, Tell
from codedcast.wire.transport import Carried, Feedback, Joined
from codedcast_server.channel.broadcast import STALL_SECONDS, TICK_SECONDS, Broadcast, Channel
from codedcast_server.channel.link import Link
from codedcast_server.channel.membership import Membership
from codedcast_server.channel.outbox import Outbox
from codedcast_server.channel.outlet import Outlet
from codedcast_server.channel.session import Seat, Session
from codedcast_server.concurrency.waiting import Pulse

_ETHERNET_HEADER = 14
# Datagrams leave as soon as they have the link, so its usual lead would be one long burst.
_LEAD_SECONDS = 0.01
_JOIN_SECONDS = 1.0
_UNKNOWN_ROOM = 200_000


class MulticastChannel(Channel):
    is_shared = True

    def __init__(self, link: Link, patience: float, membership: Membership) -> None:
        super().__init__(link, patience)
        self._membership = membership

    def admit(self, session: Session, address: str) -> None:
        self._membership.admit(session, address)

    def hear(self, session: Session, message: Joined | Feedback) -> None:
        self._membership.hear(session, message)

    def open(self, seats: Sequence[Seat], is_waiting: Callable[[str], bool]) -> Broadcast:
        return _Multicast(self.link, seats, self.patience, is_waiting, self._membership)


class _Multicast(Broadcast):
    """Nothing is set up before the first frame, since many broadcasts have none."""

    _sender: Sender

    def __init__(
        self,
        link: Link,
        seats: Sequence[Seat],
        patience: float,
        is_waiting: Callable[[str], bool],
        membership: Membership,
    ) -> None:
        super().__init__(link, seats, patience, is_waiting)
        self._membership = membership
        self._by_name = {seat.session.name: seat for seat in seats}
        self._outlet_of: dict[Session, Outlet] = {}
        self._outlets: set[Outlet] = set()
        self._delayed = Outbox()
        self._news = asyncio.Event()
        self._progress = Pulse()
        self._work: asyncio.Task[None] | None = None
        for seat in seats:
            seat.channel = seat.session.channel

    @property
    def sent_bytes(self) -> int:
        return super().sent_bytes + sum(outlet.sent_bytes for outlet in self._outlets)

    @property
    def parity_bytes(self) -> int:
        return self._sender.parity_bytes if self._work else 0

    async def send(self, frame: bytes) -> None:
        if self._work is None:
            await self._start()
        await self._until(lambda: self._sender.has_room)
        self._sender.write(frame)
        self._earn_patience(len(frame))
        self._news.set()

    async def close(self) -> None:
        """Each client gets its `End` as soon as it has everything."""
        task = asyncio.current_task()
        try:
            # A server that is stopping does not wait for repairs.
            if self._work is not None and not (task and task.cancelling()):
                self._sender.finish()
                self._news.set()
                await self._until(lambda: not self._sender.listeners)
        finally:
            if self._work is not None:
                self._work.cancel()
                self._sender.close()
            for outlet in self._outlets:
                self._membership.close_outlet(outlet)
            await super().close()

    def hear(self, session: Session, feedback: Feedback) -> None:
        path = self._membership.members[session].path
        was_deaf = path.is_deaf
        self._sender.hear(session.name, feedback, time.monotonic())
        if path.is_deaf and not was_deaf:
            outlet, size = self._outlet_of[session], self._sender.tune.size
            self._membership.reroute(session, self._membership.likely_cause(session, outlet, size))
        elif was_deaf and not path.is_deaf:
            self._membership.reroute(session, None)
        self._news.set()

    async def _start(self) -> None:
        membership, link = self._membership, self._link
        everyone = [membership.members[seat.session] for seat in self._seats]
        await membership.pulse.until(lambda: all(m.joined for m in everyone), _JOIN_SECONDS)
        members = {s.session: m for s, m in zip(self._seats, everyone, strict=True) if s.listening}
        self._outlet_of = membership.open_outlets(list(members))
        self._outlets = set(self._outlet_of.values())
        sizes = [outlet.group.datagram_bytes(outlet.interface.mtu) for outlet in self._outlets]
        sizes += (
            m.group.datagram_bytes(m.joined.mtu) for m in everyone if m.joined and m.joined.mtu
        )
        size = min(sizes, default=512)
        paths = {session.name: member.path for session, member in members.items()}
        # A repair crosses the delay once more than its block did.
        in_flight = link.in_flight if link.rate is None else int(2 * link.rate * link.delay)
        in_flight = min(in_flight, link.in_flight)
        self._sender = Sender(paths, size, link.rate, in_flight, time.monotonic())
        for session, member in members.items():
            # The kernel charges a socket about twice a datagram's size.
            room = member.joined.room if member.joined else 0
            member.path.room = max(8, (room or _UNKNOWN_ROOM) // (2 * max(size, 1024)))
            member.broadcast = self
            session.notify(self._sender.tune)
        self._work = asyncio.create_task(self._run())
        self._work.add_done_callback(lambda _: self._progress.beat())

    async def _until(self, condition: Callable[[], bool]) -> None:
        work = self._work
        assert work is not None
        await self._progress.until(lambda: work.done() or condition())
        if work.done():
            work.result()

    async def _run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for job in (self._pump(), self._judge(), self._delayed.drain(self._transmit)):
                group.create_task(job)

    async def _pump(self) -> None:
        sender, link = self._sender, self._link
        while True:
            self._news.clear()
            for name in sender.served():
                self._release(self._by_name[name])
            step = sender.pull(time.monotonic()) if sender.listeners else None
            if sender.has_room:
                self._progress.beat()
            if step is None:
                wait = sender.deadline - time.monotonic() if sender.listeners else math.inf
                with suppress(TimeoutError):
                    async with asyncio.timeout(None if wait == math.inf else max(wait, 0.001)):
                        await self._news.wait()
            elif isinstance(step, Tell):
                await self._tell(self._by_name[step.client], step)
            else:
                headers = max(o.group.header_bytes for o in self._outlets) + _ETHERNET_HEADER
                await link.carry(len(step) + len(step) // sender.tune.size * headers, _LEAD_SECONDS)
                if link.delay:
                    self._delayed.put(bytes(step), time.monotonic() + link.delay)
                else:
                    await self._transmit(step)
                sender.departed(time.monotonic())
                await asyncio.sleep(0)

    async def _tell(self, seat: Seat, step: Tell) -> None:
        if isinstance(step.message, Carried):
            seat.channel = "websocket"
            await self._link.carry(len(step.message.data), _LEAD_SECONDS)
        if seat.listening:
            seat.session.notify(step.message)

    async def _transmit(self, batch: bytes | memoryview) -> None:
        for outlet in self._outlets:
            await outlet.send(memoryview(batch), self._sender.tune.size)

    async def _judge(self) -> None:
        """Charge each tick to those who hold up a client that waits, or who say nothing."""
        sender, longest_silence = self._sender, STALL_SECONDS + 2 * self._link.delay
        while True:
            await asyncio.sleep(TICK_SECONDS)
            laggards, now = set(sender.laggards()), time.monotonic()
            starving = any(
                (sender.keeps_up(name) if name in sender.listeners else seat.finished)
                and name not in laggards
                and self._is_waiting(name)
                for name, seat in self._by_name.items()
            )
            for name, listener in list(sender.listeners.items()):
                seat = self._by_name[name]
                if name in laggards and (starving or now - listener.spoke_at > longest_silence):
                    self._spend_patience(seat, TICK_SECONDS)
                if not seat.listening:
                    self._release(seat)

    def _release(self, seat: Seat) -> None:
        if self._work and (listener := self._sender.listeners.pop(seat.session.name, None)):
            if listener.count:
                seat.loss = seat.session.loss = listener.lost / listener.count
            member = self._membership.members[seat.session]
            if member.broadcast is self:
                member.broadcast = None
            self._news.set()
        super()._release(seat)
