"""What is asked and not yet delivered. Each client's requests are a queue, served in order."""

import asyncio
import time
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import attrgetter
from typing import Any
from weakref import WeakValueDictionary

from codedcast import events
from codedcast_server import limits
from codedcast_server.concurrency.waiting import Notifier
from codedcast_server.errors import BusyError
from codedcast_server.metrics import Metrics
from codedcast_server.model.placement import Placement
from codedcast_server.state.history import History
from codedcast_server.state.jobs import Job
from codedcast_server.state.reports import (
    AnyReport,
    BatchReport,
    ClientReport,
    Report,
    RequestReport,
    RoundReport,
)
from codedcast_server.state.store import Store

# So that a caller finds the outcome of what it asked, however short the history is.
_RECENT_SECONDS = 60
# A larger batch logs only its failures and its end, as a line costs more than a small file does.
_LOGGED_FILES = 100
CANCELLED = "it was cancelled"
BEING_WRITTEN = (
    "the placement leaves this file out, as it is being written to: "
    "ask again once it is whole and placed"
)
# Requests that are alike in these may share a turn.
_kind = attrgetter("batch", "round", "state", "action")


@dataclass(frozen=True)
class Ordered:
    """A round that was ordered whole, and has not begun."""

    id: int
    requests: list[RequestReport]


