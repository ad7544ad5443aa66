"""`serve` and `client` as separate programs, driven by an asyncio caller."""

import asyncio
from itertools import product

import httpx
import pytest

from tests.cluster import PATIENCE, Cluster

SIZE = 60_000
FILES = ["a", "b", "c", "d"]
CACHES = {"mid": "0.15", "small": "0.05", "tall": "0.45"}


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path, dict.fromkeys(FILES, SIZE)) as cluster:
        cluster.start(CACHES)
        yield cluster


@pytest.fixture
async def play(cluster):
    async with httpx.AsyncClient(base_url=cluster.url, timeout=PATIENCE, trust_env=False) as http:

        async def play(demands):
            answer = await http.post("/api/v1/rounds?wait=true", json={"demands": demands})
            return answer.raise_for_status().json()

        yield play


async def test_every_demand_decodes_on_one_placement(cluster, play):
    planned = cluster.status()["placement"]["planned_load"]
    placed = cluster.metric("codedcast_placement_bytes_total")
    for files in product([*FILES, None], repeat=3):
        demands = {name: file for name, file in zip(CACHES, files, strict=True) if file}
        report = await play(demands)
        assert report["ok"] and report["repair_bytes"] == 0
        cluster.assert_delivered(demands)
        assert {c["received_bytes"] for c in report["clients"]} == {report["broadcast_bytes"]}
        assert report["load"] <= min(planned, len(set(demands.values())))
        if len(set(demands.values())) == 3:
            assert report["load"] == pytest.approx(planned)
        for name, file in demands.items():
            (cluster.out(name) / file).unlink()
    assert cluster.metric("codedcast_placement_bytes_total") == placed


async def test_rounds_ordered_at_once_each_get_their_own_report(cluster, play):
    orders = [{"small": first, "tall": second} for first, second in product(FILES, repeat=2)]
    reports = await asyncio.gather(*map(play, orders))
    assert len({report["id"] for report in reports}) == len(orders)
    for order, report in zip(orders, reports, strict=True):
        assert report["ok"]
        assert {c["name"]: c["file"] for c in report["clients"] if c["file"]} == order
        cluster.assert_delivered(order)


def test_a_client_counts_the_cache_that_is_on_its_disk(cluster):
    for client in cluster.status()["clients"]:
        (held,) = cluster.cache_dir(client["name"]).glob("*.bin")
        assert 0 < held.stat().st_size == client["cache_bytes"] <= client["cache_budget"]
