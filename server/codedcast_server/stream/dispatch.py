"""What the connected clients want under the current placement, and the signals that serve it."""

import asyncio
from collections.abc import Callable, Collection, Set
from itertools import count

from codedcast.coding.striping import Stripe
from codedcast.errors import WireError
from codedcast.stream import spans
from codedcast.stream.scheduler import Scheduler
from codedcast.stream.wants import Signals, Urgency
from codedcast.wire import messages as wire
from codedcast.wire.frames import payload_bytes, span_frame
from codedcast_server import limits
from codedcast_server.channel.outbox import MOST_QUEUED_BYTES
from codedcast_server.channel.roster import Roster
from codedcast_server.channel.session import Session
from codedcast_server.errors import FileChangedError
from codedcast_server.model.placement import Placement
from codedcast_server.stream.sender import Sender

_MOST_SIGNAL_BYTES = 512 << 10
# While one waits for the link, the other reads and encodes.
_WORKERS = 2

# Is told a frame's signals, the clients that they served, and the bytes of its payload.
Count = Callable[[Signals, Collection[Session], int], object]


class Dispatcher:
    """For one placement. A client that it leaves out gets a number beyond its own."""

    def __init__(self, placement: Placement, sender: Sender) -> None:
        self.placement = placement
        self.is_current = True
        self._sender = sender
        self._library = library = placement.library
        scatter = placement.plan.allocation.scatter
        self.scheduler = Scheduler(scatter, library.striping.sizes, library.keys)
        self._numbers: dict[Session, int] = {}
        self._sessions: dict[int, Session] = {}
        self._relied: dict[Session, Set[int] | None] = {}
        self._wanted_as: dict[bytes, int] = {}
        self._sending: set[asyncio.Future[None]] = set()

    @property
    def most_bytes(self) -> int:
        return min(self._sender.link.frame_bytes, _MOST_SIGNAL_BYTES)

    def number(self, session: Session) -> int:
        """From 0. The scheduler is told how far the client's cache can be counted on by now."""
        if (number := self._numbers.get(session)) is None:
            if (number := self.placement.numbers.get(session.name, 0) - 1) < 0:
                free = (n for n in count(len(self.placement.caches)) if n not in self._sessions)
                number = next(free)
            self._numbers[session], self._sessions[number] = number, session
        is_placed = session.placement is self.placement and session.cache is not None
        unplaced = session.unplaced if is_placed else None
        if session not in self._relied or self._relied[session] is not unplaced:
            self._relied[session] = unplaced
            self.scheduler.rely(number, unplaced)
        return number

    def hear(self, session: Session, wants: wire.Wants) -> None:
        scheduler, client, changed = self.scheduler, self.number(session), self._library.changed
        room, gone = limits.MAX_WANTED_BYTES - scheduler.wanted_bytes(client), set[bytes]()
        for change in wants.changes:
            file = self._file_with(change.key)
            if isinstance(change, wire.Drop):
                if file is not None:
                    scheduler.drop(client, file, (change.start, change.end))
            elif file is None or file in changed:
                gone.add(change.key)
            elif isinstance(change, wire.Want):
                size = self._library.striping.sizes[file]
                for start, end in change.ranges:
                    if not start < end <= size:
                        raise WireError("a want is for bytes that a file does not have")
                    room -= end - start
                if room < 0:
                    raise WireError(f"a client may want {limits.MAX_WANTED_BYTES:,} bytes at once")
                # One who hears no multicast would need a copy of each whole frame that it is in.
                plain = change.plain or session.channel_problem is not None
                scheduler.want(client, file, change.ranges, change.urgency, plain)
            else:
                scheduler.hurry(client, file, (change.start, change.end), change.urgency)
        if gone and session.outbox.size > MOST_QUEUED_BYTES:
            raise WireError("it goes on asking, and does not read the answers")
        for key in gone:
            session.tell(wire.Gone(key, self._library.why_gone(key)))

    def _file_with(self, key: bytes) -> int | None:
        """When one of several equal files changes, the wants for them must move to another."""
        file = self._library.with_key(key)
        if file is not None and self._wanted_as.setdefault(key, file) != file:
            self._wanted_as[key] = file
            for session in self._numbers:
                if session.has_wanted:
                    self.forget(session)
        return file

    def enter(self, session: Session, stripes: Collection[Stripe]) -> None:
        """A round wants, for a client, what its cache lacks of these stripes."""
        client = self.number(session)
        for file, stripe in stripes:
            start, length = self._library.striping.extent(file, stripe)
            self.scheduler.want_lacking(client, file, (start, start + length))

    def forget(self, session: Session) -> None:
        """The client is to say again what it wants. That repairs whatever was lost on the way."""
        if session in self._numbers:
            self.scheduler.leave(self._numbers[session])
        session.tell(wire.WantAgain())

    def leave(self, session: Session) -> None:
        if (number := self._numbers.pop(session, None)) is not None:
            self.scheduler.leave(number)
            del self._sessions[number], self._relied[session]

    def absent(self, present: Callable[[Session], bool] = lambda _: True) -> set[int]:
        """Those who are not `present`, or have no room for another frame."""
        has_room = self._sender.channel.has_room
        return {n for s, n in self._numbers.items() if not (has_room(s) and present(s))}

    async def send(
        self, signals: Signals, urgency: Urgency, count: Count, also: Collection[Session] = ()
    ) -> None:
        """To the clients that they serve, and to those who `also` listen."""
        self._sending.add(sent := asyncio.get_running_loop().create_future())
        try:
            await self._send(signals, urgency, count, also)
        finally:
            self._sending.remove(sent)
            sent.set_result(None)

    async def until_sent(self) -> None:
        """Until all signals chosen so far are on the channel, as a round's blocks ride in any."""
        if self._sending:
            await asyncio.wait(set(self._sending))

    async def _send(
        self, signals: Signals, urgency: Urgency, count: Count, also: Collection[Session]
    ) -> None:
        def frames() -> list[bytes]:
            with library.reader() as read:
                encoded = spans.encode(signals, library.key, library.striping.sizes, read)
                return [span_frame(urgency, table, data) for table, data in encoded]

        library, served = self._library, [self._sessions[client] for client in signals.clients]
        try:
            made = await asyncio.to_thread(frames)
        except FileChangedError as error:
            key = library.key(file := library.index[error.name])
            for session in served if self.is_current else ():
                if library.with_key(key) == file:
                    session.tell(wire.Gone(key, str(error)))
                self.forget(session)
            return
        # A round's blocks may ride in it, and must not come before their announcement.
        may_ride = max(signals.counts) > 1 or len(served) > 1
        in_round = may_ride and any(session.seat and session.seat.wants for session in served)
        overtakes = urgency == Urgency.READER and not in_round
        for frame in made:
            await self._sender.send(frame, {*served, *also}, urgency, overtakes)
        count(signals, served, sum(map(payload_bytes, made)))


