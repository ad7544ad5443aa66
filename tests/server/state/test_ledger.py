import asyncio
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

from codedcast_server import limits
from codedcast_server.concurrency.waiting import Notifier
from codedcast_server.errors import BusyError, StorageError
from codedcast_server.metrics import Metrics
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.reports import BatchReport, ClientReport, RequestReport, RoundReport
from codedcast_server.state.store import Store
from tests.cluster import until
from tests.server.state.asking import ask, ask_together, order


@contextmanager
def opened(folder):
    with closing(Store(folder)) as store:
        yield (ledger := Ledger(store, Notifier(), Metrics()))
        ledger.history.close()


async def test_a_restart_makes_the_running_round_late_and_keeps_the_queue(tmp_path):
    with opened(tmp_path) as ledger:
        report = await order(ledger, {"a": "one", "b": "two"})
        await ask(ledger, "a", "three")
        await order(ledger, {"b": "four"})
        requests = ledger.ordered.popleft().requests
        report.state, report.started_at = "running", 1.0
        ledger.begin(report, requests)
        ledger.settle(requests[1], "out/two", "hash")
    with opened(tmp_path) as ledger:
        report = ledger.round(1)
        assert (report.state, report.interrupted, report.ok) == ("done", True, False)
        assert report.late == ["a"] and [c.state for c in report.clients] == ["late", "delivered"]
        assert [(o.id, [r.file for r in o.requests]) for o in ledger.ordered] == [(2, ["four"])]
        ledger.settle(ledger.head("a"), "out/one", "hash")
        assert ledger.round(1).ok and ledger.head("a").file == "three"
        assert (await ask(ledger, "b", "one")).id == 5


async def test_a_full_disk_is_tried_once_for_each_flush_however_much_changes(monkeypatch):
    tries = []

    def full(*_, **__):
        tries.append(None)
        raise StorageError("no room")

    with opened(None) as ledger:
        requests = [await ask(ledger, "a", "one") for _ in range(20)]
        with monkeypatch.context() as patch:
            patch.setattr(Store, "save", full)
            for request in requests:
                ledger.settle(request, "out/one", "hash")
                with pytest.raises(StorageError, match="no room"):
                    await ask(ledger, "b", "two")
        assert len(tries) == 1
        await until(lambda: not ledger.history.error)
        assert ledger.history.error is None and ledger.find(RequestReport, 20).ok
        assert (await ask(ledger, "b", "two")).id == 21


async def test_a_request_is_settled_once():
    with opened(None) as ledger:
        request = await ask(ledger, "a", "one")
        ledger.settle(request, error="left out")
        ledger.settle(request, "out/one", "hash")
        assert (ledger.find(RequestReport, 1).state, ledger.pending) == ("failed", 0)


