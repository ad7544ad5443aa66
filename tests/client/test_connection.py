"""A client against a mock server, whose words it must treat as data."""

import asyncio
import gc
import ssl
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from datetime import datetime

import pytest
import trustme
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from codedcast.errors import CodedcastError, InputError
from codedcast.memory import uncollected
from codedcast.wire import messages as wire
from codedcast.wire.frames import MAX_SERVER_MESSAGE, Parser
from codedcast.wire.transport import Join, Poll, StillBusy
from codedcast_client import connection
from codedcast_client.address import Address
from codedcast_client.connection import Client
from codedcast_client.dialogue import Dialogue
from codedcast_client.frame_reader import FrameReader
from tests.client.scripted import (
    BLOB,
    CONTENT,
    QUOTA,
    SHARE,
    delivering,
    frames_of,
    placing,
    settings_in,
)
from tests.cluster import looked_at


async def converse(folder, script, cache="1/2", **options):
    """The client's last answer, or the reason that it hung up. Raises what ends the client."""
    said = asyncio.get_running_loop().create_future()

    async def play(socket):
        parser, last = Parser(MAX_SERVER_MESSAGE), None
        try:
            await socket.recv()
            for message in (wire.Welcome(), *script):
                for frame in frames_of(message):
                    await socket.send(frame)
                if type(message) in wire.ANSWERS:
                    last = parser.parse(await socket.recv())
        except ConnectionClosed:
            # A client that only hung up comes back, and one that has ended does not.
            closes.append(socket.close_reason)
            if len(closes) < 2:
                return
            last = closes[0]
        with suppress(asyncio.InvalidStateError):
            said.set_result(last)

    closes = []
    async with serve(play, "127.0.0.1", 0, **options) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        with closing(Client(settings_in(folder, url, cache))) as client:
            running = asyncio.create_task(client.run())
            await asyncio.wait([running, said], return_when=asyncio.FIRST_COMPLETED)
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running
    return said.result()


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


async def test_an_honest_script_delivers(tmp_path):
    report = await converse(tmp_path, placing() + delivering("deep/one"))
    assert (tmp_path / "out/deep/one").read_bytes() == CONTENT
    assert (report.received_bytes, report.errors) == (100, {})
    assert report.wire_bytes > 100 and files_in(tmp_path / "out") == ["deep/one"]


@pytest.mark.parametrize(
    "name", ["../one", "deep/../../one", "{}/one", "", ".", "a//b", "a\0b", ".codedcast-x.part"]
)
async def test_a_name_that_is_no_plain_path_is_refused(tmp_path, name):
    report = await converse(tmp_path, placing() + delivering(name.format(tmp_path)))
    assert "not a plain path" in report.errors[0] and not report.delivered
    assert all(file.startswith("cache/codedcast-cache") for file in files_in(tmp_path))


async def test_a_link_to_a_folder_is_not_followed(tmp_path):
    for folder in ("out", "elsewhere"):
        (tmp_path / folder).mkdir()
    (tmp_path / "out/deep").symlink_to(tmp_path / "elsewhere")
    report = await converse(tmp_path, placing() + delivering("deep/one"))
    assert report.errors[0].startswith("cannot write deep/one") and not report.delivered
    assert files_in(tmp_path / "elsewhere") == files_in(tmp_path / "out") == []


async def test_a_link_in_the_files_place_is_replaced_and_not_followed(tmp_path):
    (tmp_path / "out").mkdir()
    (precious := tmp_path / "precious").write_text("mine")
    (tmp_path / "out/one").symlink_to(precious)
    await converse(tmp_path, placing() + delivering())
    assert precious.read_text() == "mine" and (tmp_path / "out/one").read_bytes() == CONTENT


@pytest.mark.parametrize("cache", ["0.49", "99B", "0.49files"])
async def test_a_placement_beyond_the_budget_is_refused(tmp_path, cache):
    with pytest.raises(CodedcastError, match=r"placement of 100 bytes.*beyond the budget of 9"):
        await converse(tmp_path, placing(), cache)
    assert files_in(tmp_path) == ["cache/codedcast-cache.json"]


async def test_a_refused_placement_leaves_the_old_cache(tmp_path):
    await converse(tmp_path, placing())
    with pytest.raises(CodedcastError, match="beyond the budget"):
        await converse(tmp_path, placing(cache_bytes=200))
    await converse(tmp_path, [SHARE, QUOTA, wire.PlacementEnd(), *delivering()])
    assert (tmp_path / "out/one").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (
            [SHARE, QUOTA, wire.CacheData(BLOB, 0, bytes(101))],
            "more cache than its placement has",
        ),
        ([SHARE, QUOTA, wire.CacheData(BLOB, 50, bytes(50))], "a part of the cache is missing"),
        ([SHARE, QUOTA, wire.PlacementEnd()], "before the cache was full"),
        ([wire.Audited()], "an audit ended that was not asked for"),
        (placing() + delivering(digests=bytes(32)), "not one for each stripe"),
        ([*placing(), wire.Audit([(BLOB, 50, 51)])], "a record that the cache does not have"),
        ([Join("127.0.0.1:9")], "must be a multicast address"),
        ([Poll(1)], "Poll was not expected"),
    ],
)
async def test_a_breach_of_the_protocol_costs_the_connection_alone(tmp_path, script, reason):
    assert reason in await converse(tmp_path, [*script, wire.End()])
    assert files_in(tmp_path / "out") == []


