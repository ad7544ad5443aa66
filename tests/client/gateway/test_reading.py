import asyncio
from contextlib import AsyncExitStack, aclosing, closing

import pytest

from codedcast.demand.viewers import AHEAD_BYTES
from codedcast.errors import Unavailable
from codedcast.stream.files import CHUNK_BYTES as CHUNK
from codedcast.stream.wants import Urgency
from codedcast.wire import messages as wire
from codedcast.wire.frames import control_frames
from codedcast_client.catalogue import Catalogue
from codedcast_client.gateway import limits, reading
from codedcast_client.gateway.spool import Spool
from codedcast_server.limits import MAX_CLIENT_MESSAGE
from tests.client.gateway.doubles import Fetcher, described, tell
from tests.cluster import looked_at, until

SIZES = {"film": 40 * CHUNK + 5, "next": CHUNK}
SIZES |= {
    f"{stem}{n}{end}": 2 * CHUNK for stem, end in (("s/", ".ts"), ("p/", "")) for n in range(8, 30)
}


class Rig:
    def __init__(self, folder, spool):
        self.fetcher, catalogue = Fetcher(SIZES), Catalogue(folder)
        tell(catalogue, self.fetcher.files.values())
        self.readers = reading.Readers(self.fetcher, catalogue, spool)

    def open(self, name, start=0, end=None):
        return aclosing(self.readers.read(self.fetcher.files[name], (start, end or SIZES[name])))

    async def read(self, name, start=0, end=None):
        async with self.open(name, start, end) as parts:
            data = b"".join([part async for part in parts])
        assert data == self.fetcher.contents[name][start:end]

    def ahead(self):
        return [
            (want.file.name, want.chunk[0] // CHUNK) for want in self.fetcher.open(Urgency.AHEAD)
        ]


@pytest.fixture
async def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_TICK_SECONDS", 0.01)
    with closing(Spool(tmp_path, 60 * CHUNK)) as spool:
        rig = Rig(tmp_path, spool)
        tidying = asyncio.create_task(rig.readers.tidy())
        yield rig
        assert tidying.cancel()


async def test_a_range_needs_its_own_chunks_and_looks_ahead(rig):
    await rig.read("film", CHUNK - 1, CHUNK + 1)
    assert rig.fetcher.sent == [("film", (0, CHUNK)), ("film", (CHUNK, 2 * CHUNK))]
    assert rig.ahead() == [("film", 2 + n) for n in range(AHEAD_BYTES // CHUNK)]


async def test_the_next_request_takes_over_what_rode_along(rig):
    await rig.read("film", 0, CHUNK)
    rig.fetcher.send(Urgency.AHEAD)
    rig.fetcher.allowance = 0
    for number in range(1, 17):
        await rig.read("film", number * CHUNK, (number + 1) * CHUNK)
    assert rig.ahead() == [("film", number) for number in range(17, 33)]
    assert len(rig.fetcher.wants) == 16


async def test_a_quick_reader_needs_more_at_once_and_a_slow_one_does_not(rig):
    async with rig.open("film") as parts:
        for _ in range(3):
            await anext(parts)
            rig.readers._horizon = 1e-9
        assert len(rig.fetcher.sent) <= 4
        rig.readers._horizon = 1e9
        for _ in range(8):
            await anext(parts)
        assert len(rig.fetcher.sent) + len(rig.fetcher.open(Urgency.READER)) >= 18


async def test_a_reader_of_ranges_that_waits_long_needs_the_next_ones_for_a_while(rig, monkeypatch):
    async def beyond(number):
        await rig.read("film", number * CHUNK, (number + 1) * CHUNK)
        await asyncio.sleep(0)
        return len(rig.fetcher.sent) - number - 1

    monkeypatch.setattr(reading, "_LONG_WAIT_SECONDS", -1)
    assert [await beyond(0), await beyond(1)] == [0, 1]
    monkeypatch.setattr(reading, "_LONG_WAIT_SECONDS", 1e9)
    assert [await beyond(number) for number in range(2, 30)][-3:] == [0, 0, 0]


async def test_it_looks_into_the_next_segments_in_natural_order(rig):
    await rig.read("s/8.ts")
    assert rig.ahead() == [(f"s/{number}.ts", half) for number in range(9, 17) for half in (0, 1)]


async def test_other_files_count_as_segments_once_two_are_read_in_turn(rig):
    await rig.read("p/8")
    assert rig.ahead() == []
    await rig.read("p/9")
    assert rig.ahead()[:3] == [("p/10", 0), ("p/10", 1), ("p/11", 0)]


async def test_readers_share_a_fetch_and_a_repeat_comes_from_the_spool(rig):
    await asyncio.gather(*(rig.read("film") for _ in range(5)))
    await rig.read("film")
    assert len(rig.fetcher.sent) == len(set(rig.fetcher.sent)) == 41
    assert rig.readers.sent_bytes["spool"] >= SIZES["film"]
    assert rig.readers.sent_bytes.total() == 6 * SIZES["film"]


async def test_a_crowd_takes_cached_bytes_in_smaller_parts(rig):
    rig.fetcher.cached.add("film")
    async with AsyncExitStack() as stack:
        crowd = [await stack.enter_async_context(rig.open("film")) for _ in range(512)]
        sizes = [len(await anext(parts)) for parts in crowd]
    assert (sizes[0], sizes[-1]) == (4 * CHUNK, CHUNK) and sum(sizes) < limits.MAX_AHEAD_BYTES
    async with rig.open("film") as parts:
        assert len(await anext(parts)) == 4 * CHUNK


async def test_cached_bytes_want_nothing_and_take_no_spool(rig):
    rig.fetcher.cached.add("film")
    await rig.read("film", 7, 3 * CHUNK)
    rig.fetcher.cached.clear()
    assert rig.fetcher.wants == rig.fetcher.sent == []
    await rig.read("film", 7, 3 * CHUNK)
    assert len(rig.fetcher.sent) == 3


async def test_a_reader_that_has_gone_wants_nothing(rig, monkeypatch):
    async with rig.open("film") as parts:
        await anext(parts)
        assert rig.ahead()
    assert rig.fetcher.wants == []
    await rig.read("film", CHUNK, 2 * CHUNK)
    assert rig.ahead()
    monkeypatch.setattr(reading, "_REST_SECONDS", 0)
    await until(lambda: not rig.fetcher.wants)
    assert rig.readers.ahead_bytes == 0


async def test_all_readers_together_keep_to_the_limit_and_share_it(rig, monkeypatch):
    monkeypatch.setattr(limits, "MAX_AHEAD_BYTES", 12 * CHUNK)
    for number in 0, 20, 30:
        await rig.read("film", number * CHUNK, (number + 1) * CHUNK)
        assert len(rig.fetcher.wants) <= 12
    await until(lambda: ("film", 5) not in rig.ahead())
    await rig.read("film", 31 * CHUNK, 32 * CHUNK)
    assert ("film", 4) in rig.ahead() and ("film", 34) in rig.ahead()


async def test_with_the_server_away_only_what_is_held_begins(rig):
    await rig.read("film", 0, 3 * CHUNK)
    rig.fetcher.problem = "no route"
    await rig.read("film", 5, 3 * CHUNK)
    async with rig.open("film") as parts:
        with pytest.raises(Unavailable, match="does not hold these bytes, and no route"):
            await anext(parts)


@pytest.mark.parametrize("returns", [True, False])
async def test_an_answer_under_way_waits_a_while_for_the_server(rig, monkeypatch, returns):
    monkeypatch.setattr(limits, "RESUME_SECONDS", 600 if returns else 0.03)
    rig.fetcher.allowance = 3
    task = asyncio.create_task(rig.read("film"))
    await until(lambda: rig.readers.sent_bytes.total() == 3 * CHUNK)
    rig.fetcher.problem, rig.fetcher.allowance = "no route", 99
    if returns:
        await looked_at(Fetcher, "problem", 5)
        rig.fetcher.problem = None
        rig.fetcher.send()
        await task
    else:
        with pytest.raises(Unavailable, match="no route"):
            await task
        assert rig.fetcher.wants == []


async def test_the_server_is_told_what_was_taken_and_what_of_it_was_a_repeat(rig):
    rig.fetcher.cached.add("next")
    await asyncio.gather(rig.read("film", 0, CHUNK), rig.read("film", 0, CHUNK))
    await rig.read("film", 0, 7)
    # What has come ahead of one reader is in the spool, but is new to the next.
    rig.fetcher.send(Urgency.AHEAD)
    await asyncio.sleep(0)
    await rig.read("film", 5 * CHUNK, 5 * CHUNK + 30)
    assert rig.readers.sent_bytes["spool"] == 37
    await rig.read("next")
    await until(lambda: any(reads[-1].name == "next" for reads in rig.fetcher.reported))
    # Each tick takes the share, and every other may report.
    await looked_at(reading.Readers, "_share", 4)
    told = [read for reads in rig.fetcher.reported for read in reads]
    assert all(rig.fetcher.reported)
    assert sum(read.read_bytes for read in told if read.name == "film") == 2 * CHUNK + 37
    assert sum(read.repeated_bytes for read in told) == CHUNK + 7
    assert told[-1] == wire.Read("next", CHUNK, 0)


async def test_more_names_than_one_message_holds_are_told_in_the_next(rig):
    names = [f"{number}{'é' * 500}" for number in range(500)]
    for name in names:
        rig.fetcher.contents[name], rig.fetcher.files[name] = b"x", described(name, b"x")
        rig.fetcher.cached.add(name)
        await rig.read(name, 0, 1)
    await until(lambda: sum(map(len, rig.fetcher.reported)) == len(names))
    assert [read.name for reads in rig.fetcher.reported for read in reads] == names
    for reads in rig.fetcher.reported:
        assert len(control_frames(wire.Reading(reads))[0]) < MAX_CLIENT_MESSAGE
