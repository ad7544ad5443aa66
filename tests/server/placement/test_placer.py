"""Clients that come and go, and the hours in which caches are filled."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from codedcast.errors import InputError
from codedcast.values.hours import parse_hours
from codedcast_cli.tables.status import print_status
from codedcast_server.api.resolving import Resolver
from codedcast_server.api.status import describe
from codedcast_server.placement import estimator, filler, placer
from codedcast_server.settings import Settings
from codedcast_server.stream.catalogue_feed import CatalogueFeed
from tests.cluster import until
from tests.server.state.asking import ask, order
from tests.server.wired import assert_delivered, finish, wired, write_library

SIZES = dict.fromkeys(("one", "two", "three"), 200_000)


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("01:00-06:00", [(1, 0), (5, 59)], [(0, 59), (6, 0)]),
        ("22-6, 12:30–13", [(23, 0), (0, 0), (12, 30)], [(6, 0), (21, 59), (13, 0)]),
        ("0-24", [(0, 0), (23, 59)], []),
    ],
)
def test_hours_may_pass_midnight(text, inside, outside):
    hours = parse_hours(text, "--off-peak")
    assert all(hours.include(*moment) for moment in inside)
    assert not any(hours.include(*moment) for moment in outside)
    assert parse_hours(str(hours), "--off-peak") == hours


@pytest.mark.parametrize("text", ["", "1", "1am-6am", "25-3", "3-3", "1-24:30", "1:5-2"])
def test_other_hours_are_refused(text):
    with pytest.raises(InputError, match="--off-peak has"):
        parse_hours(text, "--off-peak")


@pytest.mark.parametrize("scheme", ["tian-chen", "scatter"])
async def test_at_the_peak_only_deliveries_use_the_link(tmp_path, monkeypatch, scheme):
    now = SimpleNamespace(tm_hour=20, tm_min=0)
    clock = SimpleNamespace(localtime=lambda: now, monotonic=time.monotonic)
    monkeypatch.setattr(filler, "time", clock)
    write_library(tmp_path, SIZES)
    options = {"scheme": scheme, "off_peak": parse_hours("1-6", ""), "placed": False}
    async with wired(tmp_path, "abc", **options) as system:
        service = system.service
        await until(lambda: len(service.roster.ready()) == 3)
        await order(service.ledger, {"a": "one", "b": "two"})
        await finish(service)
        assert_delivered(tmp_path, "a", ["one"])
        assert (system.counter("placement_bytes"), system.counter("repair_bytes")) == (0, 0)
        waiting = describe(service).off_peak.waiting_bytes
        now.tm_hour = 1
        await until(lambda: service.ready)
        assert system.counter("placement_bytes") == waiting > 0
        assert describe(service).off_peak.waiting_bytes == 0


async def test_two_of_three_clients_are_served_before_the_first_placement(tmp_path):
    write_library(tmp_path, SIZES)
    async with wired(tmp_path, "ab", clients=3, scheme="man", placed=False) as system:
        service = system.service
        await until(lambda: len(service.roster.sessions) == 2)
        assert (await Resolver.current(service, ["one"])).client("a") == "a"
        await ask(service.ledger, "a", "one")
        await finish(service)
        assert_delivered(tmp_path, "a", ["one"])
        status = describe(service)
        assert (status.state, status.ready, status.placement) == ("waiting", False, None)
        system.connect("c")
        await until(lambda: service.ready)
        assert describe(service).placement.id == 1


async def test_a_gateway_has_its_catalogue_before_it_counts_as_placed(tmp_path, monkeypatch):
    async def late(feed, *arguments):
        session = feed._session
        await until(lambda: session.cache and session.position == session.cache_bytes)
        await send(feed, *arguments)

    send = CatalogueFeed._send
    monkeypatch.setattr(CatalogueFeed, "_send", late)
    write_library(tmp_path, SIZES)
    async with wired(tmp_path, "", clients=1, scheme="local", placed=False) as system:
        system.connect("a", listen=("127.0.0.1", 0))
        await until(lambda: system.service.ready)
        kinds = [type(message).__name__ for message in system.heard["a"]]
        assert "CatalogueChanges" in kinds[: kinds.index("PlacementEnd")]
        assert system.dialogues["a"].catalogue.file("one") == system.file("a", "one")


async def test_newcomers_are_placed_by_themselves_and_others_are_sent_nothing(tmp_path):
    write_library(tmp_path, SIZES)
    options = {"clients": None, "popularity": "uniform", "follow": True, "scheme": "scatter"}
    async with wired(tmp_path, "ab", **options) as system:
        service = system.service
        await until(lambda: service.ready and len(service.roster.placement.caches) == 2)
        before = system.counter("placement_bytes")
        system.connect("c")
        await until(lambda: service.ready and "c" in service.roster.placement.caches)
        sent = system.counter("placement_bytes") - before
        assert sent == service.roster.sessions["c"].cache_bytes > 0


async def test_clients_that_come_together_are_planned_for_once_and_one_that_leaves_is_not_missed(
    tmp_path, monkeypatch
):
    def later(seconds, callback, *arguments):
        if seconds != placer._JOIN_SECONDS:
            return call_later(seconds, callback, *arguments)
        return waits.append(lambda: callback(*arguments))

    waits, call_later = [], (loop := asyncio.get_running_loop()).call_later
    monkeypatch.setattr(loop, "call_later", later)
    write_library(tmp_path, SIZES)
    options = {"clients": None, "popularity": "uniform", "follow": True, "placed": False}
    async with wired(tmp_path, "", **options) as system:
        service = system.service
        for name in "abc":
            system.connect(name)
            await until(lambda: name in service.roster.sessions)  # noqa: B023
            if name != "a":
                waits.pop()()
            assert (service.placer.order, describe(service).state) == (None, "planning")
        waits.pop()()
        await until(lambda: service.ready)
        placement = describe(service).placement
        assert (placement.id, placement.clients) == (1, ["a", "b", "c"])
        for name, state in (("c", "ready"), ("a", "ready"), ("b", "waiting")):
            await system.disconnect(name)
            assert (describe(service).state, service.ready) == (state, state == "ready")


@pytest.mark.parametrize(
    ("viewers", "words"), [(None, "A round takes"), (2.2, "Serving 2 viewers")]
)
async def test_the_status_speaks_of_rounds_only_if_they_are_planned_for(
    tmp_path, capsys, viewers, words
):
    write_library(tmp_path, SIZES)
    async with wired(tmp_path, popularity="uniform", viewers=viewers) as system:
        status = describe(system.service).model_dump()
    status["placement"]["fresh"] |= {"saved_bytes": 1000, "cost_bytes": 5000}
    capsys.readouterr()
    print_status(status)
    said = " ".join(capsys.readouterr().out.split())
    assert words in said and ("rounds repay" in said) == ("a round" in said) == (viewers is None)


@pytest.mark.parametrize("scheme", ["auto", "scatter"])
async def test_a_fresh_plan_is_taken_up_once_it_would_have_paid_for_itself(
    tmp_path, monkeypatch, scheme
):
    monkeypatch.setattr(estimator, "_REST_SECONDS", 0.05)
    monkeypatch.setattr(estimator, "_REST_FACTOR", 0)
    write_library(tmp_path, dict.fromkeys(("one", "two"), 200_000))
    (weights := tmp_path / "weights.csv").write_text("file,weight\none,100\ntwo,1\n")
    async with wired(tmp_path, "a", popularity=str(weights), follow=True, scheme=scheme) as system:
        service, first = system.service, system.service.roster.placement
        weights.write_text("file,weight\none,1\ntwo,1000\n")
        await until(lambda: (found := service.placer.estimator.estimate) and found.cost_bytes)
        assert service.roster.placement is first
        for _ in range(2):
            await system.read("a", "two")
        await until(lambda: service.ready and service.roster.placement is not first)
        before = system.counter("broadcast_bytes")
        await system.read("a", "two")
        assert system.counter("broadcast_bytes") == before


def test_the_number_of_clients_may_be_left_out_only_where_they_are_placed_as_they_come(tmp_path):
    with pytest.raises(InputError, match="give --clients"):
        Settings(tmp_path, popularity="uniform")
