"""Decide when a placement is due, and make it."""

import asyncio
import json
from collections.abc import Sequence
from contextlib import aclosing, suppress
from dataclasses import replace
from functools import partial

from codedcast import events
from codedcast.coding.digest import digest
from codedcast.constructions.registry import check_scheme_name, require_clients
from codedcast.errors import CodedcastError, InputError
from codedcast.formats.scheme_document import scheme_to_document
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.model import Scheme
from codedcast.values.names import natural_key
from codedcast_server.channel.link import Link
from codedcast_server.channel.roster import Roster
from codedcast_server.concurrency.child_process import ChildProcess
from codedcast_server.errors import ConflictError
from codedcast_server.model.library import open_backend
from codedcast_server.model.placement import Placement
from codedcast_server.placement import watching
from codedcast_server.placement.builder import PLANNING, Builder, Order
from codedcast_server.placement.estimator import Estimator
from codedcast_server.settings import Settings
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.store import Store

_NOTABLE_SILENCE = 1.0
# A fresh plan is taken up unasked only if it saves this share of the bytes.
_CLEAR_SAVING = 0.1
# Clients that wait for a server call it at most a second apart.
_JOIN_SECONDS, _MOST_JOIN_WAITS = 1.25, 8


class Placer:
    """`between_rounds` is held by a round, and by a placement as it takes the old one's place."""

    def __init__(
        self, settings: Settings, store: Store, roster: Roster, ledger: Ledger, link: Link
    ) -> None:
        self._link = link
        # The clients of the last fresh plan, and the bytes that the link had carried by then.
        self._planned_for = self._carried_then = 0
        self._settings = settings
        self._store = store
        self._roster = roster
        self._ledger = ledger
        self.between_rounds = asyncio.Lock()
        self.estimator = Estimator(settings, store, roster, ledger)
        self.order: Order | None = None
        self.activity: str | None = None
        self.error: CodedcastError | None = None
        self._tried: dict[str, str] | None = None
        self._rates: dict[str, float] = {}
        self._is_gathering = False
        self._purpose = _purpose(settings)

        self.backend = open_backend(settings)
        listing = self.backend.scan()
        self._last = store.load_placement(self.backend)
        if self._last is not None:
            if store.purpose() != self._purpose:
                events.warning("placement_outdated", reason="--clients or the scheme is another")
            elif set(listing.names).isdisjoint(self._last.library.names):
                events.warning("placement_outdated", reason="the library is another")
            else:
                # The last run may have ended between storing the placement and doing this.
                ledger.keep_only(self._last)
                roster.adopt(self._last)
                self._planned_for = len(self._last.caches)
                events.event("placement_loaded", id=self._last.id, clients=len(self._last.caches))

    @property
    def is_planning(self) -> bool:
        return self.order is not None or self._is_gathering

    def request(
        self, clients: Sequence[str] | None, scheme: str | None, fresh: bool = False
    ) -> Order:
        """Order a placement, by default for the clients that are connected."""
        if self.order is not None:
            raise ConflictError("a placement is being planned already: wait for it to finish")
        placed = self._roster.placement.caches if self._roster.placement else {}
        connected = self._connected()
        known = placed | connected
        names = list(connected if clients is None else clients)
        if not names:
            raise ConflictError("no client is connected, so there is nobody to place for")
        if strangers := [name for name in names if name not in known]:
            raise InputError(f"no client {strangers[0][:80]!r} is connected or placed for")
        wanted = self._scheme if scheme is None else check_scheme_name(scheme)
        require_clients(len(set(names)), wanted, self._settings.popularity is not None)
        return self._give({name: known[name] for name in names}, wanted, fresh)

    def consider(self) -> None:
        """A client has joined. Where nobody has said how many will, more are waited for."""
        planned, is_counted = self._roster.planned, self._settings.clients is not None
        newcomers = self._due().keys() - (planned.caches if planned else ())
        if newcomers and (planned or not is_counted) and not self._is_gathering:
            self._gather(0, _MOST_JOIN_WAITS)
        self._order_if_due()

    def serve_meanwhile(self) -> None:
        """Until the first placement is due, clients are served from one that is for nobody."""
        if (
            self._roster.placement is None
            and self._roster.sessions
            and not (self.order or self.error)
        ):
            self._give({})

    def _gather(self, clients_before: int, waits: int) -> None:
        """For as long as more keep coming, so that they are planned for once."""
        clients = len(self._roster.sessions)
        self._is_gathering = clients > clients_before and waits > 0
        if self._is_gathering:
            asyncio.get_running_loop().call_later(_JOIN_SECONDS, self._gather, clients, waits - 1)
        else:
            self._order_if_due()
            self._roster.notifier.notify()

    def _due(self) -> dict[str, str]:
        """Whom to place unasked: the first clients, or all at a cache's new size or a newcomer."""
        planned, connected, settings = self._roster.planned, self._connected(), self._settings
        if planned is None:
            caches = dict(list(connected.items())[: settings.clients])
            is_due = len(caches) >= (settings.clients or 1)
        else:
            caches = self._restated(planned.caches) | (connected if settings.is_adaptive else {})
            is_due = caches != planned.caches
        return caches if is_due and caches != self._tried else {}

    def _order_if_due(self) -> None:
        sessions = self._roster.sessions.values()
        if not self.is_planning and (caches := self._due()):
            self._tried = caches
            # For twice the clients the old plan is a poor guide, and most caches are empty anyway.
            self._give(caches, fresh=self._may_replan and len(caches) >= 2 * self._planned_for)
        elif self._ledger.pending or any(s.hello.catalogue is not None for s in sessions):
            self.serve_meanwhile()

    @property
    def _scheme(self) -> str | AnyScheme:
        """The one last asked for."""
        planned = self._roster.planned
        return (planned and planned.asked) or self._settings.scheme

    @property
    def _may_replan(self) -> bool:
        """A placement under a scheme of pieces stays until it is asked to go."""
        placement = self._roster.planned
        without_body = placement is not None and placement.plan.allocation.body == frozenset()
        return self._settings.is_adaptive and without_body

    def _replan_if_it_pays(self) -> None:
        """Once a fresh plan would by now have saved as many bytes as it takes to get there."""
        estimate, placement = self.estimator.estimate, self._roster.planned
        if self.order or not (self._may_replan and placement and estimate):
            return
        mean = estimate.forecast.mean_bytes
        saving = 1 - estimate.fresh_bytes / mean if mean else 0
        missed = saving * (self._link.carried - self._carried_then)
        if saving >= _CLEAR_SAVING and missed >= estimate.cost_bytes:
            self._carried_then = self._link.carried
            self._give(placement.caches, fresh=True)

    def why_waiting(self, client: str) -> str | None:
        """What keeps this client from being served now, if anything does."""
        placement, session = self._roster.placement, self._roster.sessions.get(client)
        if session is None:
            return f"{client} is not connected"
        if session.state == "blocked":
            return f"{client} is blocked: {session.problem}"
        if placement is None or placement.caches.get(client) not in (None, session.hello.cache):
            cause = "is being planned" if self.is_planning else f"has failed: {self.error}"
            return f"the placement for {client} {cause}" if self.is_planning or self.error else None
        if (silence := session.unanswered_seconds) > _NOTABLE_SILENCE:
            return f"{client} has not answered for {silence:.0f} s"
        return f"the cache of {client} is being filled" if session.state == "placing" else None

    async def run(self) -> None:
        """Carry out orders, and keep an eye on the library and on what is asked for."""
        roster = self._roster
        async with asyncio.TaskGroup() as group:
            group.create_task(self._take_orders())
            group.create_task(watching.survey(roster))
            group.create_task(watching.unblock(roster, self._update))
            group.create_task(self.estimator.run(lambda: self.order, self._replan_if_it_pays))
            if self._settings.follow:
                group.create_task(watching.follow(self.backend, roster, self._update))

    async def _take_orders(self) -> None:
        while True:
            try:
                async with aclosing(ChildProcess(PLANNING)) as planner:
                    if self._roster.placement is None and self.error is None:
                        # The first plan is sure to come, so its imports need not wait for clients.
                        with suppress(OSError):
                            await planner.start()
                    await self._roster.notifier.until(lambda: self.order)
                    assert self.order is not None
                    placement = await self._build(self.order, planner)
                await self._adopt(placement)
            except (CodedcastError, OSError) as error:
                self.error = CodedcastError(error) if isinstance(error, OSError) else error
                events.warning("placement_failed", reason=error)
            self.order = self.activity = None
            self._order_if_due()
            self._roster.notifier.notify()

    def _update(self, unstable: frozenset[str]) -> bool:
        """Order one for the same clients, or try again a first one that has failed."""
        placement = self._roster.placement
        caches = placement.caches if placement else self._tried
        if self.order is not None or caches is None:
            return False
        self._give(self._restated(caches), unstable=unstable)
        return True

    def _connected(self) -> dict[str, str]:
        return {name: session.hello.cache for name, session in self._roster.sessions.items()}

    def _restated(self, caches: dict[str, str]) -> dict[str, str]:
        connected = self._connected()
        return {name: connected.get(name, cache) for name, cache in caches.items()}

    def _give(
        self,
        caches: dict[str, str],
        scheme: str | AnyScheme | None = None,
        fresh: bool = False,
        unstable: frozenset[str] = frozenset(),
    ) -> Order:
        caches = {name: caches[name] for name in sorted(caches, key=natural_key)}
        sessions = map(self._roster.sessions.get, caches)
        counts = {session.hello.stripes if session else None for session in sessions}
        stripes = counts.pop() if len(counts) == 1 and not self._settings.popularity else None
        # A client that is away keeps the rate that it last stated.
        rates = self._rates | {name: s.hello.rate for name, s in self._roster.sessions.items()}
        self._rates = {name: rate for name in caches if (rate := rates.get(name))}
        self.order = Order(caches, scheme or self._scheme, fresh, unstable, stripes, self._rates)
        self.error = None
        events.event("placement_ordered", clients=len(caches))
        self._roster.notifier.notify()
        return self.order

    async def _build(self, order: Order, planner: ChildProcess) -> Placement:
        def say(message: str) -> None:
            if self.order is order:
                self.activity = message

        served, planned = self._roster.placement, self._roster.planned
        known = await asyncio.to_thread(served.library.intact) if served and not planned else {}
        builder = partial(Builder, self._settings, self.backend, planner, say=say, known=known)
        if not order.caches:
            # It is only the library, hashed.
            for_one = replace(order, caches={"nobody": "0"}, scheme="none")
            return replace(await builder(for_one).placement(), id=0, caches={})
        popularity = await self.estimator.popularity()
        same = planned is not None and order.scheme == self._scheme
        keep = (popularity is not None or order.scheme == "scatter") and same and not order.fresh
        return await builder(order, popularity=popularity, last=self._last, keep=keep).placement()

    async def _adopt(self, placement: Placement) -> None:
        """No cache changes before it is stored, so a restart finds the old placement or the new."""
        if placement.caches:
            await asyncio.to_thread(self._store.save_placement, placement, self._purpose)
            self._ledger.history.note_written()
        self.activity = "Waiting for the round to end"
        async with self.between_rounds:
            self._ledger.keep_only(placement)
            self._roster.adopt(placement)
        if not placement.caches:
            return
        self._last, self._tried = placement, None
        self.estimator.note(placement)
        if not (plan := placement.plan).kept:
            self._planned_for, self._carried_then = len(placement.caches), self._link.carried
        events.event(
            "planned",
            id=placement.id,
            scheme=plan.scheme.name,
            load=float(plan.scheme.load),
            kept=plan.kept or None,
        )
        for note in placement.notes:
            events.warning("library_note", note=note)


def _purpose(settings: Settings) -> str:
    """A stored placement is used again only under the settings that it was made under."""
    scheme = settings.scheme
    if isinstance(scheme, Scheme):
        holdings = [(str(p.size), p.group, sorted(p.holdings.items())) for p in scheme.pieces]
        lanes = [[(lane.client, *lane.pieces) for lane in s.lanes] for s in scheme.signals]
        offsets = [str(lane.offset) for s in scheme.signals for lane in s.lanes]
        # Without offsets it stays the digest that earlier versions stored.
        parts = [holdings, lanes] if set(offsets) <= {"0"} else [holdings, lanes, offsets]
        scheme = digest(json.dumps(parts).encode()).hex()
    elif not isinstance(scheme, str):
        scheme = digest(json.dumps(scheme_to_document(scheme)).encode()).hex()
    return f"{settings.clients} {scheme}"
