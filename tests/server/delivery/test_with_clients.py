"""Rounds between a service and real clients."""

import pytest

from codedcast.wire.messages import Begin, CacheData
from codedcast_server import limits
from codedcast_server.api.status import describe
from codedcast_server.stream import announcing
from tests.cluster import until
from tests.server.state.asking import ask, ask_together, order
from tests.server.wired import assert_delivered, finish, wired, write_library


def cache_bytes(heard):
    return sum(len(message.data) for message in heard if isinstance(message, CacheData))


async def test_a_round_whose_listing_is_too_long_is_finished_in_parts(tmp_path, monkeypatch):
    names = [f"{number:02}" for number in range(12)]
    write_library(tmp_path, dict.fromkeys(names, (2 << 20) + 5))
    monkeypatch.setattr(announcing, "MAX_SERVER_MESSAGE", 2 * 1_900)
    async with wired(tmp_path, scheme="man") as system:
        service, heard = system.service, system.heard["a"]
        ordered = await order(service.ledger, {"a": names})
        await finish(service)
        report = service.ledger.round(ordered.id)
    begins = [message for message in heard if isinstance(message, Begin)]
    assert report.ok and report.broadcast_bytes and report.repair_bytes
    assert begins and all(map(announcing.fits, begins))
    assert_delivered(tmp_path, "a", names)


async def test_a_round_is_played_while_a_cache_still_takes_an_update(tmp_path):
    write_library(tmp_path, dict.fromkeys(("one", "two"), 1_000))
    async with wired(tmp_path, scheme="man", placement_rate=100_000) as system:
        service, heard = system.service, system.heard["a"]
        write_library(tmp_path, {"large": 4_000_000})
        service.placer.request(None, None)
        sessions = service.roster.sessions.values()
        await service.roster.notifier.until(
            lambda: all(session.unplaced and session.state == "ready" for session in sessions)
        )
        ordered = await order(service.ledger, {"a": ["large", "one"], "b": ["two"]})
        await finish(service)
        report, ready = service.ledger.round(ordered.id), service.ready
        sent = {session.name: session.position for session in sessions}
        # The last frame may still be on the slow link.
        await until(lambda: cache_bytes(heard) >= sent["a"])
    assert (report.ok, report.repair_bytes, ready) == (True, 0, False)
    assert report.broadcast_bytes == 4_000_000 + 500
    assert min(*sent.values(), cache_bytes(heard)) > 1_000
    assert_delivered(tmp_path, "a", ["large", "one"])


async def test_an_update_with_many_changes_first_still_checks_many_files_at_once(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(limits, "MAX_TURN_FILES", 10)
    names = [f"{number:02}" for number in range(49)]
    write_library(tmp_path, dict.fromkeys(names, 100))
    async with wired(tmp_path, scheme="local") as system:
        service, heard = system.service, system.heard["a"]
        for name in names[9:]:
            (tmp_path / "a/out" / name).write_bytes((tmp_path / "library" / name).read_bytes())
        batch = await ask_together(service.ledger, "a", names, update=True)
        await finish(service)
        batch = service.ledger.history.find(type(batch), batch.id)
    assert (batch.delivered, batch.skipped) == (49, 40)
    assert sum(isinstance(message, Begin) and message.check for message in heard) == 5
    assert_delivered(tmp_path, "a", names)


@pytest.mark.parametrize("scheme", ["scatter", "man"])
@pytest.mark.parametrize("cure", ["put back", "place"])
async def test_jobs_end_though_an_update_waits_for_a_changed_file(tmp_path, scheme, cure):
    write_library(tmp_path, dict.fromkeys(("one", "two"), 100_000))
    async with wired(tmp_path, scheme=scheme) as system:
        service, sessions = system.service, system.service.roster.sessions.values()
        write_library(tmp_path, {"new": 100_000})
        service.placer.request(None, None)
        # The file is hashed by now, and no cache has any of it.
        async with service.placer.between_rounds:
            await until(lambda: service.placer.activity == "Waiting for the round to end")
            (tmp_path / "library/new").write_bytes(b"rewritten")
        await until(lambda: all(session.problem for session in sessions))

        intact, changed = [await ask(service.ledger, "a", name) for name in ("one", "new")]
        await finish(service)
        assert intact.ok and "'new' has changed" in changed.error
        status = describe(service)
        assert status.state == "failed" and {c.state for c in status.clients} == {"blocked"}

        if cure == "place":
            service.placer.request(None, None)
        else:
            write_library(tmp_path, {"new": 100_000})
        await until(lambda: service.ready)
        assert [client.error for client in describe(service).clients] == [None, None]
        ordered = await order(service.ledger, {"a": "new", "b": "two"})
        await finish(service)
        report = service.ledger.round(ordered.id)
    assert (report.ok, report.repair_bytes) == (True, 0)
    assert_delivered(tmp_path, "a", ["one", "new"])
