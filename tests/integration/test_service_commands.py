"""`get`, `status` and `place`, against a running server."""

import json
import re

import pytest

from tests.cluster import PATIENCE, codedcast, eventually, write_library
from tests.integration.fleet import DEMANDS, SMALL, Fleet

pytestmark = pytest.mark.slow


@pytest.fixture
def fleet(tmp_path):
    with Fleet(tmp_path, SMALL, "--patience", "30s") as fleet:
        yield fleet.up()


def test_get_delivers_files_by_name_or_number_in_order(fleet):
    done = fleet.command("get", "--client", "b", "two", "1")
    assert done.returncode == 0
    paths = {name: fleet.out("b") / name for name in ("two", "four")}
    assert done.stdout.splitlines() == [f"{n}: delivered as {path}" for n, path in paths.items()]
    for name in paths:
        fleet.assert_delivered({"b": name})


@pytest.mark.parametrize(
    ("arguments", "said"),
    [(("b", "one", "twoo"), "did you mean 'two'"), (("nobody", "one"), "no client 'nobody'")],
)
def test_get_asks_for_nothing_if_a_name_is_wrong(fleet, arguments, said):
    before = fleet.events("server", "requested")
    done = fleet.command("get", "--client", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert said in done.stderr and done.stderr.count("\n") == 1
    assert fleet.events("server", "requested") == before


def test_with_a_client_away_status_fails_and_get_leaves_its_request(fleet):
    fleet.remove("c")
    done = fleet.command("get", "--client", "c", "one", "--timeout", "200ms", "--json")
    document = json.loads(done.stdout)
    assert done.returncode == 1 and not document["ok"] and "still pending" in done.stderr
    unwatched = fleet.command("get", "--client", "c", "two", "--no-wait")
    assert unwatched.returncode == 0
    assert unwatched.stdout == f"two: request {document['requests'][0]['id'] + 1}\n"
    status = fleet.command("status")
    assert status.returncode == 1 and re.search(r"c +absent +0.5 +2 ", status.stdout)
    fleet.join("c")
    assert fleet.outcome(document["requests"][0])["ok"]


def test_get_waits_through_a_restart_of_the_server(fleet):
    fleet.remove("c")
    getting = fleet.spawn("get", "get", "--server", fleet.url, "--client", "c", "three")
    eventually(lambda: fleet.entry("c")["pending_requests"], "the request")
    # The server has one thread, so by its next answer it has answered the request too.
    fleet.status()
    fleet.kill("server")
    fleet.start_server()
    fleet.join("c")
    assert getting.wait(PATIENCE) == 0, fleet.log("get")
    fleet.assert_delivered({"c": "three"})


def test_status_shows_a_ready_server_and_says_when_there_is_none(fleet):
    done = fleet.command("status", "--json")
    assert done.returncode == 0 and json.loads(done.stdout) == fleet.status()
    with Fleet(fleet.folder / "nothing", {}) as nothing:
        done = codedcast("status", "--server", nothing.proxy.url)
    assert done.returncode == 1 and done.stderr.startswith("error: no answer from the server")


def test_placing_an_unchanged_system_again_sends_nothing(fleet):
    before, sent = fleet.status()["placement"]["id"], fleet.counter("placement_bytes")
    done = fleet.command("place")
    assert done.returncode == 0 and done.stdout.startswith("Ready")
    assert fleet.status()["placement"]["id"] == before + 1
    assert fleet.counter("placement_bytes") == sent


def test_a_placement_that_fails_leaves_the_old_one_serving(fleet):
    before = fleet.status()["placement"]["id"]
    fleet.library.rename(fleet.folder / "away")
    try:
        done = fleet.command("place")
    finally:
        (fleet.folder / "away").rename(fleet.library)
    assert done.returncode == 2 and "does not exist" in done.stderr
    assert fleet.deliver(DEMANDS)["placement"] == before


def test_the_clients_and_the_library_can_change_without_a_restart(tmp_path):
    with Fleet(tmp_path, SMALL, "--patience", "30s") as fleet:
        fleet.up().join("d", "1/4")
        eventually(lambda: fleet.entry("d").get("state") == "standby", "the newcomer")
        assert fleet.outcome(fleet.ask("d", "one"))["ok"] and not fleet.entry("d")["placed"]
        fleet.assert_delivered({"d": "one"})
        fleet.remove("c")
        dropped = fleet.ask("c", "one")
        write_library(fleet.library, {"five": 50_000})

        done = fleet.command("place", "--scheme", "uncoded", "--json")
        placement = json.loads(done.stdout)["placement"]
        assert (placement["clients"], placement["files"]) == (["a", "b", "d"], 5)
        assert placement["scheme"] == "uncoded"
        assert "leaves this client out" in fleet.outcome(dropped)["error"]
        fleet.deliver({"a": "five", "b": "two", "d": "one"})

        # A client that returns with another cache size is placed for without an order.
        fleet.remove("b")
        fleet.join("b", "0.1")
        eventually(lambda: fleet.entry("b")["placed"] and fleet.status()["ready"], "its placement")
        assert fleet.cached_bytes("b") <= (4 * 60_000 + 50_000) // 10
        assert fleet.deliver({"a": "one", "b": "five"})["placement"] == 3
