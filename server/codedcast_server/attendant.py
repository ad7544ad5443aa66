"""Lead one client through the protocol, one thing at a time, for as long as it is connected."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress

from codedcast import events
from codedcast.errors import WireError
from codedcast.wire.messages import SILENCE_SECONDS, GiveUp, Report
from codedcast_server import limits
from codedcast_server.channel.session import Seat, Session
from codedcast_server.delivery.repair import Repair, tally
from codedcast_server.errors import FileChangedError
from codedcast_server.model.placement import Placement
from codedcast_server.placement.filling import TURN_SECONDS, Fill
from codedcast_server.service import Service
from codedcast_server.state.reports import RequestReport

_RETRY_SECONDS = 1.0
# Even when rounds follow each other without a pause, an update gets so long after each.
_UPDATE_SECONDS = 0.2


class Attendant:
    def __init__(self, service: Service, session: Session) -> None:
        self._service = service
        self._session = session
        self._roster = service.roster
        self._ledger = service.ledger
        # An update that is sent between rounds.
        self._update: Fill | None = None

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
            for request in seat.requests:
                self._ledger.defer(request)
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
                await self._unless_blocked(placement, self._fill(placement))
            elif owed is not None and owed.state == "late":
                self._roster.mark(session, "catching_up")
                await self._see_through(self._ledger.turn(session.name), None)
            elif owed is not None and session.must_check(owed):
                self._roster.mark(session, "catching_up")
                await self._skip_whole_files()
            elif self._update is not None and (owed is None or owed.state != "running"):
                await self._unless_blocked(placement, self._go_on_updating(self._update))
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
        """If only files that stand alone have changed, rounds go on while the cache follows."""
        service, session, self._update = self._service, self._session, None
        self._roster.mark(session, "placing")
        share = session.share if session.placement else None
        fill = await service.filler.begin(session, placement)
        if fill.share == share and fill.plan.tied is None and fill.unplaced:
            session.placement, session.unplaced, self._update = placement, fill.unplaced, fill
            return
        session.placement, fill.unplaced = None, set()
        if await service.shared_filler.take_part(fill):
            await service.filler.take_stock(fill)
        await service.filler.send_all(fill, lambda: self._roster.placement is not placement)
        if not fill.lacking_bytes:
            await service.filler.end(fill)

    async def _go_on_updating(self, fill: Fill) -> None:
        session, filler = self._session, self._service.filler
        if fill.lacking_bytes:
            self._roster.mark(session, "ready")
            await filler.send_some(fill, TURN_SECONDS, session.woken.is_set)
        else:
            self._update = None
            self._roster.expected.add(session.name)
            self._roster.mark(session, "placing")
            await filler.end(fill)

    async def _unless_blocked(self, placement: Placement, filling: Awaitable[None]) -> None:
        session, roster = self._session, self._roster
        try:
            await filling
        except FileChangedError as error:
            if session.seat is not None:
                return
            session.problem = f"its cache cannot be filled, as {error}"
            events.warning("placement_blocked", client=session.name, reason=error)
            session.placement = self._update = None
            roster.mark(session, "blocked")
            library = placement.library
            while not await roster.pulse.until(
                lambda: roster.placement is not placement, _RETRY_SECONDS
            ):
                if library.index[error.name] not in library.changed:
                    break
            session.problem = None

    async def _sit(self, seat: Seat) -> None:
        report = await self._session.answer(Report)
        seat.listening = False
        if seat.requests:
            await self._see_through(seat.requests, report)
        else:
            tally(self._ledger, self._session, seat.round, report)
        if self._update is not None:
            with suppress(FileChangedError):
                await self._service.filler.send_some(self._update, _UPDATE_SECONDS, lambda: False)
        seat.finished, self._session.seat = True, None
        self._roster.pulse.beat()

    async def _see_through(self, requests: list[RequestReport], report: Report | None) -> None:
        repair = self._repair(requests)
        await repair.complete(report or await repair.probe())
        self._give_up(repair)

    async def _skip_whole_files(self) -> None:
        """Until the files that it lacks fill half a turn, so that few changes make one round."""
        session, placement = self._session, self._session.placement
        while session.placement is placement is self._roster.placement:
            turn = self._ledger.turn(session.name)
            unchecked = list(filter(session.must_check, turn))
            lacking = [request.size or 0 for request in turn[: len(turn) - len(unchecked)]]
            filled = max(len(lacking) / limits.MAX_TURN_FILES, sum(lacking) / limits.MAX_TURN_BYTES)
            if not unchecked or filled >= 0.5:
                return
            repair = self._repair(unchecked)
            await repair.skip_whole()
            session.checked = {request.id for request in turn}
            self._give_up(repair)

    def _repair(self, requests: list[RequestReport]) -> Repair:
        service = self._service
        return Repair(self._session, requests, self._ledger, service.link, service.metrics)

    def _give_up(self, repair: Repair) -> None:
        if repair.failures and self._session.placement is self._roster.placement:
            self._session.tell(GiveUp())
            for request, reason in repair.failures:
                self._ledger.settle(request, error=reason)
