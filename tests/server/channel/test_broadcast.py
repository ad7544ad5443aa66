import asyncio

import pytest

from codedcast.wire.frames import MAX_BODY, MAX_FRAME, control_frames, signal_frames
from codedcast.wire.messages import End
from codedcast_server.channel.broadcast import Broadcast
from codedcast_server.channel.channel import QUEUED_BYTES, Channel
from codedcast_server.channel.link import Link
from codedcast_server.channel.session import Seat
from tests.cluster import looked_at
from tests.server.channel.sessions import session_of

(FRAME,) = signal_frames(0, bytes(MAX_BODY))
FRAMES = 40


async def broadcast(patience, lagging, wants=True):
    """Both seats, what the quick listener got, and the most that was ever queued for the other."""
    heard, most = [], 0

    async def at_once(frame):
        heard.append(frame)

    seats = [Seat(session_of("quick"), 1, True), Seat(session_of("lagging"), 1, wants)]
    channel = Channel(Link(None, 0))
    for seat in seats:
        channel.admit(seat.session, "127.0.0.1")
    quick, other = (seat.session.outbox for seat in seats)
    drains = [asyncio.create_task(quick.drain(at_once)), asyncio.create_task(other.drain(lagging))]
    sending = Broadcast(channel, seats, channel.link, patience)
    for _ in range(FRAMES):
        await sending.wait_for_room()
        await sending.send(FRAME)
        most = max(most, other.size)
    await sending.close()
    await quick.until_below(1)
    for drain in drains:
        drain.cancel()
    assert sending.sent_bytes == channel.sent_bytes == sum(map(len, heard)) + other.sent
    return seats, heard, most


async def test_a_listener_that_takes_nothing_has_a_bounded_queue_and_is_left_behind():
    seats, heard, most = await broadcast(0.1, lambda _: asyncio.Event().wait())
    assert [seat.left_behind for seat in seats] == [False, True]
    assert heard == [FRAME] * FRAMES + control_frames(End())
    assert QUEUED_BYTES <= most <= QUEUED_BYTES + MAX_FRAME


async def test_the_link_slows_down_for_a_listener_within_its_patience():
    got = []

    async def slowly(frame):
        await asyncio.sleep(0.002)
        got.append(frame)

    seats, _, most = await broadcast(60, slowly)
    assert not any(seat.left_behind for seat in seats)
    assert most <= QUEUED_BYTES + MAX_FRAME
    assert len(got) >= FRAMES - QUEUED_BYTES // MAX_BODY


async def test_a_listener_that_wants_nothing_is_never_waited_for():
    seats, heard, most = await broadcast(3600, lambda _: asyncio.Event().wait(), wants=False)
    assert [seat.left_behind for seat in seats] == [False, True]
    assert len(heard) == FRAMES + 1 and most <= 4 * QUEUED_BYTES + MAX_FRAME


@pytest.mark.parametrize("others_wait", [True, False])
async def test_repairs_after_the_last_frame_cost_patience_while_others_wait(others_wait):
    class Repairing(Channel):
        def is_settled(self, peer):
            return peer not in unsettled

    seats = [Seat(session_of("quick"), 1, others_wait), Seat(session_of("slow"), 1, True)]
    unsettled, channel = {seats[1].session}, Repairing(Link(None, 0))
    closing = asyncio.create_task(Broadcast(channel, seats, channel.link, 0.01).close())
    if not others_wait:
        await looked_at(Repairing, "is_settled", 10)
        unsettled.clear()
    await asyncio.wait_for(closing, 10)
    assert [seat.left_behind for seat in seats] == [False, others_wait]
