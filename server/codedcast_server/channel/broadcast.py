"""Frames for a fixed audience, at the pace of its slowest while that one's patience lasts."""

import asyncio
import time
from collections.abc import Callable, Sequence
from functools import partial

from codedcast import events
from codedcast.datagram.congestion import BRISK_RATE
from codedcast.wire.frames import PacedFrame
from codedcast.wire.messages import Control, End
from codedcast_server.channel.channel import QUEUED_BYTES, Channel
from codedcast_server.channel.link import Link
from codedcast_server.channel.session import Seat, Session

_TICK_SECONDS = 0.05
# A seat that wants nothing is never waited for. It may fall so much further behind instead, so
# that a short pause does not lose it.
_IDLE_BYTES = 3 * QUEUED_BYTES


class Broadcast:
    """A seat listens until it is told `End`, as it is at once when it is left behind.

    One that wants nothing overhears the frames only on the websocket channel. On a shared one it
    would have to be waited for, or sent copies. Frames may also be sent to the `listeners`
    straight on the channel, each after `wait_for_room`.
    """

    def __init__(
        self, channel: Channel, seats: Sequence[Seat], link: Link, patience: float
    ) -> None:
        self._channel = channel
        self._seats = seats
        self._link = link
        self._patience = patience
        self._carried = link.carried
        self._sent_before = self._count_sent()
        self._parity_before = channel.parity_bytes
        self._hearing_before = [channel.hearing(seat.session) for seat in seats]
        for seat in seats:
            seat.patience, seat.channel = patience, seat.session.channel

    @property
    def has_audience(self) -> bool:
        """Whether anyone who wants it still listens."""
        return any(seat.listening and seat.wants for seat in self._seats)

    @property
    def listeners(self) -> set[Session]:
        """Those for whom the next frame is."""
        overhear = not self._channel.is_shared
        return {s.session for s in self._seats if s.listening and (s.wants or overhear)}

    @property
    def sent_bytes(self) -> int:
        """All that the group's sockets and these clients' have taken since it was opened."""
        return self._count_sent() - self._sent_before

    @property
    def parity_bytes(self) -> int:
        return self._channel.parity_bytes - self._parity_before

    async def wait_for_room(self) -> None:
        channel = self._channel
        earned = (self._link.carried - self._carried) * len(self._seats) / BRISK_RATE
        self._carried = self._link.carried
        for seat in self._seats:
            if seat.listening and seat.wants:
                seat.patience = min(seat.patience + earned, self._patience)
                self._spend_patience(seat, 0)
            elif seat.listening and channel.backlog(seat.session) >= channel.room + _IDLE_BYTES:
                self._leave_behind(seat)
        while full := [seat for seat in self._askers() if not channel.has_room(seat.session)]:
            waited = await self._wait(partial(channel.has_room, full[0].session))
            others_wait = any(channel.keeps_up(seat.session) for seat in self._askers())
            for seat in full:
                peer = seat.session
                is_slow = (others_wait and not channel.keeps_up(peer)) or channel.is_stalled(peer)
                self._spend_patience(seat, waited * is_slow)

    async def send(self, frame: bytes) -> None:
        listeners = self.listeners
        if isinstance(frame, PacedFrame):
            too_slow = {session for session in listeners if session.rate < frame.rate}
            self._channel.give(frame.gap, too_slow, None)
            listeners -= too_slow
        self._channel.give(frame, listeners, self._link)
        while not await self._channel.until_ready(self._link, timeout=_TICK_SECONDS):
            for seat in self._askers():
                self._spend_patience(seat, 0)

    async def tell(self, seat: Seat, message: Control) -> None:
        """In order with the frames."""
        if isinstance(message, End):
            self._release(seat)
        elif seat.listening:
            self._channel.tell(seat.session, message)

    async def release(self, seat: Seat) -> None:
        """End it early for one seat."""
        self._release(seat)

    async def close(self) -> None:
        """Tell `End`, and wait until the seats' `loss` and `channel`, and the counts, are final."""
        channel, task = self._channel, asyncio.current_task()
        for seat in self._seats:
            self._release(seat)
        pending = [seat for seat in self._seats if seat.wants]
        # A server that is stopping does not wait for repairs.
        while not (task and task.cancelling()) and (
            pending := [s for s in pending if not (s.left_behind or channel.is_settled(s.session))]
        ):
            waited = await self._wait(partial(channel.is_settled, pending[-1].session))
            others_wait = sum(s.wants and not s.left_behind for s in self._seats) > len(pending)
            for seat in pending:
                is_slow = others_wait or channel.is_stalled(seat.session)
                self._spend_patience(seat, waited * is_slow)
        for seat, before in zip(self._seats, self._hearing_before, strict=True):
            lost, count, copies = channel.hearing(seat.session)
            if count > before.datagrams:
                seat.loss = seat.session.loss = (lost - before.lost) / (count - before.datagrams)
            if copies > before.copies:
                seat.channel = "websocket"

    def _count_sent(self) -> int:
        return self._channel.datagram_bytes + sum(s.session.outbox.sent for s in self._seats)

    async def _wait(self, condition: Callable[[], bool]) -> float:
        """For a tick at most. Returns the seconds that it took."""
        began = time.monotonic()
        await self._channel.drained.until(condition, _TICK_SECONDS)
        return time.monotonic() - began

    def _askers(self) -> list[Seat]:
        return [seat for seat in self._seats if seat.listening and seat.wants]

    def _spend_patience(self, seat: Seat, waited: float) -> None:
        seat.patience -= max(waited, self._channel.take_blame(seat.session))
        if seat.patience <= 0 and not (seat.finished or seat.left_behind):
            self._leave_behind(seat)

    def _leave_behind(self, seat: Seat) -> None:
        seat.left_behind = True
        events.warning("left_behind", client=seat.session.name, round=seat.round)
        self._channel.divert(seat.session)
        self._release(seat)

    def _release(self, seat: Seat) -> None:
        if seat.listening:
            seat.listening = False
            self._channel.tell(seat.session, End())
