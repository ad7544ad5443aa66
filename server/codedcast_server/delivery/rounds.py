"""Play one round: plan the delivery, broadcast it, and wait a bounded time for the reports."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Collection, Coroutine
from dataclasses import dataclass, field
from functools import partial
from math import inf

from codedcast import events
from codedcast.coding.rounds import Round, plan_round
from codedcast.coding.striping import Stripe
from codedcast.demand.popular import plain_bytes
from codedcast.stream.wants import Signals, Urgency
from codedcast.stream.windows import Window, plan_windows
from codedcast.wire.messages import Begin, Expect
from codedcast.wire.validation import to_ranges
from codedcast_server.channel.broadcast import Broadcast
from codedcast_server.channel.roster import Roster
from codedcast_server.channel.session import Seat, Session
from codedcast_server.errors import FileChangedError
from codedcast_server.metrics import Metrics
from codedcast_server.model.library import Library
from codedcast_server.model.placement import Placement
from codedcast_server.settings import Settings
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.reports import ClientReport, RequestReport, RoundReport
from codedcast_server.stream.announcing import NO_SIGNALS, announcement, fits, framed
from codedcast_server.stream.dispatch import Dispatcher, Stream

# A client that only overhears is waited for so long, for the bytes that it has counted.
_IDLE_SECONDS = 0.5
# A round that takes longer than this, beside the link's own time, did not go at the link's pace.
_SLACK_FACTOR, _SLACK_SECONDS = 1.1, 0.05

Asked = dict[Session, list[RequestReport]]


@dataclass
class _RoundPlan:
    """A scheme's fixed signals, or under `scatter` the windows whose signals are chosen later."""

    signals: Round = NO_SIGNALS
    windows: list[Window] = field(default_factory=list)
    begins: dict[Session, Begin] = field(default_factory=dict)


