"""A dead, paused or slow client holds up nobody for long, is named, and is served on its return."""

import os
import re
from pathlib import Path

import pytest

from tests.cluster import eventually
from tests.integration.fleet import DEMANDS, LARGE, Fleet, part_of

pytestmark = pytest.mark.slow

OTHERS = {"b": "two", "c": "three"}


@pytest.fixture
def fleet(tmp_path):
    with Fleet(tmp_path, LARGE, "--patience", "1s") as fleet:
        yield fleet.up()


def play_without_a(fleet, demands):
    """The round ends, and the others have their files, while `a` still has none."""
    report = fleet.round(demands)
    assert report["state"] == "done" and "a" in report["late"]
    others = {name: file for name, file in demands.items() if name != "a"}

    def served():
        now = fleet.get(f"/rounds/{report['id']}")
        return all(part_of(now, name)["ok"] for name in others) and now

    report = eventually(served, "the others' files")
    fleet.assert_delivered(others)
    if "a" in demands:
        assert not report["ok"] and part_of(report, "a")["state"] == "late"
        assert not (fleet.out("a") / demands["a"]).exists()
    return report


def test_a_dead_client_gets_its_files_in_order_when_it_returns(fleet):
    fleet.remove("a")
    first = play_without_a(fleet, DEMANDS)
    single = fleet.ask("a", "four")
    second = play_without_a(fleet, {"a": "two", "b": "one"})
    assert fleet.entry("a")["pending_requests"] == 3
    fleet.join("a")
    fleet.finish(second, {"a": "two", "b": "one"})
    assert part_of(fleet.finish(first, DEMANDS), "a")["repair_bytes"] > 0
    assert fleet.outcome(single)["ok"]
    assert [e["file"] for e in fleet.events("a", "delivered")[-3:]] == ["one", "four", "two"]


def test_a_request_says_that_its_paused_client_does_not_answer(fleet):
    with fleet.paused("a"):
        single = fleet.ask("a", "four")
        reason = eventually(lambda: fleet.get(f"/requests/{single['id']}")["waiting"], "a reason")
    assert re.fullmatch(r"a has not answered for \d+ s", reason)
    assert fleet.outcome(single)["ok"]


def test_a_paused_client_holds_up_one_round_only(fleet):
    with fleet.paused("a"):
        first = play_without_a(fleet, DEMANDS)
        assert part_of(first, "a")["cache_bytes"] == fleet.entry("a")["cache_bytes"] > 0
        assert "a" not in fleet.deliver({"b": "four", "c": "one"})["late"]
    fleet.finish(first, DEMANDS)


def test_a_paused_client_is_named_even_if_it_asked_for_nothing(fleet):
    with fleet.paused("a"):
        assert play_without_a(fleet, OTHERS)["ok"]


def test_a_slow_client_is_left_behind_and_catches_up(fleet):
    fleet.proxy.arm("crawl", "down", 0)
    report = play_without_a(fleet, DEMANDS)
    assert {"client": "a", "round": str(report["id"])}.items() <= next(
        event for event in reversed(fleet.events("server", "left_behind")) if event["client"] == "a"
    ).items()
    fleet.proxy.lift()
    mine = part_of(fleet.finish(report, DEMANDS), "a")
    assert mine["repair_bytes"] > 0 and mine["received_bytes"] > mine["repair_bytes"]


def test_a_client_that_stalls_in_its_placement_does_not_hold_up_a_round(fleet):
    fleet.wipe("a")
    fleet.stall_placement()
    report = play_without_a(fleet, DEMANDS)
    fleet.proxy.lift()
    fleet.finish(report, DEMANDS)


def test_a_broadcast_stops_once_no_asker_listens(tmp_path):
    with Fleet(tmp_path, LARGE, "--link-rate", "1MB/s") as fleet:
        begun = fleet.up().round({"a": "one"}, wait=False)
        eventually(lambda: fleet.counter("broadcast_bytes"), "the broadcast")
        expected = fleet.status()["round"]["expected_bytes"]
        fleet.kill("a")
        assert fleet.get(f"/rounds/{begun['id']}", wait=True)["broadcast_bytes"] < expected


def test_the_server_holds_little_for_a_client_that_does_not_read(tmp_path):
    size = 256 << 20

    def peak_bytes():
        status = Path(f"/proc/{fleet.processes['server'].pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) << 10

    with Fleet(tmp_path, dict.fromkeys(("one", "two"), 1), "--patience", "1s") as fleet:
        for path in fleet.library.iterdir():
            os.truncate(path, size)
        fleet.up().deliver({"a": "two", "b": "one"})
        before = peak_bytes()
        with fleet.paused("a"):
            report = play_without_a(fleet, {"a": "one", "b": "two"})
        fleet.finish(report, {"a": "one", "b": "two"})
        assert report["broadcast_bytes"] > size / 2
        assert peak_bytes() - before < size / 8
