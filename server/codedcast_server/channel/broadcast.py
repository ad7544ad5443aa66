"""The broadcast: a frame is charged once and handed to every listener.

The link goes at the pace of its slowest listener, but only for so long. A round needs little
more of it than `send` and `close`, so real multicast could stand in its place.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from codedcast import events
from codedcast.wire.frames import MAX_BODY
from codedcast.wire.messages import End
from codedcast_server.channel.link import Link
from codedcast_server.channel.session import Session
from codedcast_server.state.reports import RequestReport

QUEUED_BYTES = 4 * MAX_BODY
# A listener earns patience for the time that a frame takes to reach everyone at this rate, so
# that on a busy machine the slowest of several quick clients is not left behind.
_BRISK_RATE = 200e6
_STALL_SECONDS = 0.5
_TICK_SECONDS = 0.05


@dataclass(eq=False)
class Seat:
    """A client's part in a round. An idle client has no `request`."""

    session: Session
    round: int
    request: RequestReport | None
    patience: float
    listening: bool = True
    left_behind: bool = False
    finished: bool = False


class Multicast:
    """`is_waiting` says whether a client wants a file, in this round or a later one."""

    def __init__(
        self, link: Link, seats: Sequence[Seat], patience: float, is_waiting: Callable[[str], bool]
    ) -> None:
        self._link = link
        self._seats = seats
        self._patience = patience
        self._is_waiting = is_waiting
        self._room = link.in_flight + QUEUED_BYTES

    @property
    def has_audience(self) -> bool:
        """Whether anyone who asked for a file still listens."""
        return any(seat.listening and seat.request for seat in self._seats)

    async def send(self, frame: bytes) -> None:
        for seat in self._seats:
            while self._is_full(seat):
                await self._wait_for(seat)
        due = await self._link.carry(len(frame))
        earned = len(frame) * len(self._seats) / _BRISK_RATE
        for seat in self._seats:
            if seat.listening:
                seat.session.outbox.put(frame, due)
                seat.patience = min(seat.patience + earned, self._patience)

    def close(self) -> None:
        for seat in self._seats:
            _release(seat)

    def _is_full(self, seat: Seat) -> bool:
        return seat.listening and seat.session.outbox.size >= self._room

    async def _wait_for(self, slowest: Seat) -> None:
        began = time.monotonic()
        await slowest.session.outbox.until_below(self._room, _TICK_SECONDS)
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
            if to_blame and (starving or outbox.blocked_seconds > _STALL_SECONDS):
                seat.patience -= waited
                if seat.patience <= 0 and seat.listening:
                    seat.left_behind = True
                    events.warning("left_behind", client=seat.session.name, round=seat.round)
                    _release(seat)


def _release(seat: Seat) -> None:
    if seat.listening:
        seat.listening = False
        seat.session.tell(End())
