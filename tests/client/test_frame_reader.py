"""Frames that go round the websockets library arrive as they would have through it."""

import asyncio
import random
from contextlib import asynccontextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import Frame, Opcode

from codedcast.wire.frames import MAX_FRAME
from codedcast_client.frame_reader import FrameReader
from tests.cluster import until

EDGES = [0, 1, 125, 126, 127, 65_535, 65_536, MAX_FRAME]


def frame(opcode, data=b"", fin=True):
    return Frame(opcode, data, fin).serialize(mask=False)


@asynccontextmanager
async def fed(chunks):
    """A reader, and the sizes that it has read, on a connection that carries these bytes."""

    async def play(socket):
        await socket.recv()
        for chunk in chunks:
            socket.transport.write(chunk)
            await asyncio.sleep(0)
        await socket.wait_closed()

    async with serve(play, "127.0.0.1", 0, compression=None, close_timeout=0) as server:
        url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        options = {"compression": None, "max_size": MAX_FRAME, "max_queue": 2, "close_timeout": 0}
        async with connect(url, proxy=None, **options) as socket:
            counts = []
            reader = FrameReader(socket, counts.append)
            await socket.send(b"go")
            yield reader, counts


@given(st.lists(st.tuples(st.sampled_from(EDGES), st.booleans()), max_size=8), st.integers())
def test_messages_come_whole_and_in_order_however_they_are_sliced(sizes, seed):
    draw = random.Random(seed)
    messages = [draw.randbytes(size) for size, _ in sizes]
    stream = b"".join(
        frame(Opcode.BINARY, message) + frame(Opcode.PING, b"ping") * pinged
        for message, (_, pinged) in zip(messages, sizes, strict=True)
    ) + frame(Opcode.TEXT, b"end")
    cuts = sorted({*range(12), *(draw.randrange(len(stream)) for _ in range(20))})
    chunks = [stream[start:end] for start, end in zip(cuts, [*cuts[1:], None], strict=True)]

    async def receive():
        async with fed(chunks) as (reader, counts):
            for message in messages:
                received = await reader.receive()
                # Later frames arrive meanwhile, and must not overwrite this one.
                while sum(counts) < len(stream) and reader._connection.transport.is_reading():
                    await asyncio.sleep(0)
                assert received == message
            assert await reader.receive() == "end"
            assert sum(counts) == len(stream)

    asyncio.run(receive())


async def test_a_message_that_a_proxy_has_cut_into_fragments_keeps_its_place():
    parts = [frame(Opcode.BINARY, b"tw", fin=False), frame(Opcode.CONT, b"o")]
    stream = b"".join([frame(Opcode.BINARY, b"one"), *parts, frame(Opcode.BINARY, b"three")])
    async with fed([stream]) as (reader, _):
        assert [bytes(await reader.receive()) for _ in range(3)] == [b"one", b"two", b"three"]


async def test_a_client_that_does_not_receive_stops_reading():
    async with fed([frame(Opcode.BINARY, bytes(MAX_FRAME))] * 30) as (reader, counts):
        await reader.receive()
        await until(lambda: not reader._connection.transport.is_reading())
        assert 3 * MAX_FRAME < sum(counts) < 6 * MAX_FRAME
        for _ in range(29):
            assert len(await reader.receive()) == MAX_FRAME


@pytest.mark.parametrize(
    ("bad", "code"),
    [
        (b"\x82\x7f" + (MAX_FRAME + 1).to_bytes(8), 1009),
        (b"\x82\x7f" + b"\xff" * 8, 1009),
        (b"\x82\x84maskdata", 1002),
        (b"\x83\x00", 1002),
    ],
)
async def test_a_bad_frame_fails_the_connection_and_nothing_after_it_is_given(bad, code):
    good = frame(Opcode.BINARY, b"good")
    async with fed([good + bad + good]) as (reader, _):
        assert await reader.receive() == b"good"
        with pytest.raises(ConnectionClosed) as closed:
            await reader.receive()
        assert closed.value.sent.code == code
