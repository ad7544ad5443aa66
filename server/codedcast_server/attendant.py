"""Lead one client through the protocol, one thing at a time, for as long as it is connected."""

import asyncio

from codedcast import events
from codedcast.errors import CodedcastError, WireError
from codedcast.wire.messages import SILENCE_SECONDS, GiveUp, Report
from codedcast_server.channel.broadcast import Seat
from codedcast_server.channel.session import Session
from codedcast_server.delivery.repair import Repair, tally
from codedcast_server.errors import FileChangedError
from codedcast_server.model.placement import Placement
from codedcast_server.service import Service
from codedcast_server.state.reports import RequestReport

_RETRY_SECONDS = 1.0


class Attendant:
    def __init__(self, service: Service, session: Session) -> None:
        self._service = service
        self._session = session
        self._roster = service.roster
        self._ledger = service.ledger

    async def run(self) -> None:
        """Only ever ends with an error."""
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._lead())
                group.create_task(self._insist())
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    def part(self) -> None:
        """The connection is over. Whatever the client was receiving stays owed."""
        if (seat := self._session.seat) is not None:
            seat.listening, seat.finished = False, True
            if seat.request is not None:
                self._ledger.defer(seat.request)
        self._roster.leave(self._session)

    async def _lead(self) -> None:
        session = self._session
        while True:
            session.woken.clear()
            placement, owed = self._roster.placement, self._ledger.head(session.name)
            if session.seat is not None:
                await self._sit(session.seat)
            elif placement is None or placement.caches.get(session.name) != session.hello.cache:
                self._roster.mark(session, "standby")
                await session.woken.wait()
            elif session.placement is not placement:
                await self._fill(placement)
            elif owed is not None and owed.state == "late":
                self._roster.mark(session, "catching_up")
                await self._see_through(owed, None)
            else:
                self._roster.mark(session, "ready")
                await session.woken.wait()

    async def _insist(self) -> None:
        """Damage to a websocket's own header can swallow a message while the pings go on."""
        limit = SILENCE_SECONDS + self._service.settings.patience
        while (left := limit - self._session.unanswered_seconds) > 0:
            await asyncio.sleep(left)
        raise WireError(f"no answer came within {limit:g} s")

    async def _fill(self, placement: Placement) -> None:
        session, roster = self._session, self._roster

        def outdated() -> bool:
            return roster.placement is not placement

        roster.mark(session, "placing")
        try:
            await self._service.filler.fill(session, placement, outdated)
        except FileChangedError as error:
            session.problem = f"its cache cannot be filled, as {error}"
            events.warning("placement_blocked", client=session.name, reason=error)
            roster.mark(session, "blocked")
            library = placement.library
            while not await roster.pulse.until(outdated, _RETRY_SECONDS):
                if library.find(error.name) not in library.changed:
                    break
            session.problem = None

    async def _sit(self, seat: Seat) -> None:
        report = await self._session.answer(Report)
        seat.listening = False
        if seat.request is None:
            tally(self._ledger, self._session, seat.round, report)
        else:
            await self._see_through(seat.request, report)
        seat.finished, self._session.seat = True, None
        self._roster.pulse.beat()

    async def _see_through(self, request: RequestReport, report: Report | None) -> None:
        service, session = self._service, self._session
        repair = Repair(session, request, self._ledger, service.link, service.metrics)
        try:
            report = await repair.complete(report or await repair.probe())
        except WireError:
            raise
        except CodedcastError as error:
            # What an outdated placement cannot serve stays owed, and the new one serves it.
            if session.placement is self._roster.placement:
                session.tell(GiveUp())
                self._ledger.settle(request, error=str(error))
        else:
            self._ledger.settle(request, report.path, report.digest)
