"""Requests become rounds: gathered, in order, none lost, and all accounted for."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.cluster import eventually, metric_in
from tests.integration.fleet import CACHES, DEMANDS, SMALL, Fleet

FORGER = "x\n2030-01-01T00:00:00.000Z info forged"


def test_requests_wait_for_each_other_within_the_window(tmp_path):
    with Fleet(tmp_path, SMALL, "--window", "10min", "--patience", "30s") as fleet:
        fleet.up()
        first, again, second = fleet.ask("a", "one"), fleet.ask("a", "four"), fleet.ask("b", "two")
        assert fleet.get(f"/requests/{first['id']}", wait=True, timeout=0.3)["state"] == "pending"
        # With a request from every client, there is nobody left to wait for.
        together = [fleet.outcome(request) for request in (fleet.ask("c", "three"), first, second)]
        assert [(request["ok"], request["round"]) for request in together] == [(True, 1)] * 3
        planned = fleet.status()["placement"]["planned_load"]
        assert fleet.await_round(1)["load"] == pytest.approx(planned, rel=0.001)
        assert fleet.get(f"/requests/{again['id']}")["state"] == "pending"

        # An ordered round ends the wait, and comes after what its clients asked before.
        fleet.deliver({"a": "two"})
        assert [e["file"] for e in fleet.events("a", "delivered")] == ["one", "four", "two"]


def test_clients_may_start_before_the_server(tmp_path):
    with Fleet(tmp_path, SMALL) as fleet:
        for name, cache in CACHES.items():
            fleet.client(name, cache, server=fleet.proxy.url)
        eventually(lambda: all(fleet.events(n, "reconnecting") for n in CACHES), "first attempts")
        fleet.start_server()
        fleet.await_ready()
        assert fleet.outcome(fleet.ask("b", "two"))["ok"], "a lone request waits only the window"
        fleet.deliver(DEMANDS)


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """A stopped fleet, to which many callers at once sent single requests and whole rounds."""
    sizes = SMALL | {"empty": 0, "tiny": 3, "deep/é ü.txt": 59_999, FORGER: 1_000}
    chance = random.Random(4)
    calls = [
        {name: chance.choice(list(sizes)) for name in chance.sample(list(CACHES), size)}
        for size in chance.choices((1, 2, 3), (8, 1, 1), k=150)
    ]

    def call(demands):
        if len(demands) > 1:
            return fleet.round(demands, wait=False)
        return fleet.ask(*next(iter(demands.items())))

    folder = tmp_path_factory.mktemp("busy")
    with Fleet(folder, sizes, "--window", "5ms", "--patience", "30s") as fleet:
        fleet.up()
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(call, calls))
        eventually(lambda: not (s := fleet.status())["pending_requests"] and not s["round"], "rest")
        fleet.asked = Counter(wish for demands in calls for wish in demands.items())
        fleet.requests = [fleet.get(f"/requests/{n + 1}") for n in range(fleet.asked.total())]
        fleet.rounds = [fleet.get(f"/rounds/{n + 1}") for n in range(fleet.status()["last_round"])]
        fleet.metrics = fleet.http.get("/metrics").text
    return fleet


def test_no_request_is_lost(busy):
    assert Counter((r["client"], r["file"]) for r in busy.requests if r["ok"]) == busy.asked
    served = ((c["name"], c["file"]) for r in busy.rounds for c in r["clients"] if c["file"])
    assert Counter(served) == busy.asked and all(report["ok"] for report in busy.rounds)
    for client, file in busy.asked:
        busy.assert_delivered({client: file})


def test_each_client_is_served_in_the_order_of_its_requests(busy):
    for name in CACHES:
        rounds = [request["round"] for request in busy.requests if request["client"] == name]
        assert [int(event["round"]) for event in busy.events(name, "delivered")] == rounds


def test_requests_share_rounds_and_need_no_repairs(busy):
    assert len(busy.rounds) < 0.75 * len(busy.requests)
    assert [(r["id"], r["late"]) for r in busy.rounds if r["late"] or r["repair_bytes"]] == []
    for report in busy.rounds:
        assert {c["received_bytes"] for c in report["clients"]} == {report["broadcast_bytes"]}


def test_the_metrics_agree_with_the_reports(busy):
    def metric(name):
        return metric_in(busy.metrics, f"codedcast_{name}")

    for name in ("broadcast_bytes", "repair_bytes", "no_cache_bytes"):
        assert metric(f"{name}_total") == sum(report[name] for report in busy.rounds)
    assert metric("placement_bytes_total") == sum(map(busy.cached_bytes, CACHES))
    assert metric("rounds_total") == metric("round_seconds_count") == len(busy.rounds)
    assert metric('requests_total{outcome="delivered"}') == len(busy.requests)
    assert metric('requests_total{outcome="failed"}') == 0
    assert list(map(metric, ("ready", "clients_connected", "pending_requests"))) == [1, 3, 0]


def test_each_event_is_one_line_of_the_log(busy):
    assert any(file == FORGER for _, file in busy.asked)
    counts = Counter(event["event"] for event in busy.events("server"))
    assert counts["requested"] + counts["round_ordered"] == 150
    assert counts["round_begun"] == counts["round_ended"] == len(busy.rounds)
    assert counts["delivered"] == len(busy.requests)
    assert [counts[kind] for kind in ("connected", "placed", "planned", "forged")] == [3, 3, 1, 0]
