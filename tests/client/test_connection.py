"""A client against a mock server, whose words it must treat as data."""

import asyncio
from contextlib import closing, suppress

import pytest
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from codedcast.errors import CodedcastError, InputError
from codedcast.wire import messages as wire
from codedcast.wire.frames import MAX_SERVER_MESSAGE, Parser
from codedcast_client.connection import Client
from tests.client.scripted import CONTENT, delivering, frames_of, placing, settings_in, share_of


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
                if isinstance(message, wire.PlacementEnd | wire.End | wire.Audit):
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
    report = await converse(tmp_path, placing("deep/one") + delivering())
    assert (tmp_path / "out/deep/one").read_bytes() == CONTENT
    assert (report.received_bytes, report.error) == (100, None)
    assert report.wire_bytes > 100 and files_in(tmp_path / "out") == ["deep/one"]


@pytest.mark.parametrize(
    "name", ["../one", "deep/../../one", "{}/one", "", ".", "a//b", "a\0b", ".codedcast-x.part"]
)
async def test_a_name_that_is_no_plain_path_is_refused(tmp_path, name):
    with pytest.raises(CodedcastError, match=r"refusing the server's placement.*not a plain path"):
        await converse(tmp_path, placing(name.format(tmp_path)) + delivering())
    assert files_in(tmp_path) == ["cache/codedcast-cache.json"]


async def test_a_link_to_a_folder_is_not_followed(tmp_path):
    for folder in ("out", "elsewhere"):
        (tmp_path / folder).mkdir()
    (tmp_path / "out/deep").symlink_to(tmp_path / "elsewhere")
    report = await converse(tmp_path, placing("deep/one") + delivering())
    assert report.error.startswith("cannot write deep/one") and report.path is None
    assert files_in(tmp_path / "elsewhere") == files_in(tmp_path / "out") == []


async def test_a_link_in_the_files_place_is_replaced_and_not_followed(tmp_path):
    (tmp_path / "out").mkdir()
    (precious := tmp_path / "precious").write_text("mine")
    (tmp_path / "out/one").symlink_to(precious)
    await converse(tmp_path, placing("one") + delivering())
    assert precious.read_text() == "mine" and (tmp_path / "out/one").read_bytes() == CONTENT


@pytest.mark.parametrize("cache", ["0.49", "99B", "0.49files"])
async def test_a_placement_beyond_the_budget_is_refused(tmp_path, cache):
    with pytest.raises(CodedcastError, match=r"placement of 100 bytes.*beyond the budget of 9"):
        await converse(tmp_path, placing("one"), cache)
    assert files_in(tmp_path) == ["cache/codedcast-cache.json"]


async def test_a_refused_placement_leaves_the_old_cache(tmp_path):
    await converse(tmp_path, placing("one"))
    with pytest.raises(CodedcastError, match="beyond the budget"):
        await converse(tmp_path, placing("one", holdings=[(0, 0), (1, 0)]))
    await converse(tmp_path, [wire.PlacementEnd(), *delivering()])
    assert (tmp_path / "out/one").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ([share_of("one"), wire.CacheData(0, bytes(101))], "more cache than its placement has"),
        ([share_of("one"), wire.CacheData(50, bytes(50))], "a part of the cache is missing"),
        ([share_of("one"), wire.PlacementEnd()], "before the cache was full"),
        (delivering(), "a delivery came before a placement"),
        (placing("one") + delivering(file=1), "a file that the manifest does not have"),
        (placing("one") + delivering(digests=bytes(16)), "not the manifest's"),
        ([*placing("one"), wire.Audit(1, [0])], "a stripe that the cache does not have"),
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
