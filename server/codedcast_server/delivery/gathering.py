"""Decide which requests make the next round.

While a round runs, requests gather for the next, since coding gains by their number. Only those
that are far shorter than what is left of it go at once, in a round beside it.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from itertools import takewhile

from codedcast_server.channel.roster import Roster
from codedcast_server.channel.session import Session
from codedcast_server.settings import Settings
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.reports import RequestReport

_SHORTER = 4
# A round that is over so soon is not worth passing.
_QUICK_ROUND_SECONDS = 1.0
# Bytes a second at which a client reads and copies what it has.
_SLOW_DISK_RATE = 20e6


class Gatherer:
    def __init__(self, settings: Settings, roster: Roster, ledger: Ledger) -> None:
        self._settings = settings
        self._roster = roster
        self._ledger = ledger
        self._batches_yield = False
        self._held: dict[int, float] = {}

    async def wait(self) -> None:
        """Until it is time for a round."""
        roster, ledger = self._roster, self._ledger
        await roster.notifier.until(
            lambda: self._gathered() or (ledger.ordered and self._can_start())
        )
        if ledger.ordered:
            askers = {request.client for request in ledger.ordered[0].requests}
            patience = self._settings.patience
            await roster.notifier.until(lambda: askers.isdisjoint(roster.expected), patience)
            roster.expected -= askers
        else:
            waited = time.time() - min(request.created_at for request in self._gathered())
            await roster.notifier.until(
                lambda: ledger.ordered or len(self._gathered()) == len(roster.ready()),
                self._settings.window - max(waited, 0),
            )

    def take(self) -> tuple[int, list[RequestReport]] | None:
        """The next round's id and requests. Single requests go ahead of a round ordered later."""
        ledger, gathered = self._ledger, self._gathered()
        if ledger.ordered and self._can_start():
            ordered = ledger.ordered[0]
            first = min((request.id for request in ordered.requests), default=0)
            askers = {request.client for request in ordered.requests}
            ahead = (request for request in gathered if request.id < first)
            # A batch may take many rounds, so it alternates with those ordered for others.
            if all(self._batches_yield and r.batch and r.client not in askers for r in ahead):
                self._batches_yield = False
                return ledger.ordered.popleft().id, ordered.requests
        self._batches_yield = True
        requests = [request for head in gathered for request in self._turn(head.client)]
        return (ledger.history.last_round + 1, requests) if requests else None

    async def overtaking(
        self, release: Callable[[Session], Awaitable[None]]
    ) -> tuple[int, list[RequestReport]] | None:
        """The next round to go beside those that run, or None once none does.

        `release` takes a client out of the round that it overhears.
        """
        roster, ledger = self._roster, self._ledger
        while True:
            await roster.notifier.until(lambda: not ledger.running or self._short())
            if not (short := self._short()):
                return None
            gathered = min(turn[0].created_at for turn in short) + self._settings.window
            begun = min(each.started_at or 0 for each in ledger.running.values())
            left = max(gathered, begun + _QUICK_ROUND_SECONDS) - time.time()
            await roster.notifier.until(lambda: not ledger.running, left)
            for session in [roster.sessions[turn[0].client] for turn in self._short()]:
                await release(session)
            await roster.notifier.until(self._short_are_ready, self._settings.patience)
            ready = roster.ready()
            if turns := [turn for turn in self._short() if turn[0].client in ready]:
                return ledger.history.last_round + 1, [each for turn in turns for each in turn]

    def _turn(self, client: str) -> list[RequestReport]:
        """What a new round can take of its turn: no request that has a round, or needs a check."""
        must_check = self._roster.sessions[client].must_check
        if (
            (head := self._ledger.head(client)) is None
            or head.round is not None
            or must_check(head)
        ):
            return []
        return list(takewhile(lambda request: not must_check(request), self._ledger.turn(client)))

    def _short_are_ready(self) -> bool:
        return {turn[0].client for turn in self._short()} <= self._roster.ready().keys()

    def _short(self) -> list[list[RequestReport]]:
        """The turns, of clients that are free or only overhear, which are short enough together."""
        ledger, placement, turns = self._ledger, self._roster.placement, []
        left = (each.expected_bytes - each.broadcast_bytes for each in ledger.running.values())
        if placement is None or (room := min(left, default=0) / _SHORTER) <= 0:
            return []
        batches = Counter(head.batch for head in map(ledger.head, self._roster.sessions) if head)
        for name, session in self._roster.placed().items():
            seat, head = session.seat, ledger.head(name)
            is_free = session.is_ready or (seat and not seat.wants and not seat.left_behind)
            # Its batch's other clients would be sent the same files again.
            is_shared = head and head.batch is not None and batches[head.batch] > 1
            if not is_free or is_shared or not (turn := self._turn(name)):
                continue
            if (size := placement.unkept_bytes(name, [each.file for each in turn])) < room:
                turns.append(turn)
                room -= size
        return turns

    def _gathered(self) -> list[RequestReport]:
        """The first request of each client that is free for a round. An update is checked first."""
        heads, busy = [], {}
        for name, session in self._roster.placed().items():
            if (head := self._ledger.head(name)) is None or head.round is not None:
                continue
            if session.is_ready and not session.must_check(head):
                heads.append(head)
                continue
            if session.is_ready:
                session.woken.set()
            if head.batch is not None and head.action == "deliver":
                busy[head.batch] = name
        waiting = busy.keys() & {head.batch for head in heads}
        self._held = {batch: self._held.get(batch) or self._hold(busy[batch]) for batch in waiting}
        return [head for head in heads if self._held.get(head.batch or 0, 0) <= time.monotonic()]

    def _hold(self, client: str) -> float:
        """Until when a batch waits for a client that is still looking what it has of it."""
        size = sum(request.size or 0 for request in self._ledger.turn(client))
        seconds = self._settings.patience + size / _SLOW_DISK_RATE
        asyncio.get_running_loop().call_later(seconds + 0.01, self._roster.notifier.notify)
        return time.monotonic() + seconds

    def _can_start(self) -> bool:
        """While all that are connected are being placed, waiting for them delays nobody."""
        roster = self._roster
        placing = (
            s.state == "placing" and name in roster.expected for name, s in roster.sessions.items()
        )
        return roster.placement is not None and (bool(roster.ready()) or not any(placing))
