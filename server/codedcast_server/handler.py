"""One connected client: first its cache, then what it is owed, then rounds. Its wants go beside."""

import asyncio
from typing import TypeVar

from codedcast import events
from codedcast.errors import WireError
from codedcast.wire import messages as wire
from codedcast_server import limits
from codedcast_server.channel.session import Seat, Session
from codedcast_server.delivery.auditor import Auditor
from codedcast_server.delivery.deleting import delete_strays
from codedcast_server.delivery.outcomes import Turn, count_repair, tally
from codedcast_server.errors import FileChangedError
from codedcast_server.model.placement import Placement
from codedcast_server.placement.filler import Fill
from codedcast_server.service import Service
from codedcast_server.state.reports import RequestReport
from codedcast_server.stream.catalogue_feed import CatalogueFeed

_RETRY_SECONDS = 1.0
_Message = TypeVar("_Message")


class Handler:
    def __init__(self, service: Service, session: Session) -> None:
        self._service = service
        self._session = session
        self._roster = service.roster
        self._ledger = service.ledger
        self._hash_questions: asyncio.Queue[wire.WantHashes] = asyncio.Queue()
        self._suspects: asyncio.Queue[wire.Suspects] = asyncio.Queue()
        self._catalogue = CatalogueFeed(session, service.sender.placement_link.in_flight)
        self._tasks = asyncio.TaskGroup()
        # The filling of a cache that is served meanwhile.
        self._update: asyncio.Task[None] | None = None
        self._is_put_off = False

    def hear(self, message: wire.Incoming) -> None:
        match message:
            case wire.Wants():
                self._service.stream.hear(self._session, message)
            case wire.Reading():
                self._service.readings.hear(self._session.name, message)
            case wire.WantHashes():
                _queue(self._hash_questions, message, limits.MAX_HASH_QUESTIONS)
            case wire.Suspects():
                _queue(self._suspects, message, limits.MAX_OPEN_AUDITS)
            case _:
                self._session.hear(message)

    async def run(self) -> None:
        """Only ever ends with an error."""
        service, session = self._service, self._session

        def count(size: int) -> None:
            count_repair(self._ledger, service.metrics, [session], size)

        try:
            async with self._tasks as tasks:
                tasks.create_task(self._lead())
                tasks.create_task(self._insist())
                tasks.create_task(self._catalogue.run())
                tasks.create_task(service.chunk_hashes.answer(session, self._hash_questions))
                tasks.create_task(Auditor(session, service.sender, count).run(self._suspects))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    def part(self) -> None:
        """The connection is over. Whatever the client was receiving stays owed."""
        if (seat := self._session.seat) is not None:
            seat.listening, seat.finished = False, True
            for request in seat.requests:
                self._ledger.defer(request)
        self._service.stream.leave(self._session)
        self._roster.leave(self._session)

    async def _lead(self) -> None:
        session = self._session
        if self._ledger.head(session.name) is None:
            # Whatever it had begun was cancelled or has failed while it was away.
            session.tell(wire.GiveUp())
        while True:
            session.woken.clear()
            placement, owed = self._roster.placement, self._ledger.head(session.name)
            stated = session.hello.cache
            if session.seat is not None:
                await self._sit(session.seat)
            elif placement is None or placement.caches.get(session.name, stated) != stated:
                self._roster.mark(session, "standby")
                await session.woken.wait()
            elif session.placement is not placement or self._is_put_off:
                await self._take_up(placement)
            elif owed is not None and owed.state == "late":
                self._roster.mark(session, "catching_up")
                await (turn := self._turn(self._ledger.turn(session.name))).catch_up()
                await self._await_update(turn)
                self._give_up(turn)
            elif owed is not None and owed.action != "deliver":
                self._roster.mark(session, "catching_up")
                await delete_strays(session, owed, placement.library, self._ledger)
            elif owed is not None and session.must_check(owed):
                self._roster.mark(session, "catching_up")
                await self._skip_whole_files()
            else:
                self._roster.mark(
                    session, "ready" if session.name in placement.caches else "standby"
                )
                await session.woken.wait()

    async def _insist(self) -> None:
        """Damage to a websocket's own header can swallow a message while the pings go on."""
        limit = wire.SILENCE_SECONDS + self._service.settings.patience
        while (left := limit - self._session.unanswered_seconds) > 0:
            await asyncio.sleep(left)
        raise WireError(f"no answer came within {limit:g} s")

    async def _take_up(self, placement: Placement) -> None:
        """A client is served while its cache follows, unless that is filled all over anyway."""
        service, session = self._service, self._session
        was_served, self._is_put_off = session.placement is not None and not self._is_put_off, False
        self._roster.mark(session, "placing")
        # What it was found to have was compared with the files of another placement.
        session.checked, session.lacking = frozenset(), {}
        if self._update is not None:
            await self._update
            self._update = None
        if session.name not in placement.caches:
            session.placement, session.cache, session.placed = placement, None, None
            self._catalogue.follow(placement, None)
            return
        share = session.share
        async with session.cache_lock:
            session.placement = None
            fill = await service.filler.begin(session, placement)
        self._catalogue.follow(placement, fill.plan)
        by_degrees = service.settings.is_adaptive or (fill.share == share and not fill.plan.tied)
        if fill.unplaced and ((was_served and by_degrees) or not service.filler.may_send):
            session.placement, session.unplaced = placement, fill.unplaced
            self._update = self._tasks.create_task(self._fill_meanwhile(fill, was_served))
            self._update.add_done_callback(lambda _: session.woken.set())
            return
        fill.unplaced = set()
        if await service.shared_filler.take_part(fill):
            await service.filler.take_stock(fill)
        if (error := await self._fill(fill)) is not None:
            session.placement = None
            self._roster.mark(session, "blocked")
            await self._await_file(placement, error)

    async def _fill_meanwhile(self, fill: Fill, by_degrees: bool) -> None:
        """A whole filling that had to wait begins again off-peak, so that clients can share it."""
        filler, roster = self._service.filler, self._roster
        while roster.placement is fill.placement:
            if not filler.may_send:
                await roster.notifier.until(
                    lambda: roster.placement is not fill.placement, _RETRY_SECONDS
                )
            elif not by_degrees:
                self._is_put_off = True
                break
            elif (error := await self._fill(fill)) is not None:
                await self._await_file(fill.placement, error)
            elif not fill.lacking_bytes:
                break

    async def _fill(self, fill: Fill) -> FileChangedError | None:
        filler = self._service.filler
        try:
            await filler.send(fill, lambda: self._roster.placement is not fill.placement)
        except FileChangedError as error:
            return error
        if not fill.lacking_bytes:
            await self._catalogue.until_sent()
            await filler.end(fill)
            self._roster.mark(self._session, self._session.state)
        return None

    async def _await_file(self, placement: Placement, error: FileChangedError) -> None:
        """Until a file that the cache needs is put back, or there is a new placement."""
        session, roster, library = self._session, self._roster, placement.library
        session.problem = f"its cache cannot be filled, as {error}"
        events.warning("placement_blocked", client=session.name, reason=error)
        while not await roster.notifier.until(
            lambda: roster.placement is not placement, _RETRY_SECONDS
        ):
            if library.index[error.name] not in library.changed:
                break
        session.problem = None

    async def _sit(self, seat: Seat) -> None:
        report = await self._session.answer(wire.Report)
        seat.listening = False
        if seat.requests:
            await (turn := self._turn(seat.requests)).conclude(report)
            # The round must not wait for an update, so then they are left to be caught up on.
            if not (self._service.settings.follow and await turn.met_a_change()):
                self._give_up(turn)
            for request in seat.requests:
                self._ledger.defer(request)
        else:
            tally(self._ledger, self._session, seat.round, report)
        seat.finished, self._session.seat = True, None
        self._roster.notifier.notify()

    async def _skip_whole_files(self) -> None:
        """Until the files that it lacks fill half a turn, so that few changes make one round."""
        session, placement = self._session, self._session.placement
        while session.placement is placement is self._roster.placement:
            requests = self._ledger.turn(session.name)
            unchecked = [r for r in requests if r.action == "deliver" and session.must_check(r)]
            lacking = [request.size or 0 for request in requests[: len(requests) - len(unchecked)]]
            filled = max(len(lacking) / limits.MAX_TURN_FILES, sum(lacking) / limits.MAX_TURN_BYTES)
            if not unchecked or filled >= 0.5:
                return
            await (turn := self._turn(unchecked)).skip_whole()
            await self._await_update(turn)
            if session.placement is not self._roster.placement:
                return
            session.checked = {request.id for request in requests}
            session.lacking = {n: r for n, r in session.lacking.items() if n in session.checked}
            self._give_up(turn)

    async def _await_update(self, turn: Turn) -> None:
        """Under --follow, a file that has just been saved is served by the next placement."""
        roster, placement = self._roster, self._session.placement
        if self._service.settings.follow and await turn.met_a_change():
            await roster.notifier.until(
                lambda: roster.placement is not placement, limits.FOLLOW_SECONDS
            )

    def _turn(self, requests: list[RequestReport]) -> Turn:
        return Turn(self._session, requests, self._ledger)

    def _give_up(self, turn: Turn) -> None:
        """What an outdated placement cannot serve stays owed, and the new one serves it."""
        if turn.failures and self._session.placement is self._roster.placement:
            self._session.tell(wire.Cancel([request.file for request, _ in turn.failures]))
            for request, reason in turn.failures:
                self._ledger.settle(request, error=reason)


def _queue(queue: asyncio.Queue[_Message], message: _Message, most: int) -> None:
    if queue.qsize() >= most:
        raise WireError(f"over {most:,} messages of the kind {type(message).__name__} are open")
    queue.put_nowait(message)
