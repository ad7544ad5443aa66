"""A channel and its broadcasts, and the plain way to carry them: a copy on every websocket.

A broadcast goes at the pace of its slowest listener, but only for as long as that one's patience
lasts.
"""

import time
from collections.abc import Callable, Sequence

from codedcast import events
from codedcast.errors import WireError
from codedcast.wire.frames import MAX_BODY
from codedcast.wire.messages import End
from codedcast.wire.transport import Feedback, Joined
from codedcast_server.channel.link import Link
from codedcast_server.channel.session import Seat, Session

QUEUED_BYTES = 4 * MAX_BODY
STALL_SECONDS = 0.5
TICK_SECONDS = 0.05
# A listener earns patience for the time that a frame takes to reach everyone at this rate, so
# that on a busy machine the slowest of several quick clients is not left behind.
_BRISK_RATE = 200e6


class Broadcast:
    """A frame is charged to the link once, and put in every listener's outbox.

    `is_waiting` says whether a client wants a file, in this round or a later one.
    """

    def __init__(
        self,
        link: Link,
        seats: Sequence[Seat],
        patience: float,
        is_waiting: Callable[[str], bool],
    ) -> None:
        self._link = link
        self._seats = seats
        self._patience = patience
        self._is_waiting = is_waiting
        self._room = link.in_flight + QUEUED_BYTES
        self._sent_before = sum(seat.session.outbox.sent for seat in seats)
        for seat in seats:
            seat.patience = patience

    @property
    def has_audience(self) -> bool:
        """Whether anyone who wants it still listens."""
        return any(seat.listening and seat.wants for seat in self._seats)

    @property
    def sent_bytes(self) -> int:
        """All that sockets have taken for these clients since it was opened, repairs included."""
        return sum(seat.session.outbox.sent for seat in self._seats) - self._sent_before

    @property
    def parity_bytes(self) -> int:
        return 0

    async def send(self, frame: bytes) -> None:
        for seat in self._seats:
            while self._is_full(seat):
                await self._wait_for(seat)
        due = await self._link.carry(len(frame))
        for seat in self._seats:
            if seat.listening:
                seat.session.outbox.put(frame, due)
        self._earn_patience(len(frame))

    async def close(self) -> None:
        for seat in self._seats:
            self._release(seat)

    def _is_full(self, seat: Seat) -> bool:
        return seat.listening and seat.session.outbox.size >= self._room

    async def _wait_for(self, slowest: Seat) -> None:
        began = time.monotonic()
        await slowest.session.outbox.until_below(self._room, TICK_SECONDS)
        waited = time.monotonic() - began
        starving = any(
            seat.listening
            and seat is not slowest
            and seat.session.outbox.keeps_up
            and self._is_waiting(seat.session.name)
            for seat in self._seats
        )
        for seat in self._seats:
            outbox = seat.session.outbox
            to_blame = (seat is slowest or self._is_full(seat)) and not outbox.keeps_up
            if to_blame and (starving or outbox.blocked_seconds > STALL_SECONDS):
                self._spend_patience(seat, waited)

    def _earn_patience(self, size: int) -> None:
        earned = size * len(self._seats) / _BRISK_RATE
        for seat in self._seats:
            if seat.listening:
                seat.patience = min(seat.patience + earned, self._patience)

    def _spend_patience(self, seat: Seat, seconds: float) -> None:
        seat.patience -= seconds
        if seat.patience <= 0 and seat.listening:
            seat.left_behind = True
            events.warning("left_behind", client=seat.session.name, round=seat.round)
            self._release(seat)

    def _release(self, seat: Seat) -> None:
        if seat.listening:
            seat.listening = False
            seat.session.tell(End())


class Channel:
    """The websocket channel. One that `is_shared` sends a frame once, however many listen."""

    is_shared = False

    def __init__(self, link: Link, patience: float) -> None:
        self.link = link
        self.patience = patience

    def admit(self, session: Session, address: str) -> None:
        """A client has connected to this `address` of the server."""

    def hear(self, session: Session, message: Joined | Feedback) -> None:
        raise WireError(f"{type(message).__name__} came, but the server does not multicast")

    def open(self, seats: Sequence[Seat], is_waiting: Callable[[str], bool]) -> Broadcast:
        return Broadcast(self.link, seats, self.patience, is_waiting)
