"""A server still serves the clients of earlier releases, as their recorded exchanges show.

Never edit a recording. A release with a new protocol adds its own:

    python -m tests.server.protocol.test_released_clients
"""

import asyncio
import os
import tempfile
from pathlib import Path

import msgspec
import pytest

from codedcast.stream import spans
from codedcast.wire.frames import HEADER_BYTES, Parser, is_control
from codedcast.wire.messages import OLDEST_PROTOCOL, PROTOCOL, SpanData
from codedcast_server import limits
from codedcast_server.channel.session import Session
from codedcast_server.handler import Handler
from tests.cluster import until
from tests.server.state.asking import ask
from tests.server.wired import finish, wired, write_library

DATA = Path(__file__).parent / "data"
SCHEMES = ("man", "scatter")


def prepare(folder):
    """A file of two chunks, so that their hashes are asked for."""
    write_library(folder, {"job": 9_000, "read": (64 << 10) + 1})
    for path in (folder / "library").iterdir():
        path.chmod(0o644)
        os.utime(path, (10**9, 10**9))


def recording(protocol, scheme):
    return DATA / f"protocol-{protocol}-{scheme}.msgpack"


async def record(folder, scheme):
    prepare(folder)
    async with wired(folder, "a", scheme=scheme) as system:
        await ask(system.service.ledger, "a", "job")
        await finish(system.service)
        await system.read("a", "read")
    with recording(PROTOCOL, scheme).open("xb") as file:
        file.write(msgspec.msgpack.encode(system.frames))


def says_as_much(now, then):
    """A later release may add fields, by name or at the end of a list of them."""
    if isinstance(then, dict):
        return isinstance(now, dict) and all(says_as_much(now.get(k), v) for k, v in then.items())
    if isinstance(then, list):
        return isinstance(now, list) and len(now) >= len(then) and all(map(says_as_much, now, then))
    return now == then


def content(frame):
    """A server is free in how it cuts bytes into spans, so those count byte by byte."""
    if is_control(frame):
        return msgspec.msgpack.decode(frame[HEADER_BYTES:])
    if not isinstance(message := Parser(0).parse(frame), SpanData):
        return frame
    table, found = message.table, set()
    for (key, size, start, end), at, others in spans.find(table, table.keys, lambda *_: True):
        assert not others
        found |= {(key, size, start + n, message.data[at + n]) for n in range(end - start)}
    assert len(found) == len(message.data)
    return message.urgency, found


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("protocol", range(OLDEST_PROTOCOL, PROTOCOL + 1))
async def test_a_recorded_client_is_told_all_that_it_was_told_then(tmp_path, protocol, scheme):
    (_, hello), *frames = msgspec.msgpack.decode(recording(protocol, scheme).read_bytes())
    parser, told = Parser(limits.MAX_CLIENT_MESSAGE), []
    prepare(tmp_path)

    async def carry(frame):
        told.append(content(frame))

    async with wired(tmp_path, "", clients=1, scheme=scheme, placed=False) as system:
        service, request = system.service, None
        session = Session(parser.parse(hello), service.channel)
        assert session.hello.protocol == protocol
        await service.roster.join(session)
        service.channel.admit(session, "127.0.0.1")
        service.placer.consider()
        handler = Handler(service, session)
        tasks = list(map(asyncio.create_task, (handler.run(), session.outbox.drain(carry))))
        for direction, frame in frames:
            then = content(frame)
            if direction == "up":
                handler.hear(parser.parse(frame))
                continue
            if isinstance(then, dict) and then["type"] == "Begin":
                await until(lambda: service.ready)
                request = await ask(service.ledger, "a", "job")
            await until(lambda then=then: any(says_as_much(now, then) for now in told))
        await finish(service)
        for task in tasks:
            task.cancel()
    assert request.ok and system.counter("broadcast_bytes") > 30_000


def test_a_message_that_has_lost_or_changed_a_field_says_less():
    then = {"type": "Begin", "files": [["a", 1]]}
    assert says_as_much({"type": "Begin", "files": [["a", 1, "new"]], "new": 0}, then)
    assert not says_as_much({"type": "Begin"}, then)
    assert not says_as_much({"type": "Begin", "files": [[1, "a"]]}, then)


if __name__ == "__main__":
    for each in SCHEMES:
        with tempfile.TemporaryDirectory() as temporary:
            os.chdir(temporary)
            asyncio.run(record(Path(), each))
