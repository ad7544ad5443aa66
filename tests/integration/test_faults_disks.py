"""Damaged caches and full disks."""

import os
import resource

import pytest

from codedcast_client.store import METADATA
from tests.cluster import PATIENCE, eventually
from tests.integration.fleet import DEMANDS, LARGE, STRIPE, STRIPES, Fleet, flip_byte, part_of

pytestmark = pytest.mark.slow


@pytest.fixture
def fleet(tmp_path):
    with Fleet(tmp_path, LARGE, "--patience", "30s") as fleet:
        yield fleet.up()


def assert_mended(fleet, name, whole, stripes):
    """The round costs the damaged stripes of the file and of the cache, and the next nothing."""
    placed, repaired = fleet.counter("placement_bytes"), fleet.counter("repair_bytes")
    report = fleet.deliver(DEMANDS)
    mine = part_of(report, name)
    assert 0 < mine["repair_bytes"] <= stripes * (STRIPE + len(whole) // STRIPES)
    assert report["repair_bytes"] == mine["repair_bytes"]
    assert fleet.counter("repair_bytes") - repaired == mine["repair_bytes"]
    assert mine["received_bytes"] == report["broadcast_bytes"] + mine["repair_bytes"]
    assert fleet.cache_file(name).read_bytes() == whole
    assert fleet.deliver(DEMANDS)["repair_bytes"] == 0
    assert fleet.counter("placement_bytes") == placed


@pytest.mark.parametrize(("name", "stripes"), [("a", [0]), ("c", [2, 5])])
def test_damaged_bytes_cost_their_stripes_and_are_mended(fleet, name, stripes):
    path = fleet.cache_file(name)
    whole, mended = path.read_bytes(), len(fleet.events("server", "cache_mended"))
    length = len(whole) // STRIPES
    for stripe in stripes:
        for position in range(stripe * length, (stripe + 1) * length, 50_000):
            flip_byte(path, position)
    assert_mended(fleet, name, whole, len(stripes))
    events = fleet.events("server", "cache_mended")[mended:]
    assert [(e["client"], int(e["stripe"])) for e in events] == [(name, s) for s in stripes]


def test_a_cache_cut_short_under_a_running_client_is_mended(fleet):
    whole = fleet.cache_file("b").read_bytes()
    os.truncate(fleet.cache_file("b"), len(whole) // STRIPES * (STRIPES - 2))
    assert_mended(fleet, "b", whole, 2)


def test_a_late_client_with_a_damaged_cache_is_served_and_mended(fleet):
    fleet.remove("c")
    path = fleet.cache_file("c")
    whole = path.read_bytes()
    for position in range(0, len(whole) // STRIPES, 50_000):
        flip_byte(path, position)
    report = fleet.round(DEMANDS)
    fleet.join("c")
    fleet.finish(report, DEMANDS)
    assert path.read_bytes() == whole


@pytest.mark.parametrize("change", [-1_000_003, 77])
def test_a_cache_of_the_wrong_length_is_put_right_at_the_start(fleet, change):
    fleet.remove("b")
    path, sent = fleet.cache_file("b"), fleet.counter("placement_bytes")
    whole = path.read_bytes()
    os.truncate(path, len(whole) + change)
    fleet.settle()
    assert fleet.counter("placement_bytes") - sent == max(-change, 0)
    assert path.read_bytes() == whole


@pytest.mark.parametrize(
    "damage",
    [os.unlink, lambda path: path.write_text(path.read_text().replace('"key"', '"yek"'))],
    ids=["lost", "altered"],
)
def test_damaged_metadata_is_replaced_and_no_cache_is_sent(fleet, damage):
    fleet.remove("b")
    sent = fleet.counter("placement_bytes")
    damage(fleet.cache_dir("b") / METADATA)
    assert fleet.settle().deliver(DEMANDS)["repair_bytes"] == 0
    assert fleet.counter("placement_bytes") == sent


def test_a_full_output_disk_fails_that_request_and_keeps_the_older_file(fleet):
    older = fleet.out("b") / "two"
    older.write_text("yesterday's")
    with fleet.disk_of("b", 3 * STRIPE):
        report = fleet.round(DEMANDS)
    mine = part_of(report, "b")
    assert (report["ok"], mine["state"]) == (False, "failed")
    assert mine["error"].startswith(f"cannot write two in {fleet.out('b')}: File too large: put")
    assert list(fleet.out("b").iterdir()) == [older] and older.read_text() == "yesterday's"
    fleet.assert_delivered({"a": "one", "c": "three"})
    assert fleet.deliver(DEMANDS)["repair_bytes"] == 0


def test_a_full_cache_disk_ends_the_client_and_keeps_what_it_stored(fleet):
    whole, room = fleet.cache_file("b").read_bytes(), 3_000_001
    fleet.wipe("b")
    with fleet.paused("server"):
        client = fleet.join("b")
        resource.prlimit(client.pid, resource.RLIMIT_FSIZE, (room, room))
    assert client.wait(PATIENCE) == 1
    said = fleet.log("b").splitlines()[-1]
    assert said.startswith(f"error: cannot write the cache in {fleet.cache_dir('b')}: File too")
    assert fleet.cache_file("b").read_bytes() == whole[:room]
    fleet.remove("b")
    sent = fleet.counter("placement_bytes")
    fleet.settle()
    assert fleet.counter("placement_bytes") - sent == len(whole) - room
    assert fleet.cache_file("b").read_bytes() == whole


def test_a_full_state_disk_refuses_what_is_new_and_loses_nothing(fleet):
    earlier = fleet.deliver({"b": "one"})
    fleet.remove("a")
    begun, queued = fleet.round(DEMANDS), fleet.ask("a", "four")
    # The database's journal only grows, and the log is far shorter, so that still has room.
    with fleet.disk_of("server", (fleet.folder / "state/state.sqlite-wal").stat().st_size):
        refused = fleet.http.post("/api/v1/requests", json={"client": "b", "file": "four"})
        assert refused.status_code == 507
        assert f"cannot write the state in {fleet.folder / 'state'}" in refused.json()["detail"]
        assert fleet.status()["error"]["message"] == refused.json()["detail"]
        placing = fleet.command("place")
        assert placing.returncode == 1 and "cannot write the state" in placing.stderr
        fleet.join("a")
        assert fleet.outcome(queued)["ok"]
        report = fleet.finish(begun, DEMANDS)
    eventually(lambda: fleet.events("server", "state_writable"), "the catching up")
    assert len(fleet.events("server", "state_unwritable")) == 1

    fleet.kill("server")
    fleet.start_server()
    assert fleet.get(f"/rounds/{earlier['id']}") == earlier
    assert fleet.get(f"/rounds/{report['id']}") == report
    assert fleet.outcome(queued)["ok"] and fleet.await_ready()["pending_requests"] == 0
    assert fleet.ask("b", "four")["id"] == queued["id"] + 1
