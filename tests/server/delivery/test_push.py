"""What a push costs when the clients have some of it, and what it may delete or leave."""

import os
import shutil
from contextlib import asynccontextmanager
from dataclasses import replace
from random import Random
from threading import Event

import pytest

from codedcast.stream.files import CHUNK_BYTES
from codedcast.stream.wants import Urgency
from codedcast.wire import messages as wire
from codedcast_client import download
from codedcast_server.api.resolving import Resolver
from codedcast_server.state.reports import BatchReport
from tests.cluster import until, write_library
from tests.server.wired import assert_delivered, finish, wired

CLIENTS, STRIPE = "ab", 2 << 20


class Site:
    def __init__(self, system):
        self.folder, self.service, self.counter = system.folder, system.service, system.counter
        self.library = system.folder / "library"

    @property
    def sent(self):
        return self.counter("broadcast_bytes") + self.counter("repair_bytes")

    async def order(self, names, clients=CLIENTS, **more):
        job = Resolver(self.service).job(BatchReport, dict.fromkeys(clients, names))
        return await self.service.ledger.accept(replace(job, **more))

    async def outcome(self, batch):
        await finish(self.service)
        return self.service.ledger.history.requests(batch.id, batch.id + batch.files - 1)

    async def push(self, *names, clients=CLIENTS):
        """The bytes that an update of these files sends."""
        before = self.sent
        self.requests = await self.outcome(await self.order(names, clients, update=True))
        assert [request.error for request in self.requests if not request.ok] == []
        for client in clients:
            assert_delivered(self.folder, client, names)
        return self.sent - before

    async def delete(self, folder, action="delete"):
        (request,) = await self.outcome(await self.order([folder], "a", for_folders=action))
        return request

    async def place(self):
        self.service.placer.request(None, None)
        await until(lambda: self.service.ready)

    def edit(self, name, position, length):
        with (self.library / name).open("r+b") as file:
            file.seek(position)
            file.write(Random(position).randbytes(length))


@asynccontextmanager
async def site_with(folder, sizes, **settings):
    write_library(folder / "library", sizes)
    async with wired(folder, **{"scheme": "local"} | settings) as system:
        yield Site(system)


SCHEMES = [
    {},
    pytest.param({"scheme": "auto"}, marks=pytest.mark.slow),
    pytest.param({"scheme": "scatter", "popularity": "uniform"}, marks=pytest.mark.slow),
]


@pytest.mark.parametrize("settings", SCHEMES)
async def test_an_update_sends_only_what_has_changed(tmp_path, settings):
    async with site_with(tmp_path, {"big": 4 * STRIPE + 5, "other": 10}, **settings) as site:
        assert STRIPE < await site.push("big") <= 4 * STRIPE + 5
        assert await site.push("big") == 0 and all(r.skipped for r in site.requests)
        site.edit("big", 2 * STRIPE - 200_000, 16)
        await site.place()
        assert await site.push("big") <= 2 * CHUNK_BYTES
        assert not any(request.skipped for request in site.requests)
        site.edit("big", STRIPE + 10, STRIPE - 20)
        await site.place()
        assert 0 < await site.push("big") <= 2 * STRIPE
        assert site.requests[0].round == site.requests[1].round is not None


async def test_an_update_gets_a_changed_chunk_that_also_lies_ahead_of_a_reader(tmp_path):
    write_library(tmp_path / "library", {"big": 8 * CHUNK_BYTES, "other": 8 * CHUNK_BYTES})
    async with wired(tmp_path, scheme="scatter") as system:
        site = Site(system)
        await site.push("big")
        site.edit("big", CHUNK_BYTES - 8, 2 * CHUNK_BYTES)
        await site.place()
        system.want("a", "big", Urgency.AHEAD)
        assert 0 < await site.push("big", clients="a") <= 4 * CHUNK_BYTES
        assert not list(tmp_path.glob("?/out/.codedcast*"))


