"""Make a placement: list the library, hash it in a thread, and plan it in another process."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from operator import attrgetter

from codedcast.coding.digest import digest
from codedcast.coding.striping import LONGEST_STRIPE, Striping, stripe_count, stripe_length
from codedcast.constructions.registry import may_scatter
from codedcast.filesystem.library import Listing
from codedcast.limits import MAX_CODED_FILES
from codedcast.scheme.linear import AnyScheme
from codedcast_server.concurrency.child_process import ChildProcess
from codedcast_server.errors import FileChangedError
from codedcast_server.model.backend import Backend
from codedcast_server.model.library import Entry, Library, UnstableError, hash_files
from codedcast_server.model.placement import Placement
from codedcast_server.model.plan import Earlier, Plan, PlanRequest, choose_striping
from codedcast_server.settings import Settings

PLANNING = "codedcast_server.placement.planning"
_MOST_GUESSED = 10_000_000
_WITHOUT_PARITIES = ("none", "local", "man", "decentralized", "uncoded", "grid")


@dataclass(frozen=True, eq=False)
class Order:
    """`unstable` names files to leave out, beyond those that are found being written to.

    `stripes` is the count with which version 1 filled all these caches, if the clients say so.
    """

    caches: dict[str, str]
    scheme: str | AnyScheme
    fresh: bool = False
    unstable: frozenset[str] = frozenset()
    stripes: int | None = None
    rates: Mapping[str, float] = field(default_factory=dict)


@dataclass
class Builder:
    """One order's work. With `keep`, `last` is updated. `known` files are not hashed again."""

    settings: Settings
    backend: Backend
    planner: ChildProcess
    order: Order
    say: Callable[[str], None]
    known: dict[str, Entry]
    popularity: str | Mapping[str, float] | None = None
    last: Placement | None = None
    keep: bool = False
    _excused: set[str] = field(default_factory=set)
    _planning: bool = False

    async def placement(self) -> Placement:
        self.say("Reading the library")
        listing, unstable = await asyncio.to_thread(self.backend.scan_for_unstable)
        if self.last is not None:
            self.known |= await asyncio.to_thread(self.last.library.intact)
        unstable |= self.order.unstable
        while True:
            listing = await asyncio.to_thread(self._without, listing, unstable)
            try:
                return await self._place(listing)
            except UnstableError as error:
                unstable = error.names

    def _without(self, listing: Listing, unstable: set[str]) -> Listing:
        """A placed file that was only touched stays. It is excused once, so that the tries end."""
        stamps = {}
        if self.last is not None:
            library = self.last.library
            for name in (unstable - self._excused) & library.index.keys():
                with suppress(FileChangedError):
                    library.check(library.index[name])
                    self.known[name] = library.entries[library.index[name]]
                    stamps[name] = self.known[name].stamp
        self._excused |= unstable
        if stamps:
            files = zip(listing.names, listing.sizes, listing.stamps, strict=True)
            now = ((self.known[n].size, stamps[n]) if n in stamps else (s, t) for n, s, t in files)
            sizes, restamped = zip(*now, strict=True)
            listing = replace(listing, sizes=sizes, stamps=restamped)
        return listing.without(unstable - stamps.keys())

    async def _place(self, listing: Listing) -> Placement:
        """The stripes depend on the plan, so hashing beside it goes by a guess.

        An update needs the hashes first, to know its files, and so does `scatter`, whose blocks
        are drawn by them.
        """
        last, order = self.last, self.order
        scatters = may_scatter(order.scheme, self.popularity is not None)
        guess = self._likely_striping(listing.sizes, scatters)
        # A wrong guess would fetch a bucket twice, or cut each small file as often as a huge one.
        dear = self.backend.is_remote or (guess.common or 0) * len(listing.names) > _MOST_GUESSED
        first = self.keep or scatters
        early = Listing((), ()) if dear and not first else listing
        hashing = asyncio.create_task(asyncio.to_thread(self._hash, early, guess, True))
        try:
            earlier, digests = None, b""
            if first:
                digests = await asyncio.to_thread(_digests, await hashing)
            if first and last is not None:
                found = await asyncio.to_thread(origins, last.library, await hashing)
                earlier = Earlier(last.plan, last.caches, found)
            while True:
                caches, plan, notes = await self._plan(listing, digests, earlier)
                library = await asyncio.to_thread(self._library, listing, plan, await hashing)
                if plan.allocation.scatter is None or library.digests == digests:
                    break
                digests = library.digests
        except BaseException:
            if not hashing.cancel() and not hashing.cancelled():
                hashing.exception()
            raise
        asked = order.scheme if isinstance(order.scheme, str) else None
        number = last.id + 1 if last else 1
        placement = Placement(number, caches, library, plan, (*listing.notes, *notes), asked)
        await asyncio.to_thread(placement.prepare)
        return placement

    def _likely_striping(self, sizes: tuple[int, ...], scatters: bool) -> Striping:
        scheme, clients = self.order.scheme, len(self.order.caches)
        if self.last is not None:
            before = self.last.library.striping
            is_tied, length = before.common is not None, before.stripe_bytes
        elif scatters or scheme == "popular":
            is_tied, length = False, LONGEST_STRIPE
        else:
            is_tied = (
                scheme not in _WITHOUT_PARITIES if isinstance(scheme, str) else scheme.ties_files
            )
            length = stripe_length(clients)
        if is_tied and len(sizes) <= MAX_CODED_FILES:
            return Striping(sizes, stripe_count(max(sizes), clients), length)
        return Striping.own(sizes, length)

    async def _plan(
        self, listing: Listing, digests: bytes, earlier: Earlier | None
    ) -> tuple[dict[str, str], Plan, list[str]]:
        order, settings = self.order, self.settings
        has_one_pace = settings.channel == "multicast"
        request = PlanRequest(
            *(listing.names, listing.sizes, order.caches, order.scheme, self.popularity),
            *(settings.per_round, settings.viewers, digests),
            rates={} if has_one_pace else order.rates,
        )
        self._planning = True
        self.say("Planning")
        try:
            caches, plan, notes = await self.planner.call(
                "plan_library", request, earlier, self.keep, progress=self.say
            )
        finally:
            self._planning = False
        if has_one_pace and order.rates:
            notes.append("multicast has one pace for all, so the clients' rates are ignored")
        return caches, plan, notes

    def _library(self, listing: Listing, plan: Plan, hashed: list[Entry]) -> Library:
        """Version 1 tied files even without parities. They stay so until one of them changes."""
        last, stripe_bytes, common = self.last, None, None
        if last is not None:
            stripe_bytes = last.library.striping.stripe_bytes
            content = attrgetter("name", "digests")
            same = list(map(content, hashed)) == list(map(content, last.library.entries))
            if same and not self.order.fresh and not last.plan.scheme.ties_files:
                common = last.library.striping.common
        elif len(listing.sizes) <= MAX_CODED_FILES and (
            self.order.stripes == stripe_count(max(listing.sizes), plan.scheme.clients)
        ):
            common = self.order.stripes
        striping = choose_striping(plan.allocation, listing.sizes, stripe_bytes, common, plan.kept)
        entries = self._hash(listing, striping, False)
        return Library(self.backend, entries, striping, listing.unstable)

    def _hash(self, listing: Listing, striping: Striping, any_stripes: bool) -> list[Entry]:
        def progress(message: str) -> None:
            if not self._planning:
                self.say(message)

        return hash_files(self.backend, listing, striping, self.known, progress, any_stripes)


def _digests(entries: list[Entry]) -> bytes:
    return b"".join(digest(entry.digests) for entry in entries)


def origins(old: Library, entries: list[Entry]) -> list[int | None]:
    """Each file's number in the old library: by its content, or else by its name.

    Content goes first, as that is what caches hold: after `mv new old` it is new's that stay.
    """
    found: list[int | None] = [old.index.get(entry.name) for entry in entries]
    unchanged = {
        before
        for entry, before in zip(entries, found, strict=True)
        if before is not None and old.entries[before].digests == entry.digests
    }
    left: dict[bytes, list[int]] = {}
    for before, entry in enumerate(old.entries):
        if before not in unchanged:
            left.setdefault(entry.digests, []).append(before)
    moved = {
        file: left[entry.digests].pop()
        for file, entry in enumerate(entries)
        if found[file] not in unchanged and left.get(entry.digests)
    }
    taken = set(moved.values())
    return [moved.get(file, None if was in taken else was) for file, was in enumerate(found)]
