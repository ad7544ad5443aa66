"""Know what is asked for, and what a fresh plan would save and cost."""

import asyncio
import os
import time
from collections.abc import Callable, Mapping
from contextlib import aclosing, suppress

from codedcast import events
from codedcast.demand.model import HISTORY
from codedcast.demand.popularity import history_weights
from codedcast.errors import CodedcastError
from codedcast.filesystem.library import stamp_of
from codedcast_server.channel.roster import Roster
from codedcast_server.concurrency.child_process import ChildProcess
from codedcast_server.concurrency.waiting import first_of
from codedcast_server.model.placement import Placement
from codedcast_server.model.plan import Estimate, PlanRequest
from codedcast_server.placement.builder import PLANNING
from codedcast_server.settings import Settings
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.store import Store

_REMEMBERED_REQUESTS = 100_000
_REST_SECONDS = 5.0
# Estimating is planning, so it rests for this many times as long as it took.
_REST_FACTOR = 50


class Estimator:
    def __init__(self, settings: Settings, store: Store, roster: Roster, ledger: Ledger) -> None:
        self._settings = settings
        self._store = store
        self._roster = roster
        self._ledger = ledger
        self._estimated: int | None = None
        self._estimate: Estimate | None = None
        self._source: object = None

    @property
    def pending(self) -> bool:
        placement = self._roster.planned
        if placement is None or self._settings.popularity is None:
            return False
        return placement.id != self._estimated

    @property
    def estimate(self) -> Estimate | None:
        return None if self.pending else self._estimate

    async def popularity(self) -> str | Mapping[str, float] | None:
        """The source of weights, in a form that the planning process can read."""
        self._source = self._source_now()
        if self._settings.popularity != HISTORY:
            return self._settings.popularity
        requests = await asyncio.to_thread(self._store.recent_requests, _REMEMBERED_REQUESTS)
        return await asyncio.to_thread(history_weights, requests)

    def note(self, placement: Placement) -> None:
        """A fresh plan is its own estimate."""
        plan = placement.plan
        if plan.forecast is not None and not plan.kept:
            self._estimated = placement.id
            self._estimate = Estimate(plan.forecast, plan.forecast.mean_bytes, 0)

    async def run(self, busy: Callable[[], object], estimated: Callable[[], object]) -> None:
        """Estimate each update, and again as the popularity moves. Give way while `busy`."""
        notifier, rest = self._roster.notifier, _REST_SECONDS
        while self._settings.popularity is not None:
            await notifier.until(lambda: self.pending and not busy(), rest)
            placement = self._roster.planned
            moved = self.pending or self._source != self._source_now()
            if placement is None or busy() or not moved:
                estimated()
                continue
            began = time.monotonic()
            await first_of(self._work_out(placement), notifier.until(busy))
            rest = max(_REST_SECONDS, _REST_FACTOR * (time.monotonic() - began))

    async def _work_out(self, placement: Placement) -> None:
        library, plan, settings = placement.library, placement.plan, self._settings
        scheme = placement.asked or settings.scheme
        try:
            request = PlanRequest(
                *(library.names, library.striping.sizes, placement.caches, scheme),
                *(await self.popularity(), settings.per_round, settings.viewers, library.digests),
            )
            async with aclosing(ChildProcess(PLANNING)) as child:
                self._estimate = await child.call("estimate", request, plan, library.striping)
        except (CodedcastError, OSError) as error:
            self._estimate = None
            events.warning("appraisal_failed", reason=error)
        self._estimated = placement.id

    def _source_now(self) -> object:
        """Something that differs once the weights may."""
        if self._settings.popularity == HISTORY:
            return self._ledger.history.last_request, self._store.saved_reads
        with suppress(OSError):
            return stamp_of(os.stat(self._settings.popularity or ""))
        return None