async def test_equal_files_cross_once_and_a_renamed_one_not_at_all(tmp_path):
    write_library(tmp_path / "library", {"one": 100_000})
    shutil.copy(tmp_path / "library/one", tmp_path / "library/two")
    async with site_with(tmp_path, {"other": 10}) as site:
        assert await site.push("one", "two") == 50_000
        (site.library / "two").rename(site.library / "three")
        await site.place()
        assert await site.push("three") == 0


async def test_a_round_waits_for_the_slower_client_of_a_batch(tmp_path, monkeypatch):
    def recognise(self):
        if self.out.parent.name == "b":
            release.wait(60)

    release = Event()
    async with site_with(tmp_path, {"one": 100_000}) as site:
        monkeypatch.setattr(download.Download, "recognise", recognise)
        batch = await site.order(["one"], update=True)
        await until(lambda: batch.id in site.service._gatherer._held)
        release.set()
        assert [request.round for request in await site.outcome(batch)] == [1, 1]


@pytest.mark.parametrize("settings", SCHEMES)
async def test_cancelling_stops_the_broadcast_and_removes_the_partial_files(tmp_path, settings):
    sizes = {"big": 8 * STRIPE, "small": 10}
    async with site_with(tmp_path, sizes, link_rate=4e6, **settings) as site:
        batch = await site.order(["big"])
        await until(lambda: len(list(tmp_path.glob("?/out/.codedcast*"))) == 2)
        await site.service.cancel(batch)
        assert {request.error for request in await site.outcome(batch)} == {"it was cancelled"}
        await site.push("small")
        assert site.sent < 3 * STRIPE
        assert [path.name for path in tmp_path.glob("?/out/*")] == ["small", "small"]


@pytest.mark.slow
async def test_under_follow_a_file_saved_after_the_order_is_waited_for(tmp_path):
    async with site_with(tmp_path, {"one": 1_000, "two": 1_000}, follow=True) as site:
        for update, name in ((False, "one"), (True, "two")):
            site.edit(name, 0, 16)
            requests = await site.outcome(await site.order([name], update=update))
            assert [request.error for request in requests] == [None, None]
            assert_delivered(tmp_path, "b", [name])


async def test_only_what_was_delivered_and_is_unchanged_is_deleted(tmp_path, monkeypatch):
    monkeypatch.setattr(wire, "MAX_NAME_BYTES", 100)
    gone = ["d/deep/er/1", "d/edited", "d/found", "d/linked", "d/old", "d/removed", "dd/outside"]
    async with site_with(tmp_path, dict.fromkeys([*gone, "d/stays", "d/unplaced"], 300)) as site:
        out = tmp_path / "a/out"
        (out / "d").mkdir()
        shutil.copy(site.library / "d/found", out / "d/found")
        await site.push(*gone, "d/stays", "d/unplaced", clients="a")
        (out / "d/mine").write_text("mine")
        before = (out / "d/edited").stat()
        (out / "d/edited").write_bytes(bytes(300))
        os.utime(out / "d/edited", ns=(before.st_atime_ns, before.st_mtime_ns))
        (out / "d/linked").rename(out / "elsewhere")
        (out / "d/linked").symlink_to("../elsewhere")
        (out / "d/removed").unlink()
        for name in (*gone, "d/unplaced"):
            (site.library / name).unlink()
        await site.place()
        write_library(site.library, {"d/unplaced": 1})
        everything = set(out.rglob("*"))

        site.library.rename(tmp_path / "unmounted")
        site.library.mkdir()
        assert "cannot read this folder" in (await site.delete("d/")).error
        (tmp_path / "unmounted").rename(site.library)
        trial = await site.delete("d/", "dry_run")
        assert set(out.rglob("*")) == everything
        done = await site.delete("d/")
        assert done.ok and trial.deleted == done.deleted == ["d/deep/er/1", "d/old"]
        assert (
            trial.kept == done.kept == dict.fromkeys(["d/edited", "d/linked"], wire.CHANGED_SINCE)
        )
        removed = {str(path.relative_to(out)) for path in everything - set(out.rglob("*"))}
        assert removed == {"d/deep", "d/deep/er", *done.deleted}
        assert (await site.delete("./")).deleted == ["dd/outside"]