class Ledger:
    """A request joins its queue only once it is on the disk."""

    def __init__(self, store: Store, notifier: Notifier, metrics: Metrics) -> None:
        self.history = History(store)
        self.ordered: deque[Ordered] = deque()
        self.running: dict[int, RoundReport] = {}
        self.pending = 0
        self._queues: defaultdict[str, OrderedDict[int, RequestReport]] = defaultdict(OrderedDict)
        # For the limits, so with what is on its way to the disk. Batches count under None.
        self._open: Counter[str | None] = Counter()
        # Open batches of several clients, each of whom would otherwise have it read from the store.
        self._shared_batches: dict[int, BatchReport] = {}
        self._on_their_way: list[Job[Any]] = []
        self._endings: WeakValueDictionary[tuple[type, int], asyncio.Event] = WeakValueDictionary()
        self._servable: Placement | None = None
        self._store = store
        self._notifier = notifier
        self._outcomes = {
            state: metrics.requests.labels(state) for state in ("delivered", "failed")
        }
        self._recover(store)

    def head(self, client: str) -> RequestReport | None:
        queue = self._queues.get(client)
        return next(iter(queue.values())) if queue else None

    def turn(self, client: str) -> list[RequestReport]:
        """The head of the queue, and what goes with it: its round's, or as much of its batch."""
        if (head := self.head(client)) is None:
            return []
        if (head.batch is None and head.round is None) or head.action != "deliver":
            return [head]
        turn: list[RequestReport] = []
        room = limits.MAX_TURN_BYTES
        for request in self._queues[client].values():
            if _kind(request) != _kind(head):
                break
            room -= request.size or 0
            if turn and head.round is None and (room < 0 or len(turn) == limits.MAX_TURN_FILES):
                break
            turn.append(request)
        return turn

    def pending_of(self, client: str) -> int:
        return len(self._queues.get(client, ()))

    def find(self, view: type[AnyReport], number: int) -> AnyReport | None:
        for known in (self.running.get(number), self._shared_batches.get(number)):
            if isinstance(known, view):
                return known
        found = self.history.find(view, number)
        if isinstance(found, BatchReport) and found.clients[1:] and not found.over:
            self._shared_batches[number] = found
        return found

    def round(self, number: int) -> RoundReport | None:
        return self.find(RoundReport, number)

    async def accept(self, job: Job[AnyReport]) -> AnyReport:
        """Store a job and queue its requests. If its key is known, give that key's batch."""
        if job.key and (known := await self.batch_with(job.key)) is not None:
            assert isinstance(known, job.view)
            return known
        is_round = job.view is RoundReport
        accounts = Counter[str | None]()
        for client, files in job.files.items():
            accounts[None if job.view is BatchReport else client] += len(files)
        self._require_room(accounts, is_round)
        requests: list[RequestReport]
        report, requests = job.draft(self.history.last_request + 1, self.history.last_round + 1)
        self._open.update(accounts)
        self._on_their_way.append(job)

        def decided(stored: bool) -> None:
            self._on_their_way.remove(job)
            self._notifier.notify()
            if not stored:
                self._open.subtract(accounts)
                return
            if is_round:
                self.ordered.append(Ordered(report.id, requests))
            self._enqueue(requests)
            for request in requests:
                if request.file in job.left_out:
                    self.settle(request, error=job.left_out[request.file])
            self._fail_unservable(requests)

        whole: list[Report] = [] if job.view is RequestReport else [report]
        await self.history.accept([*requests, *whole], decided)
        if isinstance(report, RoundReport):
            events.event("round_ordered", id=report.id, demands=len(report.clients))
        else:
            first, count = requests[0], len(requests) if whole else None
            events.event(
                "requested", id=first.id, client=first.client, file=first.file, files=count
            )
        return report

    async def batch_with(self, key: str) -> BatchReport | None:
        await self._notifier.until(lambda: all(job.key != key for job in self._on_their_way))
        return self.history.batch_with(key)

    def cancel(self, report: RequestReport | BatchReport) -> dict[str, list[str]]:
        """Fail what is not over yet. Returns the files on which each client may have begun."""
        ids = range(report.id, report.id + (report.files if isinstance(report, BatchReport) else 1))
        begun = {}
        for client in report.parts if isinstance(report, BatchReport) else [report.client]:
            begun[client] = [request.file for request in self.turn(client) if request.id in ids]
            for request in [r for r in self._queues[client].values() if r.id in ids]:
                self.settle(request, error=CANCELLED)
        return begun

    def begin(self, report: RoundReport, requests: list[RequestReport]) -> None:
        """The report needs an entry for each asker, whose `files` are filled in here."""
        self.running[report.id] = report
        self.history.change(report)
        for request in requests:
            request.round = report.id
            if not request.over:
                request.state = "running"
            self._reflect(request)
        self.history.commit()

    def end(self, report: RoundReport) -> None:
        report.state = "done"
        report.ok = all(client.ok for client in report.clients)
        del self.running[report.id]
        self.history.change(report)
        self.history.commit()
        self._note_over(report)

    def defer(self, request: RequestReport) -> None:
        """The round goes on without this request, which stays owed."""
        if request.state == "running":
            request.state = "late"
            self._reflect(request)

    def settle(
        self,
        request: RequestReport,
        path: str | None = None,
        digest: str | None = None,
        error: str | None = None,
        skipped: bool = False,
    ) -> None:
        if request.over:
            return
        request.ok, request.path, request.digest, request.error = not error, path, digest, error
        request.state, request.skipped = "failed" if error else "delivered", skipped
        request.finished_at = time.time()
        del self._queues[request.client][request.id]
        self.pending -= 1
        self._open[_account(request)] -= 1
        self._reflect(request)
        self._outcomes[request.state].inc()
        batch = None if request.batch is None else self.find(BatchReport, request.batch)
        if error not in (None, CANCELLED) or batch is None or batch.files <= _LOGGED_FILES:
            log = events.warning if error else events.event
            outcome: str = "skipped" if skipped else request.state
            if request.action != "deliver" and not error:
                outcome = "strays_listed" if request.action == "dry_run" else "strays_deleted"
            log(outcome, id=request.id, client=request.client, file=request.file, reason=error)
        if batch is not None:
            self._count_in(batch, request)
        self._note_over(request)
        self._notifier.notify()

    def keep_only(self, placement: Placement) -> None:
        """Fail, with the reason, what a new placement cannot serve, and the clients it drops."""
        before, self._servable = self._servable, placement
        for client in before.caches.keys() - placement.caches.keys() if before else ():
            for request in list(self._queues[client].values()):
                self.settle(request, error="the new placement leaves this client out")
        self._fail_unservable(self._owed())

    async def prune(self, keep: int) -> None:
        """Forget what is over, but for the newest `keep` requests and as many rounds."""
        owed = {request.round for request in self._owed() if request.round}
        request, round_ = self._store.last_ids()
        moment = time.time() - _RECENT_SECONDS
        await asyncio.to_thread(self._store.prune, request - keep, round_ - keep, moment, owed)

    @contextmanager
    def editing(self, number: int, client: str) -> Iterator[tuple[RoundReport, ClientReport]]:
        """A round's report and one client's part in it, whether the round is running or past."""
        if (report := self.round(number)) is None:
            # An idle client may report on a round that is pruned by now.
            yield RoundReport(id=number, clients=[]), ClientReport(name=client)
            return
        yield report, next(entry for entry in report.clients if entry.name == client)
        self.history.change(report)

    def ending(self, report: Report) -> asyncio.Event:
        """It is set when this request, batch or round is over, which it must not be yet."""
        return self._endings.setdefault((type(report), report.id), asyncio.Event())

    def _owed(self) -> list[RequestReport]:
        return [request for queue in self._queues.values() for request in queue.values()]

    def _count_in(self, batch: BatchReport, request: RequestReport) -> None:
        batch.count(request)
        self.history.change(batch)
        if batch.over:
            self._shared_batches.pop(batch.id, None)
            self._note_over(batch)
            if batch.files > _LOGGED_FILES:
                events.event("batch_ended", id=batch.id, files=batch.files, failed=batch.failed)

    def _note_over(self, report: Report) -> None:
        if ending := self._endings.get((type(report), report.id)):
            ending.set()

    def _require_room(self, more: Counter[str | None], is_round: bool) -> None:
        if is_round:
            coming = sum(job.view is RoundReport for job in self._on_their_way)
            if len(self.ordered) + coming >= (most := limits.MAX_QUEUED_ROUNDS):
                raise BusyError(f"{most:,} rounds are queued, which is the limit")
        if None in more:
            if self._open[None] + more[None] > (most := limits.MAX_PENDING_FILES):
                raise BusyError(f"the limit of {most:,} pending files in batches is reached")
            return
        if self._open.total() - self._open[None] + more.total() > limits.MAX_PENDING:
            raise BusyError(f"the limit of {limits.MAX_PENDING:,} pending requests is reached")
        for client, count in more.items():
            if self._open[client] + count > (most := limits.MAX_PENDING_EACH):
                raise BusyError(
                    f"{client} has reached the limit of {most:,} pending requests for one client"
                )

    def _enqueue(self, requests: list[RequestReport]) -> None:
        for request in requests:
            self._queues[request.client][request.id] = request
        self.pending += len(requests)
        self._notifier.notify()

    def _fail_unservable(self, requests: list[RequestReport]) -> None:
        if self._servable is None:
            return
        library = self._servable.library
        for request in requests:
            if request.action != "deliver":
                continue
            if request.file in library.unstable:
                self.settle(request, error=BEING_WRITTEN)
            elif request.file not in library.index:
                self.settle(request, error="the new placement's library does not have this file")

    def _reflect(self, request: RequestReport) -> None:
        self.history.change(request)
        if request.round is None:
            return
        with self.editing(request.round, request.client) as (report, entry):
            entry.note_request(request)
            if request.state == "late" and request.client not in report.late:
                report.late.append(request.client)
                events.warning("late", id=request.id, client=request.client, round=request.round)
            if report.state == "done" and request.finished_at and report.started_at:
                report.ok = all(client.ok for client in report.clients)
                report.seconds = max(report.seconds, request.finished_at - report.started_at)

    def _recover(self, store: Store) -> None:
        """A round that the last run of the server did not end is over, and its files are owed."""
        requests = store.unfinished(RequestReport)
        self._open.update(map(_account, requests))
        self._enqueue(requests)
        by_round: dict[int | None, list[RequestReport]] = {}
        for request in requests:
            by_round.setdefault(request.round, []).append(request)
        store.require(RoundReport, (number for number in by_round if number is not None))
        store.require(BatchReport, {r.batch for r in requests if r.batch is not None})
        for report in store.unfinished(RoundReport):
            if report.state == "queued":
                self.ordered.append(Ordered(report.id, by_round.get(report.id, [])))
                continue
            self.running[report.id], report.interrupted = report, True
            for request in by_round.get(report.id, ()):
                self.defer(request)
            self.end(report)


def _account(request: RequestReport) -> str | None:
    return request.client if request.batch is None else None