async def test_a_redirect_is_not_followed(tmp_path):
    paths = []

    def redirect(connection, request):
        paths.append(request.path)
        response = connection.respond(307, "moved")
        response.headers["Location"] = "/elsewhere"
        return response

    with pytest.raises(InputError, match="status 307"):
        await converse(tmp_path, [], process_request=redirect)
    assert set(paths) == {wire.CHANNEL_PATH}


def refusing(*statuses):
    """Answers so many handshakes with these statuses, of which None lets one through."""
    left = list(statuses)

    def answer(socket, _):
        status = left.pop(0) if left else None
        return status and socket.respond(status, '{"detail": "the reason"}')

    return answer


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(connection, "_FIRST_PAUSE", 0.001)
    monkeypatch.setattr(connection, "PING_SECONDS", 0.02)


@asynccontextmanager
async def welcomed(folder, **options):
    """A running client's task, and a queue of the server's ends of its connections."""
    sockets = asyncio.Queue()

    async def greet(socket):
        await socket.recv()
        await socket.send(*frames_of(wire.Welcome()))
        sockets.put_nowait(socket)
        await socket.wait_closed()

    async with serve(greet, "127.0.0.1", 0, **options) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        with closing(Client(settings_in(folder, url))) as client:
            running = asyncio.create_task(client.run())
            try:
                async with asyncio.timeout(30):
                    yield running, sockets
            finally:
                running.cancel()
                await asyncio.wait([running])


@pytest.mark.parametrize("status", [404, 502, 503, 504])
async def test_a_proxy_whose_server_is_away_is_outlasted(tmp_path, hurried, caplog, status):
    away = refusing(*[status] * 3, None, *[status] * 3)
    async with welcomed(tmp_path, process_request=away) as (running, sockets):
        await (await sockets.get()).close()
        await sockets.get()
        assert not running.done()
    assert f"status {status}: a proxy cannot reach the server" in caplog.text


async def test_a_url_that_has_worked_outlasts_a_redirect_to_a_maintenance_page(tmp_path, hurried):
    async with welcomed(tmp_path, process_request=refusing(None, 302, 302, 302)) as (_, sockets):
        await (await sockets.get()).close()
        assert (await sockets.get()).request.path == wire.CHANNEL_PATH


@pytest.mark.parametrize("status", [403, 426])
async def test_a_refusal_that_will_last_ends_it_with_the_servers_reason(tmp_path, hurried, status):
    with pytest.raises(InputError, match=f"status {status}: the reason$"):
        await converse(tmp_path, [], process_request=refusing(status, status))


async def test_a_client_that_is_stopped_closes_normally(tmp_path):
    async with welcomed(tmp_path) as (running, sockets):
        socket = await sockets.get()
        await (await socket.ping())
        running.cancel()
        await socket.wait_closed()
        assert (socket.close_code, socket.close_reason) == (1000, "the client is stopping")


async def test_part_of_a_frame_is_progress_and_pings_are_not(tmp_path, hurried):
    async with welcomed(tmp_path) as (_, sockets):
        socket = await sockets.get()
        for _ in range(3):
            await (await socket.ping())
            await looked_at(Dialogue, "is_busy", 2)
        # Whatever the client said meanwhile comes before this pong.
        await (await socket.ping())
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0):
                await socket.recv()
        socket.transport.write(b"\x82\x7e\xff\xff" + bytes(1000))
        assert Parser(100).parse(await socket.recv()) == StillBusy()
        socket.transport.abort()


async def test_an_expired_certificate_is_not_blamed_on_its_authority(tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1", not_after=datetime(2020, 1, 1)).configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "authority")
    async with serve(None, "127.0.0.1", 0, ssl=tls) as server:
        url = f"https://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        address = Address.parse(url, ca_file=tmp_path / "authority")
        client = Client(replace(settings_in(tmp_path), server=address))
        with closing(client), pytest.raises(InputError, match=r"has expired\): renew it"):
            await client.run()


async def test_long_work_on_one_message_is_progress(tmp_path, hurried, monkeypatch):
    monkeypatch.setattr(connection.Dialogue, "hear", lambda *_: asyncio.Event().wait())
    async with welcomed(tmp_path) as (_, sockets):
        socket = await sockets.get()
        await socket.send(*frames_of(wire.End()))
        assert [Parser(100).parse(await socket.recv()) for _ in range(3)] == [StillBusy()] * 3


async def test_connections_that_have_ended_do_not_wait_for_the_garbage_collector(tmp_path):
    alive, enough = [], asyncio.Event()

    async def play(socket):
        await socket.recv()
        alive.append(sum(type(thing) is FrameReader for thing in gc.get_objects()))
        if len(alive) == 4:
            enough.set()

    async with serve(play, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        gc.collect()
        with uncollected(), closing(Client(settings_in(tmp_path, url, "1/2"))) as client:
            running = asyncio.create_task(client.run())
            await enough.wait()
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running
    assert alive[-1] <= alive[0]
