"""What is asked and not yet delivered. Each client's requests are a queue, served in order."""

import asyncio
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from codedcast import events
from codedcast_server import limits
from codedcast_server.concurrency.waiting import Pulse
from codedcast_server.errors import BusyError
from codedcast_server.metrics import Metrics
from codedcast_server.model.placement import Placement
from codedcast_server.state.history import History
from codedcast_server.state.reports import ClientReport, RequestReport, RoundReport
from codedcast_server.state.store import Store


@dataclass(frozen=True)
class Ordered:
    """A round that was ordered whole, and has not begun."""

    id: int
    requests: list[RequestReport]


class Ledger:
    def __init__(self, store: Store, pulse: Pulse, metrics: Metrics) -> None:
        self.history = History(store)
        self.ordered: deque[Ordered] = deque()
        self.running: RoundReport | None = None
        self.pending = 0
        self._queues: dict[str, deque[RequestReport]] = {}
        self._watchers: dict[tuple[str, int], list[asyncio.Event]] = {}
        self._pulse = pulse
        self._metrics = metrics
        self._recover(store)

    def head(self, client: str) -> RequestReport | None:
        queue = self._queues.get(client)
        return queue[0] if queue else None

    def pending_of(self, client: str) -> int:
        return len(self._queues.get(client, ()))

    def round(self, number: int) -> RoundReport | None:
        running = self.running
        return running if running and running.id == number else self.history.round(number)

    def ask(self, client: str, file: str) -> RequestReport:
        (request,) = requests = self._draft({client: file}, None)
        self.history.accept(requests, [])
        self._enqueue(requests)
        events.event("requested", id=request.id, client=client, file=file)
        return request

    def order(self, demands: Mapping[str, str]) -> RoundReport:
        if len(self.ordered) >= limits.MAX_QUEUED_ROUNDS:
            raise BusyError(f"{limits.MAX_QUEUED_ROUNDS:,} rounds are queued, which is the limit")
        clients = [ClientReport(name=client, file=file) for client, file in demands.items()]
        report = RoundReport(id=self.history.last_round + 1, clients=clients)
        requests = self._draft(demands, report.id)
        self.history.accept(requests, [report])
        self.ordered.append(Ordered(report.id, requests))
        self._enqueue(requests)
        events.event("round_ordered", id=report.id, demands=len(demands))
        return report

    def begin(self, report: RoundReport, requests: list[RequestReport]) -> None:
        self.running = report
        self.history.change(report)
        for request in requests:
            request.round = report.id
            if request.finished_at is None:
                request.state = "running"
            self._reflect(request)
        self.history.commit()

    def end(self, report: RoundReport) -> None:
        report.state = "done"
        report.ok = all(client.ok for client in report.clients)
        self.running = None
        self.history.change(report)
        self.history.commit()
        self._tell_watchers("round", report.id)

    def defer(self, request: RequestReport) -> None:
        """The round goes on without this request, which stays owed."""
        if request.state == "running":
            request.state = "late"
            self._reflect(request)
            events.warning("late", id=request.id, client=request.client, round=request.round)

    def settle(
        self,
        request: RequestReport,
        path: str | None = None,
        digest: str | None = None,
        error: str | None = None,
    ) -> None:
        if request.finished_at is not None:
            return
        request.ok, request.path, request.digest, request.error = not error, path, digest, error
        request.state = "failed" if error else "delivered"
        request.finished_at = time.time()
        queue = self._queues[request.client]
        del queue[next(i for i, other in enumerate(queue) if other is request)]
        self.pending -= 1
        self._reflect(request)
        self.history.commit()
        self._metrics.requests.labels(request.state).inc()
        log = events.warning if error else events.event
        log(request.state, id=request.id, client=request.client, file=request.file, reason=error)
        self._tell_watchers("request", request.id)
        self._pulse.beat()

    def keep_only(self, placement: Placement) -> None:
        """Fail, with the reason, whatever a new placement cannot serve."""
        files = set(placement.library.names)
        for request in [request for queue in self._queues.values() for request in queue]:
            if request.client not in placement.caches:
                self.settle(request, error="the new placement leaves this client out")
            elif request.file not in files:
                self.settle(request, error="the new placement's library does not have this file")

    @contextmanager
    def editing(self, number: int, client: str) -> Iterator[tuple[RoundReport, ClientReport]]:
        """A round's report and one client's part in it, whether the round is running or past."""
        report = self.round(number)
        assert report is not None
        yield report, next(entry for entry in report.clients if entry.name == client)
        self.history.change(report)

    @contextmanager
    def watching(self, kind: str, number: int) -> Iterator[asyncio.Event]:
        """An event that is set when this "request" or "round" is over."""
        watchers = self._watchers.setdefault((kind, number), [])
        watchers.append(over := asyncio.Event())
        try:
            yield over
        finally:
            watchers.remove(over)
            if not watchers:
                del self._watchers[kind, number]

    def _tell_watchers(self, kind: str, number: int) -> None:
        for over in self._watchers.get((kind, number), ()):
            over.set()

    def _draft(self, demands: Mapping[str, str], round_id: int | None) -> list[RequestReport]:
        if self.pending + len(demands) > limits.MAX_PENDING:
            raise BusyError(f"the limit of {limits.MAX_PENDING:,} pending requests is reached")
        for client in demands:
            if self.pending_of(client) >= limits.MAX_PENDING_EACH:
                raise BusyError(
                    f"{client} has reached the limit of {limits.MAX_PENDING_EACH:,} pending "
                    "requests for one client"
                )
        return [
            RequestReport(id=number, client=c, file=file, round=round_id, created_at=time.time())
            for number, (c, file) in enumerate(demands.items(), self.history.last_request + 1)
        ]

    def _enqueue(self, requests: list[RequestReport]) -> None:
        for request in requests:
            self._queues.setdefault(request.client, deque()).append(request)
        self.pending += len(requests)
        self._pulse.beat()

    def _reflect(self, request: RequestReport) -> None:
        self.history.change(request)
        if request.round is None:
            return
        with self.editing(request.round, request.client) as (report, entry):
            entry.state, entry.ok = request.state, request.ok
            entry.path, entry.error = request.path, request.error
            if request.state == "late":
                report.late.append(request.client)
            if report.state == "done" and request.finished_at and report.started_at:
                report.ok = all(client.ok for client in report.clients)
                report.seconds = max(report.seconds, request.finished_at - report.started_at)

    def _recover(self, store: Store) -> None:
        """A round that the last run of the server did not end is over, and its files are owed."""
        requests = store.open_requests()
        self._enqueue(requests)
        by_round: dict[int | None, list[RequestReport]] = {}
        for request in requests:
            by_round.setdefault(request.round, []).append(request)
        store.require_rounds(number for number in by_round if number is not None)
        for report in store.open_rounds():
            if report.state == "queued":
                self.ordered.append(Ordered(report.id, by_round.get(report.id, [])))
                continue
            self.running, report.interrupted = report, True
            for request in by_round.get(report.id, ()):
                self.defer(request)
            self.end(report)
