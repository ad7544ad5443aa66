"""Either side stops or is killed. Nothing is lost, and nothing that arrived is sent again."""

import pytest

from tests.cluster import eventually
from tests.integration.fleet import CACHES, DEMANDS, LARGE, SMALL, STRIPE, STRIPES, Fleet, part_of


@pytest.fixture
def fleet(tmp_path):
    with Fleet(tmp_path, LARGE, "--patience", "30s") as fleet:
        yield fleet.up()


def end_server(fleet, how):
    """Return once `a` has dealt with all that reached it."""
    complaints = len(fleet.events("a", "reconnecting"))
    getattr(fleet, how)("server")
    fleet.proxy.sever()
    eventually(lambda: len(fleet.events("a", "reconnecting")) > complaints, "the loss")


def assert_resumed(report, held):
    """A fifth of each stripe is all that the cache of `a` could spare the server."""
    missing = (STRIPES - held) * STRIPE
    assert 0.8 * missing <= part_of(report, "a")["repair_bytes"] <= missing


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_restarted_server_keeps_its_placement_and_history(fleet, how):
    report, before = fleet.deliver(DEMANDS), fleet.status()
    end_server(fleet, how)
    fleet.start_server()
    after = fleet.await_ready()
    assert fleet.counter("placement_bytes") == 0
    assert after["placement"]["id"] == before["placement"]["id"]
    assert fleet.get(f"/rounds/{report['id']}") == report
    following = fleet.deliver({"a": "four", "b": "one", "c": "two"})
    assert (following["id"], following["repair_bytes"]) == (report["id"] + 1, 0)


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_restarted_clients_keep_their_caches(fleet, how):
    sent = fleet.counter("placement_bytes")
    for name in CACHES:
        getattr(fleet, how)(name)
    eventually(lambda: fleet.metric("codedcast_clients_connected") == 0, "everyone's absence")
    fleet.settle()
    assert fleet.deliver(DEMANDS)["repair_bytes"] == 0
    assert fleet.counter("placement_bytes") == sent


def test_a_client_killed_during_placement_is_sent_only_the_rest(fleet):
    whole = fleet.cache_file("a").read_bytes()
    fleet.wipe("a")
    fleet.stall_placement()
    fleet.processes["a"].kill()
    fleet.proxy.sever()
    fleet.remove("a")
    stored, sent = fleet.cached_bytes("a"), fleet.counter("placement_bytes")
    fleet.settle()
    assert 0 < fleet.counter("placement_bytes") - sent == len(whole) - stored
    assert fleet.cache_file("a").read_bytes() == whole


def test_a_server_killed_during_placement_sends_only_the_rest(fleet):
    whole = fleet.cache_file("a").read_bytes()
    fleet.wipe("a")
    fleet.stall_placement()
    end_server(fleet, "kill")
    stored = fleet.cached_bytes("a")
    fleet.start_server()
    fleet.await_ready()
    assert 0 < fleet.counter("placement_bytes") == len(whole) - stored
    assert fleet.cache_file("a").read_bytes() == whole


def test_a_client_killed_during_delivery_resumes_at_its_stripe(fleet):
    sent = fleet.counter("placement_bytes")
    begun = fleet.stall_delivery()
    fleet.kill("a")
    fleet.proxy.sever()
    held = fleet.stripes_held("a", "one")
    ended = fleet.get(f"/rounds/{begun['id']}", wait=True)
    assert (ended["ok"], ended["late"], part_of(ended, "a")["state"]) == (False, ["a"], "late")
    fleet.assert_delivered({"b": "two", "c": "three"})
    assert not (fleet.out("a") / "one").exists()
    fleet.join("a")
    assert_resumed(fleet.finish(begun, DEMANDS), held)
    assert fleet.counter("placement_bytes") == sent


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_server_ended_during_delivery_owes_the_rest_and_all_that_was_queued(fleet, how):
    begun = fleet.stall_delivery()
    queued = [fleet.ask("a", "four"), fleet.ask("b", "one")]
    ordered = fleet.round({"a": "two", "c": "four"}, wait=False)
    end_server(fleet, how)
    held = fleet.stripes_held("a", "one")
    assert not (fleet.out("a") / "one").exists()

    fleet.start_server()
    last = fleet.finish(ordered, {"a": "two", "c": "four"})
    assert all(fleet.outcome(request)["ok"] for request in queued)
    report = fleet.finish(begun, DEMANDS)
    assert "a" in report["late"] and not last["interrupted"]
    assert report["interrupted"] or how == "stop"
    assert_resumed(report, held)
    fleet.assert_delivered({"a": "four", "b": "one"})
    assert [e["file"] for e in fleet.events("a", "delivered")[-3:]] == ["one", "four", "two"]
    assert fleet.counter("placement_bytes") == 0


def test_caches_outlive_the_loss_of_the_state(fleet):
    fleet.kill("server")
    (fleet.folder / "state").rename(fleet.folder / "lost")
    fleet.start_server()
    fleet.await_ready()
    assert fleet.counter("placement_bytes") == 0
    assert fleet.deliver(DEMANDS)["id"] == 1


def test_both_sides_restart_on_a_library_of_real_files(tmp_path):
    sizes = {"one": 60_001, "deep/twö": 51_234, "three": 47_111, "四": 55_555, "empty": 0}
    with Fleet(tmp_path, sizes, "--patience", "30s") as fleet:
        fleet.up()
        for name in (*CACHES, "server"):
            fleet.kill(name)
        fleet.up()
        report = fleet.deliver({"a": "deep/twö", "b": "empty", "c": "四"})
        assert (report["placement"], report["repair_bytes"]) == (1, 0)
        assert fleet.counter("placement_bytes") == 0


@pytest.mark.slow
def test_the_scheme_last_asked_for_outlives_a_restart(tmp_path):
    with Fleet(tmp_path, SMALL, "--scheme", "none") as fleet:
        assert fleet.up().command("place", "--scheme", "local").returncode == 0
        fleet.kill("server")
        fleet.start_server()
        fleet.await_ready()
        assert fleet.command("place").returncode == 0
        placement = fleet.status()["placement"]
        assert (placement["id"], placement["scheme"]) == (3, "local")
