"""Decide which requests make the next round."""

import time
from itertools import takewhile

from codedcast_server.channel.roster import Roster
from codedcast_server.settings import Settings
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.reports import RequestReport


class Scheduler:
    def __init__(self, settings: Settings, roster: Roster, ledger: Ledger) -> None:
        self._settings = settings
        self._roster = roster
        self._ledger = ledger
        self._batches_yield = False

    async def wait(self) -> None:
        """Until it is time for a round."""
        roster, ledger = self._roster, self._ledger
        await roster.pulse.until(lambda: self._gathered() or (ledger.ordered and self._can_start()))
        if ledger.ordered:
            askers = {request.client for request in ledger.ordered[0].requests}
            patience = self._settings.patience
            await roster.pulse.until(lambda: askers.isdisjoint(roster.expected), patience)
            roster.expected -= askers
        else:
            waited = time.time() - min(request.created_at for request in self._gathered())
            await roster.pulse.until(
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
        sessions, requests = self._roster.sessions, list[RequestReport]()
        for client in (head.client for head in gathered):
            requests += takewhile(
                lambda r: not sessions[r.client].must_check(r), ledger.turn(client)
            )
        return (ledger.history.last_round + 1, requests) if requests else None

    def _gathered(self) -> list[RequestReport]:
        """The first request of each client that is free for a round. An update is checked first."""
        heads = []
        for name, session in self._roster.ready().items():
            if (head := self._ledger.head(name)) is not None and head.round is None:
                if session.must_check(head):
                    session.woken.set()
                else:
                    heads.append(head)
        return heads

    def _can_start(self) -> bool:
        """While all that are connected are being placed, waiting for them delays nobody."""
        roster = self._roster
        placing = (
            s.state == "placing" and name in roster.expected for name, s in roster.sessions.items()
        )
        return roster.placement is not None and (bool(roster.ready()) or not any(placing))