@pytest.mark.parametrize("limit", ["MAX_PENDING", "MAX_PENDING_EACH", "MAX_QUEUED_ROUNDS"])
async def test_a_round_beyond_a_limit_is_refused_whole(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with opened(None) as ledger:
        await order(ledger, {"a": "one"})
        await order(ledger, {"a": "two"})
        with pytest.raises(BusyError, match="limit"):
            await order(ledger, {"b": "one", "a": "three"})
        assert (ledger.pending, ledger.head("b"), ledger.round(3)) == (2, None, None)


async def test_a_turn_is_one_request_or_a_round_or_a_bounded_part_of_a_batch(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TURN_FILES", 3)
    monkeypatch.setattr(limits, "MAX_TURN_BYTES", 100)
    with opened(None) as ledger:
        await ask(ledger, "a", "1", size_of=int)
        await ask(ledger, "a", "2", size_of=int)
        await ask_together(ledger, "a", ["1", "2", "3", "4", "96", "5", "500", "6"], size_of=int)
        await ask_together(ledger, "a", ["7"], size_of=int)
        await order(ledger, {"a": ["200", "300", "1", "2"]}, size_of=int)
        turns = []
        while turn := ledger.turn("a"):
            turns.append([request.size for request in turn])
            for request in turn:
                ledger.settle(request, error="dropped")
    assert turns == [[1], [2], [1, 2, 3], [4, 96], [5], [500], [6], [7], [200, 300, 1, 2]]


async def test_one_failure_fails_no_other_file_and_a_restart_keeps_the_counts(tmp_path):
    with opened(tmp_path) as ledger:
        batch = await ask_together(
            ledger, "a", ["x", "yy", "zzz"], size_of=len, update=True, key="k"
        )
        report = RoundReport(id=1, state="running", started_at=1, clients=[ClientReport(name="a")])
        ledger.begin(report, turn := ledger.turn("a"))
        ledger.settle(turn[1], error="its disk is full")
        ledger.settle(turn[0], "out/x", "hash", skipped=True)
    with opened(tmp_path) as ledger:
        (owed,), (entry,) = ledger.turn("a"), ledger.round(1).clients
        assert (owed.file, owed.update, entry.state, ledger.round(1).late) == (
            "zzz",
            True,
            "late",
            ["a"],
        )
        ledger.settle(owed, "out/zzz", "hash")
        (entry,), found = ledger.round(1).clients, await ledger.batch_with("k")
    assert [(f.file, f.ok, f.path) for f in entry.files] == [
        ("x", True, "out/x"),
        ("yy", False, None),
        ("zzz", True, "out/zzz"),
    ]
    assert (entry.file, entry.path, entry.ok, entry.state) == ("x", "out/x", False, "failed")
    assert (found.id, found.delivered, found.skipped, found.failed) == (batch.id, 2, 1, 1)
    assert found.finished_bytes == found.total_bytes == 6 and found.finished_at and not found.ok


async def test_calls_that_wait_for_the_disk_count_towards_the_limits(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PENDING_EACH", 2)
    monkeypatch.setattr(limits, "MAX_PENDING_FILES", 5)
    with opened(None) as ledger:
        calls = [ask(ledger, "a", "one") for _ in range(3)]
        calls += [ask_together(ledger, "a", ["x", "y", "z"]) for _ in range(2)]
        outcomes = await asyncio.gather(*calls, return_exceptions=True)
        assert [isinstance(o, BusyError) for o in outcomes] == [False, False, True, False, True]
        assert ledger.pending == 5


@pytest.mark.parametrize(
    ("unstable", "reason"), [((), "does not have this file"), (("one",), "is being written to")]
)
async def test_a_placement_that_comes_while_a_request_is_stored_fails_it_too(unstable, reason):
    library = SimpleNamespace(index={}, unstable=unstable)
    with opened(None) as ledger:
        asking = asyncio.create_task(ask(ledger, "a", "one"))
        await asyncio.sleep(0)
        ledger.keep_only(SimpleNamespace(caches={"a": "0"}, library=library))
        assert reason in (await asking).error and ledger.pending == 0


async def test_pruning_keeps_the_newest_the_recent_and_all_that_is_open(tmp_path, monkeypatch):
    def kept(view, last):
        return [number for number in range(1, last + 1) if ledger.find(view, number)]

    async def play(client, delivered):
        report = await order(ledger, {client: "one"})
        report.started_at = 1.0
        ledger.begin(report, requests := ledger.ordered.popleft().requests)
        ledger.settle(requests[0], "one", "hash") if delivered else ledger.defer(requests[0])
        ledger.end(report)

    with opened(tmp_path) as ledger:
        await play("away", False)
        for client, over in (("b", 2), ("c", 1)):
            await ask_together(ledger, client, ["x", "y"])
            for request in ledger.turn(client)[:over]:
                ledger.settle(request, "path", "hash")
        for _ in range(4):
            await play("a", True)
        await ledger.history.written(ledger.round(5), 60)
        await ledger.prune(2)
        assert kept(RequestReport, 9) == [*range(1, 10)]
        monkeypatch.setattr("codedcast_server.state.ledger._RECENT_SECONDS", -1)
        await ledger.prune(2)
    with opened(tmp_path) as ledger:
        assert kept(RequestReport, 9) == [1, 4, 5, 8, 9]
        assert kept(RoundReport, 5) == [1, 4, 5]
        assert kept(BatchReport, 9) == [4]
        assert (await ask(ledger, "a", "one")).id == 10
