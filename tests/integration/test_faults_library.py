"""A library file that changes after the placement is named, and never delivered wrong."""

import json
import os
from contextlib import contextmanager

import pytest

from tests.cluster import eventually
from tests.integration.fleet import DEMANDS, FILE_BYTES, LARGE, Fleet, flip_byte, part_of

pytestmark = pytest.mark.slow

# A broadcast of these is far longer than all the buffers on its way.
HUGE = dict.fromkeys(LARGE, 2 * FILE_BYTES)
OTHERS = {"b": "two", "c": "three"}


@pytest.fixture
def fleet(tmp_path):
    with Fleet(tmp_path, HUGE, "--patience", "30s") as fleet:
        yield fleet.up()


def edit(path):
    """In place, with the same size and the same time of modification."""
    before = path.stat()
    flip_byte(path, before.st_size - 1)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace(path):
    (other := path.parent.parent / "other").write_bytes(bytes(path.stat().st_size))
    other.replace(path)


def link(path):
    path.rename(outside := path.parent.parent / "outside")
    path.symlink_to(outside)


def changed_files(fleet):
    return fleet.status()["placement"]["changed_files"]


@contextmanager
def put_back(fleet, name):
    path = fleet.library / name
    original = path.read_bytes()
    yield path
    path.unlink(missing_ok=True)
    path.write_bytes(original)
    eventually(lambda: not changed_files(fleet), "the file's return")


@pytest.mark.parametrize(
    ("change", "how"),
    [
        (edit, "has changed"),
        (replace, "has changed"),
        (os.unlink, "has been removed"),
        (link, "has been replaced by a link"),
    ],
)
def test_a_changed_file_is_refused_by_name_until_it_is_put_back(fleet, change, how):
    with put_back(fleet, "one") as path:
        change(path)
        report = fleet.round(DEMANDS)
        assert f"'one' {how} since the placement" in part_of(report, "a")["error"]
        assert not report["ok"] and list(fleet.out("a").iterdir()) == []
        fleet.assert_delivered(OTHERS)
        assert changed_files(fleet) == ["one"] and fleet.metric("codedcast_changed_files") == 1
    assert fleet.deliver(DEMANDS)["repair_bytes"] == 0


def test_a_change_is_noticed_though_nobody_asks_and_repeated_demands_do_without_the_file(fleet):
    with put_back(fleet, "one") as path:
        edit(path)
        assert eventually(lambda: changed_files(fleet), "the notice") == ["one"]
        assert "changed since the placement: one" in fleet.command("status").stdout
        fleet.deliver(dict.fromkeys("abc", "four"))
        assert fleet.events("server", "file_changed")[-1]["file"] == "one"


def test_a_file_that_is_only_touched_costs_nothing_even_during_a_round(fleet):
    noticed = fleet.events("server", "file_changed")
    (fleet.library / "two").touch()
    begun = fleet.stall_delivery()
    (fleet.library / "one").touch()
    fleet.proxy.lift()
    assert fleet.finish(begun, DEMANDS)["repair_bytes"] == 0
    assert fleet.events("server", "file_changed") == noticed


@pytest.mark.parametrize("change", [edit, os.unlink])
def test_a_change_during_a_round_fails_that_file_alone(fleet, change):
    with put_back(fleet, "one") as path:
        # The server cannot get to the last stripe while `a` takes nothing.
        fleet.proxy.arm("stall", "down", 0)
        sent = fleet.counter("broadcast_bytes")
        begun = fleet.round(DEMANDS, wait=False)
        eventually(lambda: fleet.counter("broadcast_bytes") > sent, "the broadcast")
        change(path)
        fleet.proxy.lift()
        report = fleet.await_round(begun["id"])
        assert "the library file 'one' has" in part_of(report, "a")["error"]
        assert part_of(report, "b")["ok"] and part_of(report, "c")["ok"]
        fleet.assert_delivered(OTHERS)
        eventually(lambda: not list(fleet.out("a").iterdir()), "the partial file's removal")


def test_a_change_during_placement_blocks_it_until_the_file_is_put_back(fleet):
    whole = fleet.cache_file("c").read_bytes()
    fleet.wipe("c")
    fleet.remove("a")
    fault = fleet.proxy.arm("stall", "down", 100_000)
    fleet.client("c", "0.5", server=fleet.proxy.url)
    eventually(fault.struck.is_set, "the stall")
    with put_back(fleet, "four") as path:
        replace(path)
        fleet.proxy.lift()
        eventually(lambda: fleet.entry("c")["state"] == "blocked", "the block")
        assert "'four' has changed" in fleet.entry("c")["error"]
        assert fleet.status()["state"] == "failed"
        stored = fleet.cache_file("c").read_bytes()
        assert len(stored) < len(whole) and whole.startswith(stored)
    eventually(lambda: fleet.entry("c")["placed"], "the placement")
    assert fleet.cache_file("c").read_bytes() == whole and fleet.entry("c")["error"] is None


def test_place_cures_a_blocked_client_and_serves_what_was_owed_from_the_new_library(fleet):
    fleet.wipe("a")
    owed, dropped = fleet.round({"a": "one"}), fleet.ask("a", "four")
    edit(fleet.library / "one")
    (fleet.library / "four").rename(fleet.library / "five")
    fleet.join("a")
    eventually(lambda: fleet.entry("a")["state"] == "blocked", "the block")

    done = fleet.command("place", "--json")
    assert done.returncode == 0, done.stderr
    status = json.loads(done.stdout)
    assert status["ready"] and status["placement"]["changed_files"] == []
    fleet.finish(owed, {"a": "one"})
    assert "does not have this file" in fleet.outcome(dropped)["error"]
    assert fleet.deliver({"a": "five", "b": "one", "c": "two"})["repair_bytes"] == 0
    assert len(list(fleet.cache_dir("a").glob("*.bin"))) == 1

    (fleet.library / "five").rename(fleet.library / "four")
    assert fleet.post("/placements", wait=True)["ready"]


def test_a_client_left_behind_under_an_old_placement_is_served_by_the_new_one(tmp_path):
    with Fleet(tmp_path, HUGE, "--patience", "1s") as fleet:
        fleet.up().proxy.arm("stall", "down", 0)
        report = fleet.round(DEMANDS)
        edit(fleet.library / "one")
        fleet.post("/placements")
        eventually(lambda: fleet.status()["placement"]["id"] == 2, "the new placement")
        fleet.proxy.lift()
        fleet.finish(report, {"a": "one"})
