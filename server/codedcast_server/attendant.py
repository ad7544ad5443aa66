"""Lead one client through the protocol, one thing at a time, for as long as it is connected."""

from codedcast import events
from codedcast.wire.messages import Report
from codedcast_server.channel.multicast import Seat
from codedcast_server.channel.session import Session
from codedcast_server.delivery.repair import Repair, tally
from codedcast_server.errors import FileChangedError
from codedcast_server.placement.model import Placement
from codedcast_server.service import Service
from codedcast_server.state.reports import RequestReport


class Attendant:
    def __init__(self, service: Service, session: Session) -> None:
        self._service = service
        self._session = session
        self._roster = service.roster
        self._ledger = service.ledger

    async def run(self) -> None:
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
                repair = self._repair(owed)
                await repair.complete(await repair.probe())
            else:
                self._roster.mark(session, "ready")
                await session.woken.wait()

    def part(self) -> None:
        """The connection is over. Whatever the client was receiving stays owed."""
        if (seat := self._session.seat) is not None:
            seat.listening, seat.finished = False, True
            if seat.request is not None:
                self._ledger.defer(seat.request)
        self._roster.leave(self._session)

    async def _fill(self, placement: Placement) -> None:
        session, roster = self._session, self._roster
        session.problem = None
        roster.mark(session, "placing")
        try:
            await self._service.filler.fill(
                session, placement, lambda: roster.placement is not placement
            )
        except FileChangedError as error:
            session.problem = f"its cache cannot be filled, as {error}"
            events.warning("placement_blocked", client=session.name, reason=error)
            roster.mark(session, "blocked")
            await session.woken.wait()

    async def _sit(self, seat: Seat) -> None:
        report = await self._session.answer(Report)
        seat.listening = False
        if seat.request is None:
            tally(self._ledger, self._session, seat.round, report)
        else:
            await self._repair(seat.request).complete(report)
        seat.finished, self._session.seat = True, None
        self._roster.pulse.beat()

    def _repair(self, request: RequestReport) -> Repair:
        service = self._service
        return Repair(self._session, request, self._ledger, service.link, service.metrics)
