"""Readers, jobs and placement on one stream, between a service and real clients."""

import asyncio
import os
from dataclasses import replace

import pytest

from codedcast.errors import Unavailable, WireError
from codedcast.stream.wants import Urgency
from codedcast.wire import messages as wire
from codedcast.wire.frames import Parser, is_control
from codedcast_server import limits
from codedcast_server.channel.outbox import MOST_QUEUED_BYTES
from tests.cluster import until
from tests.server.state.asking import ask, ask_together, order
from tests.server.wired import assert_delivered, finish, settings_in, wired, write_library

SIZES = {"one": (2 << 20) + 70_001, "two": 1_300_000, "small": 3, "empty": 0}
# Pieces of one size, parities over tied stripes, whole files, and blocks.
SCHEMES = ["man", "tian-chen", "popular", "scatter"]


def content(folder, name):
    return (folder / "library" / name).read_bytes()


def damage_cache(folder, client):
    path = folder / client / "cache/codedcast-cache.bin"
    path.write_bytes(bytes(byte ^ 1 for byte in range(256)) * (path.stat().st_size // 256 + 1))


@pytest.mark.parametrize("scheme", SCHEMES)
async def test_readers_and_rounds_get_every_file_whatever_the_scheme(tmp_path, scheme):
    write_library(tmp_path, SIZES)
    async with wired(tmp_path, "abc", scheme=scheme) as system:
        for name in ("one", "two", "small"):
            assert await system.read("a", name) == content(tmp_path, name)
        read = system.counter("broadcast_bytes")
        ordered = await order(system.service.ledger, {"a": list(SIZES), "b": ["two", "one"]})
        assert await system.read("b", "one") == content(tmp_path, "one")
        await finish(system.service)
        report = system.service.ledger.round(ordered.id)
        cached = system.service.roster.sessions["a"].cache_bytes
    assert (report.ok, report.repair_bytes) == (True, 0)
    assert_delivered(tmp_path, "a", SIZES)
    assert_delivered(tmp_path, "b", ["one", "two"])
    if scheme != "tian-chen":
        assert read == sum(SIZES.values()) - cached > 0


async def test_readers_of_one_file_share_its_bytes_also_at_different_clients(tmp_path):
    write_library(tmp_path, {"one": 1_000_000})
    async with wired(tmp_path, scheme="popular") as system:
        ahead = system.want("b", "one", Urgency.AHEAD)
        await asyncio.sleep(0)
        found = await asyncio.gather(system.read("a", "one"), system.read("a", "one"))
        assert [*found, await system.read("b", "one", ahead)] == [content(tmp_path, "one")] * 3
        assert system.counter("broadcast_bytes") == 1_000_000


async def test_under_scatter_what_lies_ahead_of_one_reader_rides_with_another(tmp_path):
    write_library(tmp_path, dict.fromkeys(("one", "two"), 1 << 20))
    async with wired(tmp_path, scheme="scatter") as system:
        ahead = system.want("b", "two", Urgency.AHEAD)
        await asyncio.sleep(0)
        assert await system.read("a", "one") == content(tmp_path, "one")
        alone = system.counter("broadcast_bytes")
        for want in ahead:
            want.hurry(Urgency.READER)
        assert await system.read("b", "two", ahead) == content(tmp_path, "two")
        assert 0.4 < alone / (1 << 20) <= system.counter("broadcast_bytes") / (1 << 20) < 0.6


async def test_a_reader_who_hears_no_multicast_is_sent_its_own_bytes_and_takes_turns(tmp_path):
    write_library(tmp_path, dict.fromkeys(("one", "two"), 8 << 20))
    async with wired(tmp_path, scheme="scatter") as system:
        system.service.roster.sessions["b"].channel_problem = "nothing arrives"
        before = len(system.frames)
        found = await asyncio.gather(system.read("b", "two"), system.read("a", "one"))
        assert found == [content(tmp_path, "two"), content(tmp_path, "one")]
        keys = [system.file("b", "two").key, system.file("a", "one").key]
    down = [frame for way, frame in system.frames[before:] if way == "down"]
    files = [Parser(0).parse(frame).table.keys for frame in down if not is_control(frame)]
    assert set(files) == set(keys) == set(files[:5])


async def test_a_reader_that_has_gone_wants_nothing(tmp_path):
    write_library(tmp_path, SIZES)
    async with wired(tmp_path, scheme="man") as system:
        wants, scheduler = (
            system.want("a", "one", Urgency.AHEAD),
            system.service.stream.dispatcher.scheduler,
        )
        await until(lambda: scheduler.wanted_bytes(0))
        for want in wants:
            want.release()
        await until(lambda: not scheduler.wanted_bytes(0))
        assert system.counter("broadcast_bytes") == 0


@pytest.mark.parametrize("scheme", ["man", "scatter"])
async def test_a_damaged_cache_gives_no_wrong_byte_and_is_put_right(tmp_path, scheme):
    write_library(tmp_path, {"one": 300_000, "two": 300_000})
    async with wired(tmp_path, scheme=scheme) as system:
        damage_cache(tmp_path, "a")
        damage_cache(tmp_path, "b")
        assert await system.read("a", "one") == content(tmp_path, "one")
        await order(system.service.ledger, {"a": "two", "b": "one"})
        await finish(system.service)
        assert_delivered(tmp_path, "a", ["two"])
        assert_delivered(tmp_path, "b", ["one"])
        ordered = await order(system.service.ledger, {"a": "one", "b": "two"})
        await finish(system.service)
        assert system.service.ledger.round(ordered.id).ok and system.counter("repair_bytes")
        repaired = system.counter("repair_bytes")
        await order(system.service.ledger, {"a": ["one", "two"], "b": ["one", "two"]})
        await finish(system.service)
        assert system.counter("repair_bytes") == repaired


async def test_what_a_cache_holds_whole_is_read_and_checked_with_no_server(tmp_path):
    write_library(tmp_path, {"one": 200_000, "two": 200_000})
    async with wired(tmp_path, scheme="popular") as system:
        kept, other = system.file("a", "one"), system.file("a", "two")
        await system.disconnect("a")
        fetcher, chunk = system.dialogues["a"].fetcher, kept.chunk_at(70_000)
        assert fetcher.problem and fetcher.held(other, chunk) is None
        assert fetcher.held(kept, chunk) == content(tmp_path, "one")[slice(*chunk)]
        damage_cache(tmp_path, "a")
        assert fetcher.held(kept, chunk) is None


async def test_wants_outlive_a_connection_and_a_placement(tmp_path):
    write_library(tmp_path, SIZES)
    async with wired(tmp_path, scheme="man") as system:
        service, wants = system.service, system.want("a", "two", Urgency.AHEAD)
        await system.disconnect("a")
        system.connect("a")
        write_library(tmp_path, {"first": 5})
        await until(lambda: service.ready)
        service.placer.request(None, None)
        await until(lambda: "first" in service.roster.placement.library.index)
        for want in wants:
            want.hurry(Urgency.READER)
        assert await system.read("a", "two", wants) == content(tmp_path, "two")


async def test_a_reader_is_told_that_its_file_has_changed_and_others_read_on(tmp_path):
    write_library(tmp_path, SIZES)
    async with wired(tmp_path, scheme="man") as system:
        os.truncate(tmp_path / "library/one", 5)
        changed, intact = system.want("a", "one"), system.want("a", "two")
        with pytest.raises(Unavailable, match="'one' has changed"):
            await system.read("a", "one", changed)
        assert await system.read("a", "two", intact) == content(tmp_path, "two")


async def wanted_ahead(system, client, name):
    """Once the server has the wants, and the client the hashes."""
    wants = system.want(client, name, Urgency.AHEAD)
    await until(lambda: any(isinstance(each, wire.Hashes) for each in system.heard[client]))
    return wants


def change_and_notice(system, name):
    os.truncate(system.folder / "library" / name, 5)
    library = system.service.roster.placement.library
    library.survey([library.index[name]])


@pytest.mark.parametrize("scheme", ["man", "scatter"])
async def test_a_reader_is_told_of_a_change_to_what_lay_ahead_of_it(tmp_path, scheme):
    write_library(tmp_path, {"one": 300_000, "two": 300_000})
    async with wired(tmp_path, scheme=scheme) as system:
        wants = await wanted_ahead(system, "a", "one")
        change_and_notice(system, "one")
        for want in wants:
            want.hurry(Urgency.READER)
        with pytest.raises(Unavailable, match="'one' has changed"):
            await system.read("a", "one", wants)


async def test_the_wants_for_a_changed_file_end_with_their_reader(tmp_path):
    write_library(tmp_path, {"one": 300_000, "two": 300_000})
    async with wired(tmp_path, scheme="man") as system:
        wants = await wanted_ahead(system, "a", "one")
        change_and_notice(system, "one")
        for want in wants:
            want.release()
        await until(lambda: not system.service.stream.dispatcher.scheduler.wanted_bytes(0))


@pytest.mark.parametrize("has_begun", [False, True])
async def test_a_file_is_read_on_when_an_equal_one_changes(tmp_path, has_begun):
    write_library(tmp_path, {"one": 300_000})
    (tmp_path / "library/two").write_bytes(content(tmp_path, "one"))
    async with wired(tmp_path, scheme="man") as system:
        if has_begun:
            wants = await wanted_ahead(system, "a", "one")
            change_and_notice(system, "two")
        else:
            os.truncate(tmp_path / "library/two", 5)
            wants = await wanted_ahead(system, "a", "one")
        for want in wants:
            want.hurry(Urgency.READER)
        assert await system.read("a", "one", wants) == content(tmp_path, "one")


@pytest.mark.parametrize("scheme", ["tian-chen", "scatter"])
async def test_a_newcomer_is_served_at_once_and_shares_a_broadcast(tmp_path, scheme):
    write_library(tmp_path, SIZES)
    async with wired(tmp_path, "abd", scheme=scheme) as system:
        system.connect("c")
        await until(lambda: "c" in system.service.roster.ready())
        ordered = await order(system.service.ledger, {"a": "one", "c": "one"})
        await finish(system.service)
        report = system.service.ledger.round(ordered.id)
        assert (report.ok, report.broadcast_bytes, report.repair_bytes) == (True, SIZES["one"], 0)
        assert await system.read("c", "two") == content(tmp_path, "two")
    assert_delivered(tmp_path, "c", ["one"])


@pytest.mark.parametrize("scheme", ["man", "scatter"])
async def test_a_reader_and_a_short_request_pass_a_long_batch(tmp_path, scheme):
    write_library(tmp_path, {"long": 40_000_000, "two": 100_000})
    async with wired(tmp_path, scheme=scheme, link_rate=500_000) as system:
        ledger = system.service.ledger
        await ask_together(ledger, "a", ["long"])
        await until(lambda: system.counter("broadcast_bytes"))
        request = await ask(ledger, "b", "two")
        assert await system.read("a", "two") == content(tmp_path, "two")
        await until(lambda: request.ok)
        assert ledger.head("a").state == "running"


async def test_requests_of_like_length_gather_for_one_round_while_another_runs(tmp_path):
    write_library(tmp_path, dict.fromkeys(("one", "two", "three"), 600_000))
    async with wired(tmp_path, "abc", scheme="man", link_rate=300_000) as system:
        ledger = system.service.ledger
        await ask(ledger, "a", "one")
        await until(lambda: system.counter("broadcast_bytes"))
        later = await asyncio.gather(ask(ledger, "b", "two"), ask(ledger, "c", "three"))
        await finish(system.service)
    assert [request.round for request in later] == [2, 2]


@pytest.mark.parametrize(
    ("ranges", "reason"), [([(0, 11)], "does not have"), ([(0, 4), (4, 9)], "bytes at once")]
)
async def test_a_client_cannot_want_what_is_not_there_or_too_much(
    tmp_path, monkeypatch, ranges, reason
):
    monkeypatch.setattr(limits, "MAX_WANTED_BYTES", 8)
    write_library(tmp_path, {"one": 10})
    async with wired(tmp_path, "a", scheme="local") as system:
        want = wire.Want(system.file("a", "one").key, ranges, Urgency.AHEAD)
        with pytest.raises(WireError, match=reason):
            system.service.stream.hear(system.service.roster.sessions["a"], wire.Wants([want]))


async def test_a_file_that_is_gone_is_answered_once_and_only_while_answers_are_read(
    tmp_path, monkeypatch
):
    write_library(tmp_path, {"one": 10})
    async with wired(tmp_path, "a", scheme="local") as system:
        stream, session, told = system.service.stream, system.service.roster.sessions["a"], []
        wants = wire.Wants([wire.Want(bytes(8), [(n, n + 1)], Urgency.READER) for n in range(9)])
        with monkeypatch.context() as patch:
            patch.setattr(session, "tell", told.append)
            stream.hear(session, wants)
            assert [type(message) for message in told] == [wire.Gone]
            patch.setattr(session.outbox, "size", MOST_QUEUED_BYTES + 1)
            with pytest.raises(WireError, match="does not read"):
                stream.hear(session, wants)


@pytest.mark.parametrize("scheme", ["popular", "scatter"])
async def test_several_chunks_are_read_at_once_and_one_damaged_byte_is_seen(
    tmp_path, monkeypatch, scheme
):
    write_library(tmp_path, {"one": (2 << 20) + 200_000})
    monkeypatch.setattr(
        "tests.server.wired.settings_in", lambda folder: replace(settings_in(folder), cache="1")
    )
    async with wired(tmp_path, "a", scheme=scheme) as system:
        file, fetcher = system.file("a", "one"), system.dialogues["a"].fetcher
        runs = [file.chunk_at(70_000, 200_000), file.chunk_at((2 << 20) - 1, file.size)]
        runs.append(file.chunk_at(2 << 20, file.size))
        assert runs == [(65_536, 262_144), (2_031_616, 2 << 20), (2 << 20, file.size)]
        for run in runs:
            assert fetcher.held(file, run) == content(tmp_path, "one")[slice(*run)]
        with (tmp_path / "a/cache/codedcast-cache.bin").open("r+b") as cache:
            cache.seek(cache.read().index(byte := content(tmp_path, "one")[262_000:262_016]))
            cache.write(bytes([byte[0] ^ 1]))
        assert [fetcher.held(file, run) is None for run in runs] == [True, False, False]
