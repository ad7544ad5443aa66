import asyncio

from codedcast.wire.frames import MAX_BODY, MAX_FRAME, control_frames, signal_frames
from codedcast.wire.messages import End
from codedcast_server.channel.broadcast import QUEUED_BYTES, Channel
from codedcast_server.channel.link import Link
from codedcast_server.channel.session import Seat
from tests.server.channel.sessions import session_of

(FRAME,) = signal_frames(0, bytes(MAX_BODY))
FRAMES = 40


async def broadcast(patience, lagging):
    """Both seats, what the quick listener got, and the most that was ever queued for the other."""
    heard, most = [], 0

    async def at_once(frame):
        heard.append(frame)

    seats = [Seat(session_of(name), 1) for name in ("quick", "lagging")]
    quick, other = (seat.session.outbox for seat in seats)
    drains = [asyncio.create_task(quick.drain(at_once)), asyncio.create_task(other.drain(lagging))]
    channel = Channel(Link(None, 0), patience).open(seats, lambda _: True)
    for _ in range(FRAMES):
        await channel.send(FRAME)
        most = max(most, other.size)
    await channel.close()
    await quick.until_below(1)
    for drain in drains:
        drain.cancel()
    assert channel.sent_bytes == sum(map(len, heard)) + other.sent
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
