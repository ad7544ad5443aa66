"""Decide when a placement is due, and make it."""

import asyncio
import json
from collections.abc import Sequence
from dataclasses import dataclass

from codedcast import events
from codedcast.coding.digest import digest
from codedcast.constructions.registry import check_scheme_name
from codedcast.errors import CodedcastError, InputError
from codedcast.filesystem.library import Listing, scan_folder, why_unlisted
from codedcast.limits import MAX_CLIENTS, require_within
from codedcast.scheme.model import Scheme
from codedcast.values.names import natural_key
from codedcast_server.channel.roster import Roster
from codedcast_server.concurrency.child_process import call_in_child
from codedcast_server.errors import ConflictError
from codedcast_server.model.library import Library
from codedcast_server.model.placement import Placement
from codedcast_server.settings import Settings
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.store import Store

_SURVEY_SECONDS = 1.0
_SURVEY_FILES_A_SECOND = 1_000


@dataclass(frozen=True, eq=False)
class Order:
    caches: dict[str, str]
    scheme: str | Scheme


class Placer:
    """`between_rounds` is held by a round, and by a placement as it takes the old one's place."""

    def __init__(self, settings: Settings, store: Store, roster: Roster, ledger: Ledger) -> None:
        self._settings = settings
        self._store = store
        self._roster = roster
        self._ledger = ledger
        self.between_rounds = asyncio.Lock()
        self.order: Order | None = None
        self.activity: str | None = None
        self.error: CodedcastError | None = None
        self._tried: dict[str, str] | None = None
        self._scheme = settings.scheme
        self._purpose = _purpose(settings)

        listing = scan_folder(settings.library)
        self._last = store.load_placement(settings.library)
        if self._last is not None:
            if store.purpose() != self._purpose:
                events.warning("placement_outdated", reason="--clients or the scheme is another")
            elif set(listing.names).isdisjoint(self._last.library.names):
                events.warning("placement_outdated", reason="the library is another")
            else:
                # The last run may have ended between storing the placement and doing this.
                ledger.keep_only(self._last)
                roster.adopt(self._last)
                self._scheme = self._last.asked or settings.scheme
                events.event("placement_loaded", id=self._last.id, clients=len(self._last.caches))

    def request(self, clients: Sequence[str] | None, scheme: str | None) -> Order:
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
        require_within(len(set(names)), MAX_CLIENTS, "clients")
        wanted = self._scheme if scheme is None else check_scheme_name(scheme)
        return self._give({name: known[name] for name in names}, wanted)

    def consider(self) -> None:
        """Order one unasked when the first K have joined, or a client's cache has a new size."""
        placement, connected = self._roster.placement, self._connected()
        if placement is None:
            caches = dict(list(connected.items())[: self._settings.clients])
            due = len(caches) == self._settings.clients
        else:
            caches = {name: connected.get(name, old) for name, old in placement.caches.items()}
            due = caches != placement.caches
        if due and self.order is None and caches != self._tried:
            self._tried = caches
            self._give(caches, self._scheme)

    def why_unknown(self, name: str) -> str | None:
        """Why something that is in the library's folder is not in the placement."""
        placement = self._roster.placement
        if placement is None or name in placement.library.index:
            return None
        if (reason := why_unlisted(self._settings.library, name)) is None:
            return None
        if reason:
            return f"{name[:200]!r} is skipped ({reason})"
        return f"{name[:200]!r} came after the placement: take it up with `codedcast place`"

    def why_waiting(self, client: str) -> str | None:
        """What keeps this client from being served now, if anything does."""
        placement, session = self._roster.placement, self._roster.sessions.get(client)
        if session is None:
            return f"{client} is not connected"
        if session.problem is not None:
            return f"{client} is blocked: {session.problem}"
        if placement is None or placement.caches.get(client) != session.hello.cache:
            cause = "is being planned" if self.order else f"has failed: {self.error}"
            return f"the placement for {client} {cause}" if self.order or self.error else None
        return f"the cache of {client} is being filled" if session.state == "placing" else None

    async def run(self) -> None:
        while True:
            await self._roster.pulse.until(lambda: self.order)
            assert self.order is not None
            try:
                await self._carry_out(self.order)
            except (CodedcastError, OSError) as error:
                self.error = CodedcastError(error) if isinstance(error, OSError) else error
                events.warning("placement_failed", reason=error)
            self.order = self.activity = None
            self.consider()
            self._roster.pulse.beat()

    async def watch(self) -> None:
        """Notice changed files before anyone asks for them."""
        while True:
            files = 0
            if (placement := self._roster.placement) is not None:
                library, files = placement.library, len(placement.library.names)
                await asyncio.to_thread(library.survey, range(files))
            await asyncio.sleep(max(_SURVEY_SECONDS, files / _SURVEY_FILES_A_SECOND))

    def _connected(self) -> dict[str, str]:
        return {name: session.hello.cache for name, session in self._roster.sessions.items()}

    def _give(self, caches: dict[str, str], scheme: str | Scheme) -> Order:
        self.order = Order({name: caches[name] for name in sorted(caches, key=natural_key)}, scheme)
        self.error = None
        events.event("placement_ordered", clients=len(caches))
        self._roster.pulse.beat()
        return self.order

    async def _carry_out(self, order: Order) -> None:
        self.activity = "Reading the library"
        listing = await asyncio.to_thread(scan_folder, self._settings.library)
        self.activity = "Planning"
        hashing = asyncio.create_task(asyncio.to_thread(self._hash, listing, len(order.caches)))
        try:
            caches, plan, advice = await call_in_child(
                *("codedcast_server.placement.planning", "plan_library"),
                *(listing, order.caches, order.scheme),
                progress=lambda message: setattr(self, "activity", message),
            )
        except BaseException:
            if not hashing.cancel():
                hashing.exception()
            raise
        self.activity = None
        number = self._last.id + 1 if self._last else 1
        asked = order.scheme if isinstance(order.scheme, str) else None
        notes = (*listing.notes, *advice)
        placement = Placement(number, caches, await hashing, plan, notes, asked)
        self.activity = "Waiting for the round to end"
        async with self.between_rounds:
            self._store.save_placement(placement, self._purpose)
            self._ledger.history.note_written()
            self._last, self._scheme, self._tried = placement, order.scheme, None
            self._ledger.keep_only(placement)
            self._roster.adopt(placement)
        scheme = plan.scheme
        events.event("planned", id=number, scheme=scheme.name, load=float(scheme.load))
        for note in placement.notes:
            events.warning("library_note", note=note)

    def _hash(self, listing: Listing, clients: int) -> Library:
        def progress(message: str) -> None:
            if self.order is not None and (self.activity or "Hashing").startswith("Hashing"):
                self.activity = message

        earlier = self._last.library if self._last else None
        return Library.hashed(self._settings.library, listing, clients, earlier, progress)


def _purpose(settings: Settings) -> str:
    """A stored placement is used again only under the settings that it was made under."""
    scheme = settings.scheme
    if isinstance(scheme, Scheme):
        holdings = [(str(p.size), p.group, sorted(p.holdings.items())) for p in scheme.pieces]
        lanes = [[(lane.client, *lane.pieces) for lane in s.lanes] for s in scheme.signals]
        scheme = digest(json.dumps([holdings, lanes]).encode()).hex()
    return f"{settings.clients} {scheme}"
