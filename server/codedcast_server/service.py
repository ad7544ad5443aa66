"""The server without its network: the parts, joined, and the work that goes on by itself."""

import asyncio
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import cache
from unicodedata import normalize

from codedcast import events
from codedcast.errors import InputError
from codedcast.values.names import suggestion
from codedcast_server import limits
from codedcast_server.channel.channels import make_channels
from codedcast_server.channel.roster import Roster
from codedcast_server.concurrency.waiting import Pulse
from codedcast_server.delivery.rounds import Broadcaster
from codedcast_server.delivery.scheduler import Scheduler
from codedcast_server.errors import ConflictError, StorageError
from codedcast_server.metrics import Metrics
from codedcast_server.model.placement import Placement
from codedcast_server.placement.filling import Filler
from codedcast_server.placement.placer import Placer
from codedcast_server.placement.sharing import SharedFiller
from codedcast_server.settings import Settings
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.store import Store

_PRUNE_SECONDS = 30.0


class Service:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings = settings
        self.stopping = asyncio.Event()
        self.metrics = metrics = Metrics()
        self.roster = roster = Roster(Pulse())
        self.ledger = ledger = Ledger(store, roster.pulse, metrics, self._size_of)
        self.channel, self.placement_channel = make_channels(settings)
        self.link = self.channel.link
        self.filler = Filler(self.placement_channel.link, metrics)
        self.shared_filler = SharedFiller(self.placement_channel, roster, metrics)
        self.placer = Placer(settings, store, roster, ledger)
        self.broadcaster = Broadcaster(roster, ledger, self.channel, metrics)
        self._scheduler = Scheduler(settings, roster, ledger)
        ledger.history.flush()

    @property
    def ready(self) -> bool:
        return self.roster.all_placed and self.placer.order is None

    def placement(self) -> Placement:
        if self.roster.placement is None:
            joined = f"{len(self.roster.sessions)} of {self.settings.clients} clients have joined"
            reason = self.placer.error or ("it is being planned" if self.placer.order else joined)
            raise ConflictError(f"there is no placement yet: {reason}")
        return self.roster.placement

    def resolve(self, client: str, wanted: Sequence[str | int], most: int) -> list[str]:
        """The paths of these files, and of all files in these folders, once each and in order."""
        placement = self.placement()
        if client not in placement.caches:
            hint = suggestion(client, placement.caches)
            if client in self.roster.sessions:
                hint = ": it joined later, so order a new placement with `codedcast place`"
            raise InputError(f"the placement has no client {client[:80]!r}{hint}")
        library, found = placement.library, dict[str, None]()
        folders = cache(lambda: sorted(library.names))
        for name in dict.fromkeys(wanted):
            if isinstance(name, str) and name.endswith("/"):
                found |= dict.fromkeys(self._in_folder(name, folders()))
            else:
                found[library.names[self._find(name)]] = None
            if len(found) > most:
                raise InputError(
                    f"{client} is to get over {most:,} file{'s' * (most > 1)} at once, which is "
                    f"the limit here; a batch takes {limits.MAX_BATCH_FILES:,}"
                )
        return list(found)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for work in (self.placer.run, self.placer.watch, self._play, self._keep_pruning):
                group.create_task(work())
            group.create_task(self.shared_filler.run())

    def _size_of(self, file: str) -> int:
        library = self.placement().library
        return library.entries[library.find(file)].size

    def _find(self, name: str | int) -> int:
        library = self.placement().library
        if isinstance(name, str) and (path := name.removeprefix("./")) in library.index:
            return library.index[path]
        # Before numbers are tried, so that a new file called "7" is not taken for the seventh.
        if isinstance(name, str) and (reason := self.placer.why_unknown(name)):
            raise InputError(f"the library has no file to deliver: {reason}")
        try:
            return library.find(name)
        except InputError:
            if isinstance(name, str) and any(n.startswith(f"{name}/") for n in library.names):
                raise InputError(
                    f"{name[:200]!r} is a folder: ask for {name[:200] + '/'!r} to get all its files"
                ) from None
            raise

    def _in_folder(self, folder: str, names: list[str]) -> list[str]:
        """`names` are sorted. `./` is the whole library."""
        path = folder.removeprefix("./")
        for prefix in (path, normalize("NFC", path), normalize("NFD", path)):
            first = bisect_left(names, prefix)
            end = bisect_right(names, prefix, first, key=lambda name: name[: len(prefix)])
            if first < end:
                return names[first:end]
        if reason := self.placer.why_unknown(path.removesuffix("/")):
            raise InputError(f"the library has no folder to deliver: {reason}")
        known = {name[: name.rfind("/") + 1] or "./" for name in names[:10_000]}
        raise InputError(f"the library has no folder {folder[:200]!r}{suggestion(path, known)}")

    async def _play(self) -> None:
        while True:
            await self._scheduler.wait()
            async with self.placer.between_rounds:
                if (taken := self._scheduler.take()) is not None:
                    await self.broadcaster.play(*taken)

    async def _keep_pruning(self) -> None:
        while (keep := self.settings.keep_history) is not None:
            try:
                await self.ledger.prune(keep)
            except StorageError as error:
                events.warning("history_unpruned", reason=error)
            await asyncio.sleep(_PRUNE_SECONDS)
