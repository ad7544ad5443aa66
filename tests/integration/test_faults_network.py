"""Seeded faults between the server and one client. After each, every file is right."""

import random

import pytest

from codedcast.wire.frames import MAX_FRAME
from tests.cluster import PATIENCE
from tests.integration.fleet import DEMANDS, FILE_BYTES, LARGE, STRIPE, Fleet, part_of
from tests.integration.proxy import DIRECTIONS, KINDS

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]


@pytest.fixture
def fleet(tmp_path):
    with Fleet(tmp_path, LARGE, "--patience", "5s") as fleet:
        yield fleet.up()


def cache_of(fleet):
    return {path.name: path.read_bytes() for path in fleet.cache_dir("a").glob("*.bin")}


def await_strike(fault):
    assert fault.struck.wait(PATIENCE), "the fault never struck"


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_during_placement_leaves_the_right_cache(fleet, kind, direction, seed):
    whole = cache_of(fleet)
    size = sum(map(len, whole.values()))
    # Upwards there are only the handshake, the hello and the answer that the cache is full.
    span = (1_000, size) if direction == "down" else (0, 350)
    after = random.Random(f"{kind} {seed}").randrange(*span)
    fleet.wipe("a")
    before = fleet.proxy.passed["down"]
    fault = fleet.proxy.arm(kind, direction, after, seed)
    fleet.join("a")
    await_strike(fault)
    if kind == "stall":
        assert not fleet.entry("a")["placed"]
        fleet.proxy.lift()
    fleet.await_ready()
    assert cache_of(fleet) == whole
    if kind not in ("reset", "flip"):
        # Those two also cost what was on its way behind the fault.
        assert fleet.proxy.passed["down"] - before < size + MAX_FRAME + 10_000
    assert part_of(fleet.deliver(DEMANDS), "a")["cache_bytes"] == size


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_during_delivery_leaves_the_right_files(fleet, kind, direction, seed):
    # Upwards there is only the report.
    span = (1_000, FILE_BYTES) if direction == "down" else (30, 100)
    after = random.Random(f"{kind} {seed}").randrange(*span)
    placed = fleet.counter("placement_bytes")
    fault = fleet.proxy.arm(kind, direction, after, seed)
    begun = fleet.round(DEMANDS, wait=False)
    await_strike(fault)
    if kind == "stall":
        assert not fleet.get(f"/rounds/{begun['id']}")["ok"]
        fleet.proxy.lift()
    report = fleet.finish(begun, DEMANDS)
    assert fleet.counter("placement_bytes") == placed
    if kind in ("cut", "reset"):
        assert "a" in report["late"]
    if direction == "up":
        assert part_of(report, "a")["repair_bytes"] == 0, "only the report was lost"


def test_a_cut_delivery_resumes_at_its_stripe(fleet):
    stripe_broadcast = fleet.deliver(DEMANDS)["broadcast_bytes"] * STRIPE // FILE_BYTES
    fleet.settle().proxy.arm("cut", "down", stripe_broadcast * 5 + stripe_broadcast // 2)
    assert 0.8 * STRIPE <= part_of(fleet.deliver(DEMANDS), "a")["repair_bytes"] <= STRIPE


def test_a_damaged_signal_costs_its_stripe_alone(fleet):
    cache = cache_of(fleet)
    before = len(fleet.events("a", "stripe_damaged")), len(fleet.events("a", "connected"))
    fleet.proxy.arm("flip", "down", 3 * STRIPE)
    report = fleet.deliver({"a": "one"})
    mine = part_of(report, "a")
    assert 0 < report["repair_bytes"] == mine["repair_bytes"] <= STRIPE
    assert mine["received_bytes"] == report["broadcast_bytes"] + report["repair_bytes"]
    after = len(fleet.events("a", "stripe_damaged")), len(fleet.events("a", "connected"))
    assert after == (before[0] + 1, before[1])
    assert cache_of(fleet) == cache


def test_one_damaged_refusal_does_not_end_a_client(fleet):
    fleet.remove("a")
    # The route in the request line becomes one that the server does not have.
    fault = fleet.proxy.arm("flip", "up", len("GET /api/v1/c"), bit=0)
    fleet.join("a")
    await_strike(fault)
    fleet.await_ready()
    assert "HTTP 40" in fleet.events("a", "reconnecting")[-1]["reason"]


@pytest.mark.slow
def test_a_message_swallowed_by_its_own_header_is_asked_for_again(fleet):
    # The length of the report grows by 32 KiB, so the server waits for bytes that never come.
    fleet.proxy.arm("flip", "up", 2, bit=7)
    fleet.deliver(DEMANDS)


@pytest.mark.slow
def test_a_stall_that_never_ends_gives_way_to_a_new_connection(fleet):
    report = fleet.finish(fleet.stall_delivery(), DEMANDS)
    assert "a" in report["late"]
    assert 0 < part_of(report, "a")["repair_bytes"] <= FILE_BYTES - 2 * STRIPE