class Broadcaster:
    def __init__(
        self, roster: Roster, ledger: Ledger, stream: Stream, metrics: Metrics, settings: Settings
    ) -> None:
        self._roster = roster
        self._ledger = ledger
        self._stream = stream
        self._link = stream.sender.link
        self._metrics = metrics
        self._patience = settings.patience
        self._follow = settings.follow
        self._broadcasts: dict[int, Broadcast] = {}

    async def release(self, session: Session) -> None:
        """Take a client out of the round that it only overhears."""
        if (seat := session.seat) and not seat.wants and seat.round in self._broadcasts:
            await self._broadcasts[seat.round].release(seat)

    def begin(self, number: int, requests: list[RequestReport]) -> Coroutine[None, None, None]:
        """The round runs from now on, and what is returned plays it."""
        placement, ledger = self._roster.placement, self._ledger
        assert placement is not None
        entries = {
            name: ClientReport(name=name, ok=True, state="idle") for name in placement.caches
        }
        entries |= {r.client: ClientReport(name=r.client) for r in requests}
        # The report of an ordered round also has the requests that failed before it began.
        if (queued := ledger.round(number)) is not None:
            entries |= {entry.name: entry for entry in queued.clients}
        for name, session in self._roster.placed().items():
            if name in entries and session.placed:
                entries[name].note_cache(session.placed)
        report = RoundReport(
            id=number,
            state="running",
            placement=placement.id,
            file_bytes=placement.file_bytes,
            started_at=time.time(),
            clients=list(entries.values()),
        )
        ledger.begin(report, requests)
        events.event("round_begun", id=number, requests=len(requests))
        return self._play(placement, report, requests)

    async def _play(
        self, placement: Placement, report: RoundReport, requests: list[RequestReport]
    ) -> None:
        number, dispatcher, sender = report.id, self._stream.dispatcher, self._stream.sender
        assert dispatcher is not None
        began, busy_before = time.monotonic(), self._link.busy_seconds
        asked = await self._admit(placement, requests)
        numbers = {session: dispatcher.number(session) for session in asked}
        plan = await asyncio.to_thread(_plan, placement, report, asked, numbers)
        is_paced = any(session.rate < inf for session in asked)
        seats = self._seat(number, placement, plan, asked)
        broadcast = self._broadcasts[number] = Broadcast(
            sender.channel, seats, self._link, self._patience
        )
        try:
            if plan.windows:
                await self._send_windows(report, dispatcher, plan, broadcast, seats, numbers)
            elif broadcast.has_audience:
                report.expected_bytes = plan.signals.length
                rates = {numbers[s] + 1: s.rate for s in asked} if is_paced else None
                frames = framed(placement.library, plan.signals, self._link.frame_bytes, rates)
                await sender.play(frames, broadcast, Urgency.JOB, partial(self._count, report))
        except FileChangedError as error:
            # Each asker now wants what it lacks, and is served alone where its files are whole.
            events.warning("broadcast_stopped", round=number, reason=error)
        finally:
            del self._broadcasts[number]
            await broadcast.close()
        await self._await_reports(seats)
        for request in requests:
            self._defer(request)
        entries = {entry.name: entry for entry in report.clients}
        for seat in seats:
            entries[seat.session.name].channel = seat.channel
            entries[seat.session.name].loss = seat.loss
            if not seat.requests and (seat.left_behind or not seat.finished):
                report.late.append(seat.session.name)
        report.sent_bytes, report.parity_bytes = broadcast.sent_bytes, broadcast.parity_bytes
        busy = self._link.busy_seconds - busy_before + self._link.delay
        report.link_seconds = busy if is_paced else self._link.seconds_for(report.broadcast_bytes)
        self._conclude(report, time.monotonic() - began, busy)

    async def _admit(self, placement: Placement, requests: list[RequestReport]) -> Asked:
        """The requests of each client that can be served now."""
        library, of_client = placement.library, defaultdict(list)
        waiting = set[str]()
        for request in requests:
            if request.over:
                continue
            if reason := await library.change_in(library.index[request.file]):
                if not self._follow:
                    self._ledger.settle(request, error=reason)
                    continue
                # Its client's turn then waits for the update.
                waiting.add(request.client)
            of_client[request.client].append(request)
        ready, asked = self._roster.ready(), {}
        for client, own in of_client.items():
            if client in ready and client not in waiting and self._ledger.head(client) is own[0]:
                asked[ready[client]] = own
            else:
                for request in own:
                    self._defer(request)
        return asked

    def _seat(
        self, number: int, placement: Placement, plan: _RoundPlan, asked: Asked
    ) -> list[Seat]:
        seats = []
        for name, session in self._roster.ready().items():
            requests, head = asked.get(session, []), self._ledger.head(name)
            is_busy = head is not None and head.state in ("running", "late")
            if not requests and (is_busy or name not in placement.caches):
                continue
            if placement.numbers.get(name) in plan.signals.stuck:
                reason = "the scheme cannot serve this demand: `codedcast verify` shows why"
                for request in requests:
                    self._ledger.settle(request, error=reason)
                continue
            session.seat = Seat(session, number, not all(r.over for r in requests), requests)
            seats.append(session.seat)
            self._roster.mark(session, "receiving")
            session.tell(plan.begins.get(session) or Begin(number))
            session.tell_cancelled(requests)
            session.woken.set()
        return seats

    async def _send_windows(
        self,
        report: RoundReport,
        dispatcher: Dispatcher,
        plan: _RoundPlan,
        broadcast: Broadcast,
        seats: list[Seat],
        numbers: dict[Session, int],
    ) -> None:
        """Each window's stripes are wanted at once, and signals are chosen until none is owed."""

        def count(_: Signals, served: Collection[Session], size: int) -> None:
            self._count(report, size)

        def length(window: Window) -> int:
            return sum(library.striping.extent(*stripe)[1] for stripe, _ in window)

        library, scheduler = dispatcher.placement.library, dispatcher.scheduler
        askers = {numbers[seat.session]: seat for seat in seats if seat.wants}
        places: dict[tuple[int, int | None], list[int]] = defaultdict(list)
        for client, seat in askers.items():
            for place, file in enumerate(plan.begins[seat.session].files):
                places[client, library.with_key(file.key)].append(place)
        left = sum(map(length, plan.windows))
        for window in plan.windows:
            report.expected_bytes, left = report.broadcast_bytes + left, left - length(window)
            stripes: dict[int, list[Stripe]] = defaultdict(list)
            for stripe, clients in window:
                for client in clients:
                    stripes[client].append(stripe)
            await broadcast.wait_for_room()
            for client, own in stripes.items():
                if client in askers and askers[client].listening:
                    expected = [(at, number) for file, number in own for at in places[client, file]]
                    askers[client].session.tell(Expect(expected))
                    dispatcher.enter(askers[client].session, own)
            while True:
                await broadcast.wait_for_room()
                for client in [client for client, seat in askers.items() if not seat.listening]:
                    dispatcher.forget(askers.pop(client).session)
                if not any(map(scheduler.is_owed, askers)):
                    break
                listeners = broadcast.listeners
                absent = dispatcher.absent(listeners.__contains__)
                if signals := scheduler.for_a_round(dispatcher.most_bytes, absent):
                    await dispatcher.send(signals, Urgency.JOB, count, listeners)
            await dispatcher.until_sent()

    def _count(self, report: RoundReport, size: int) -> None:
        report.broadcast_bytes += size
        report.load = report.broadcast_bytes / max(report.file_bytes, 1)
        self._metrics.broadcast_bytes.inc(size)
        self._ledger.history.change(report)

    async def _await_reports(self, seats: list[Seat]) -> None:
        """Wait until all have reported, or none has for as long as its patience lasts."""
        await self._link.until_clear()
        idle = [seat for seat in seats if not seat.wants and not seat.left_behind]
        waiting = [seat for seat in seats if seat.wants and not seat.left_behind]
        while waiting := [seat for seat in waiting if not seat.finished]:
            patience = max(seat.patience for seat in waiting)
            if not await self._roster.notifier.until(
                lambda: any(s.finished for s in waiting), patience
            ):
                break
        timeout = min(_IDLE_SECONDS + self._link.delay, self._patience)
        await self._roster.notifier.until(lambda: all(seat.finished for seat in idle), timeout)

    def _defer(self, request: RequestReport) -> None:
        self._ledger.defer(request)
        self._roster.wake(request.client)

    def _conclude(self, report: RoundReport, seconds: float, busy: float) -> None:
        """`busy` is the link's time for all that crossed it, with repairs for earlier rounds."""
        report.seconds, link = seconds, report.link_seconds
        if link is not None and not report.late and not report.repair_bytes:
            report.cpu_bound = seconds > busy * _SLACK_FACTOR + _SLACK_SECONDS
        self._metrics.rounds.inc()
        self._metrics.round_seconds.observe(seconds)
        self._metrics.no_cache_bytes.inc(report.no_cache_bytes)
        self._metrics.popular_bytes.inc(report.popular_bytes or 0)
        self._ledger.end(report)
        self._roster.notifier.notify()
        events.event(
            "round_ended",
            id=report.id,
            ok=report.ok,
            broadcast_bytes=report.broadcast_bytes,
            repair_bytes=report.repair_bytes,
            load=report.load,
            seconds=seconds,
            late=",".join(report.late) or None,
        )
        if report.cpu_bound:
            events.warning("cpu_bound", round=report.id, seconds=seconds, link_seconds=link)