class Stream:
    """Serves readers and repairs for as long as the server runs, from placement to placement."""

    def __init__(self, roster: Roster, sender: Sender) -> None:
        self.sender = sender
        self._roster = roster
        self._changed = sender.channel.drained
        self._dispatcher: Dispatcher | None = None

    @property
    def dispatcher(self) -> Dispatcher | None:
        """Files have new numbers under a new placement, so each client then wants again."""
        placement, old = self._roster.placement, self._dispatcher
        if placement is not None and (old is None or old.placement is not placement):
            self._dispatcher = Dispatcher(placement, self.sender)
            if old is not None:
                old.is_current = False
            for session in self._roster.sessions.values():
                if session.has_wanted:
                    self._dispatcher.forget(session)
        return self._dispatcher

    def hear(self, session: Session, wants: wire.Wants) -> None:
        current, session.has_wanted = self.dispatcher, True
        if current is not None:
            current.hear(session, wants)
            self._changed.notify()

    def leave(self, session: Session) -> None:
        if self._dispatcher is not None:
            self._dispatcher.leave(session)

    async def run(self, count_reading: Count, count_repair: Count) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._follow_placements())
            for _ in range(_WORKERS):
                group.create_task(self._serve(Scheduler.for_readers, Urgency.READER, count_reading))
                group.create_task(self._serve(Scheduler.for_repairs, Urgency.JOB, count_repair))

    async def _follow_placements(self) -> None:
        while True:
            known = self.dispatcher and self.dispatcher.placement
            await self._roster.notifier.until(lambda: self._roster.placement is not known)  # noqa: B023

    async def _serve(
        self,
        take: Callable[[Scheduler, int, Set[int]], Signals | None],
        urgency: Urgency,
        count: Count,
    ) -> None:
        while True:
            now = self.dispatcher
            if now and (signals := take(now.scheduler, now.most_bytes, now.absent())):
                await now.send(signals, urgency, count)
            else:
                await self._changed.wait()
