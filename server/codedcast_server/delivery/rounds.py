"""Play one round: plan the delivery, broadcast it, and wait a bounded time for the reports."""

import asyncio
import time
from contextlib import aclosing

from codedcast import events
from codedcast.coding.delivery import Delivery
from codedcast.coding.scheduling import plan_delivery
from codedcast.wire.frames import payload_bytes
from codedcast.wire.messages import Begin
from codedcast_server.channel.broadcast import Multicast, Seat
from codedcast_server.channel.link import Link
from codedcast_server.channel.roster import Roster
from codedcast_server.concurrency.waiting import one_ahead
from codedcast_server.delivery.signals import announcement, framed
from codedcast_server.errors import FileChangedError
from codedcast_server.metrics import Metrics
from codedcast_server.model.placement import Placement
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.reports import ClientReport, RequestReport, RoundReport

# A round that takes longer than this, beside the link's own time, did not go at the link's pace.
_SLACK_FACTOR, _SLACK_SECONDS = 1.1, 0.05
_SAVE_SECONDS = 1.0


class Broadcaster:
    """`expected_bytes` is the length of the broadcast that is under way, to show progress by."""

    def __init__(
        self, roster: Roster, ledger: Ledger, link: Link, patience: float, metrics: Metrics
    ) -> None:
        self._roster = roster
        self._ledger = ledger
        self._link = link
        self._patience = patience
        self._metrics = metrics
        self.expected_bytes = 0

    async def play(self, number: int, requests: list[RequestReport]) -> None:
        placement, ledger = self._roster.placement, self._ledger
        assert placement is not None
        began, carried, self.expected_bytes = time.monotonic(), self._link.carried, 0
        report = _opening_report(number, placement, requests, ledger.round(number))
        sessions = self._roster.placed()
        for entry in report.clients:
            if (session := sessions.get(entry.name)) and session.placed:
                entry.note_cache(session.placed)
        ledger.begin(report, requests)
        events.event("round_begun", id=number, requests=len(requests))

        asked = await self._admit(placement, requests)
        demand = [asked.get(name) for name in placement.caches]
        library = placement.library
        delivery = await asyncio.to_thread(
            lambda: plan_delivery(placement.layout, demand, library.changed)
        )
        report.no_cache_bytes = sum(library.striping.sizes[file] for file in set(asked.values()))
        seats = self._seat(number, placement, delivery, requests, asked)
        channel = Multicast(self._link, seats, self._patience, lambda c: bool(ledger.head(c)))
        try:
            if channel.has_audience:
                await self._broadcast(report, placement, delivery, channel)
        except FileChangedError as error:
            # Each asker now reports what it lacks, and is served alone if its own file is whole.
            events.warning("broadcast_stopped", round=number, reason=error)
        channel.close()
        await self._await_reports(seats)
        for request in requests:
            self._defer(request)
        idle = (seat for seat in seats if seat.request is None)
        report.late += [seat.session.name for seat in idle if seat.left_behind or not seat.finished]
        self._conclude(report, time.monotonic() - began, self._link.carried - carried)

    async def _admit(self, placement: Placement, requests: list[RequestReport]) -> dict[str, int]:
        """The file of each client that can be served now."""
        library, asked = placement.library, {}
        for request in requests:
            if request.finished_at is not None:
                continue
            file = library.find(request.file)
            try:
                if library.is_doubtful(file):
                    await asyncio.to_thread(library.check, file)
            except FileChangedError as error:
                self._ledger.settle(request, error=str(error))
            else:
                asked[request.client] = file
        ready = self._roster.ready()
        for request in requests:
            if request.client not in ready or self._ledger.head(request.client) is not request:
                asked.pop(request.client, None)
                self._defer(request)
        return asked

    def _seat(
        self,
        number: int,
        placement: Placement,
        delivery: Delivery,
        requests: list[RequestReport],
        asked: dict[str, int],
    ) -> list[Seat]:
        wishes = {request.client: request for request in requests}
        seats = []
        for name, session in self._roster.ready().items():
            client, request = placement.numbers[name], wishes.get(name)
            if request is None:
                begin = Begin(round=number)
            elif name not in asked:
                continue
            elif client in delivery.stuck:
                reason = "the scheme cannot serve this demand: `codedcast verify` shows why"
                self._ledger.settle(request, error=reason)
                continue
            else:
                begin = announcement(number, placement.library, delivery, client, asked[name])
            session.seat = Seat(session, number, request, self._patience)
            seats.append(session.seat)
            self._roster.mark(session, "receiving")
            session.tell(begin)
            session.woken.set()
        return seats

    async def _broadcast(
        self, report: RoundReport, placement: Placement, delivery: Delivery, channel: Multicast
    ) -> None:
        library, history = placement.library, self._ledger.history
        stripes = library.striping.stripes
        self.expected_bytes = delivery.length * (stripes - 1) + delivery.last_length
        saved = time.monotonic()
        made = one_ahead(framed(library, delivery, range(stripes), self._link.frame_bytes))
        async with aclosing(made):
            async for frames in made:
                for frame in frames:
                    if not channel.has_audience:
                        return
                    await channel.send(frame)
                    report.broadcast_bytes += payload_bytes(frame)
                    report.load = report.broadcast_bytes / max(report.file_bytes, 1)
                    self._metrics.broadcast_bytes.inc(payload_bytes(frame))
                    if time.monotonic() - saved > _SAVE_SECONDS:
                        saved = time.monotonic()
                        history.change(report)
                        history.commit()

    async def _await_reports(self, seats: list[Seat]) -> None:
        """Wait until all have reported, or none has for as long as its patience lasts."""
        await self._link.until_clear()
        waiting = [seat for seat in seats if not seat.left_behind]
        while waiting := [seat for seat in waiting if not seat.finished]:
            patience = max(seat.patience for seat in waiting)
            if not await self._roster.pulse.until(
                lambda: any(s.finished for s in waiting), patience
            ):
                return

    def _defer(self, request: RequestReport) -> None:
        self._ledger.defer(request)
        self._roster.wake(request.client)

    def _conclude(self, report: RoundReport, seconds: float, carried: int) -> None:
        """`carried` is all that crossed the link meanwhile, with repairs for earlier rounds."""
        report.seconds = seconds
        report.link_seconds = link = self._link.seconds_for(report.broadcast_bytes)
        undisturbed = not report.late and not report.repair_bytes
        if (busy := self._link.seconds_for(carried)) is not None and undisturbed:
            report.cpu_bound = seconds > busy * _SLACK_FACTOR + _SLACK_SECONDS
        self._metrics.rounds.inc()
        self._metrics.round_seconds.observe(seconds)
        self._metrics.no_cache_bytes.inc(report.no_cache_bytes)
        self._ledger.end(report)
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


def _opening_report(
    number: int, placement: Placement, requests: list[RequestReport], queued: RoundReport | None
) -> RoundReport:
    """The `queued` report also has the requests that failed before the round began."""
    clients = {name: ClientReport(name=name, ok=True, state="idle") for name in placement.caches}
    clients |= {r.client: ClientReport(name=r.client, file=r.file) for r in requests}
    clients |= {entry.name: entry for entry in (queued.clients if queued else ())}
    return RoundReport(
        id=number,
        state="running",
        placement=placement.id,
        file_bytes=placement.file_bytes,
        started_at=time.time(),
        clients=list(clients.values()),
    )