def _plan(
    placement: Placement, report: RoundReport, asked: Asked, numbers: dict[Session, int]
) -> _RoundPlan:
    """`numbers` count from 0. A client that the placement leaves out has one beyond its own."""
    library = placement.library
    files = {s: [library.index[r.file] for r in requests] for s, requests in asked.items()}
    count = max(len(placement.caches), max(numbers.values(), default=0) + 1)
    of_client = {numbers[session]: own for session, own in files.items()}
    wanted = [of_client.get(client, []) for client in range(count)]
    report.no_cache_bytes = plain_bytes(library.striping.sizes, wanted)
    report.popular_bytes = placement.popular_bytes(wanted)

    def announce(signals: Round) -> dict[Session, Begin]:
        return {
            s: announcement(report.id, placement, s.cache, own, signals, numbers[s] + 1)
            for s, own in files.items()
            if numbers[s] + 1 not in signals.stuck
        }

    only = _needed_stripes(library, asked)
    if placement.plan.allocation.scatter is not None:
        distinct = {k: [library.twin_of(file) for file in own] for k, own in of_client.items()}
        return _RoundPlan(
            windows=plan_windows(library.striping, distinct, only), begins=announce(NO_SIGNALS)
        )
    # A client copies a stripe to all its files of that content.
    wanted = [
        list({library.key(file): file for file in reversed(own)}.values())[::-1] for own in wanted
    ]
    asked_for = set[int]().union(*wanted)
    only = {file: only[twin] for file in asked_for if (twin := library.twin_of(file)) in only}
    unplaced = set[int]().union(*(s.unplaced & asked_for if s.cache else files[s] for s in files))
    most = max(map(len, wanted))
    while True:
        signals = plan_round(
            placement.layout, [w[:most] for w in wanted], library.changed, unplaced, only
        )
        begins = announce(signals)
        if most <= 1 or all(map(fits, begins.values())):
            return _RoundPlan(signals, begins=begins)
        # Each client then wants the rest of its files, and is sent them alone.
        most //= 2


def _needed_stripes(library: Library, asked: Asked) -> dict[int, list[range]]:
    """What any asker lacks, of the files of which every asker has a part."""
    stripes, whole = defaultdict[int, set[int]](set), set[int]()
    for session, requests in asked.items():
        for request in requests:
            file = library.twin_of(library.index[request.file])
            if request.id in session.lacking:
                stripes[file].update(*session.lacking[request.id])
            else:
                whole.add(file)
    partly = (
        (file, to_ranges(sorted(some))) for file, some in stripes.items() if file not in whole
    )
    return {file: [range(*pair) for pair in pairs] for file, pairs in partly}
