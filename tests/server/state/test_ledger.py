import asyncio
from contextlib import closing, contextmanager

import pytest

from codedcast_server import limits
from codedcast_server.concurrency.waiting import Pulse
from codedcast_server.errors import BusyError, StorageError
from codedcast_server.metrics import Metrics
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.store import Store


@contextmanager
def opened(folder):
    with closing(Store(folder)) as store:
        yield (ledger := Ledger(store, Pulse(), Metrics()))
        ledger.history.close()


async def test_a_restart_makes_the_running_round_late_and_keeps_the_queue(tmp_path):
    with opened(tmp_path) as ledger:
        report = await ledger.order({"a": "one", "b": "two"})
        await ledger.ask("a", "three")
        await ledger.order({"b": "four"})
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
        assert (await ledger.ask("b", "one")).id == 5


async def test_a_full_disk_is_tried_once_for_each_flush_however_much_changes(monkeypatch):
    tries = []

    def full(*_, **__):
        tries.append(None)
        raise StorageError("no room")

    with opened(None) as ledger:
        requests = [await ledger.ask("a", "one") for _ in range(20)]
        with monkeypatch.context() as patch:
            patch.setattr(Store, "save", full)
            for request in requests:
                ledger.settle(request, "out/one", "hash")
                with pytest.raises(StorageError, match="no room"):
                    await ledger.ask("b", "two")
        assert len(tries) == 1
        async with asyncio.timeout(60):
            while ledger.history.error:
                await asyncio.sleep(0.02)
        assert ledger.history.error is None and ledger.history.request(20).ok
        assert (await ledger.ask("b", "two")).id == 21


async def test_a_request_is_settled_once():
    with opened(None) as ledger:
        request = await ledger.ask("a", "one")
        ledger.settle(request, error="left out")
        ledger.settle(request, "out/one", "hash")
        assert (ledger.history.request(1).state, ledger.pending) == ("failed", 0)


@pytest.mark.parametrize("limit", ["MAX_PENDING", "MAX_PENDING_EACH", "MAX_QUEUED_ROUNDS"])
async def test_a_round_beyond_a_limit_is_refused_whole(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with opened(None) as ledger:
        await ledger.order({"a": "one"})
        await ledger.order({"a": "two"})
        with pytest.raises(BusyError, match="limit"):
            await ledger.order({"b": "one", "a": "three"})
        assert (ledger.pending, ledger.head("b"), ledger.round(3)) == (2, None, None)
