"""The server without its network: the parts, joined, and the work that goes on by itself."""

import asyncio
from collections.abc import Mapping

from codedcast.errors import InputError
from codedcast.values.names import suggestion
from codedcast_server.channel.link import Link
from codedcast_server.channel.roster import Roster
from codedcast_server.concurrency.waiting import Pulse
from codedcast_server.delivery.rounds import Broadcaster
from codedcast_server.delivery.scheduler import Scheduler
from codedcast_server.errors import ConflictError
from codedcast_server.metrics import Metrics
from codedcast_server.model.placement import Placement
from codedcast_server.placement.filling import Filler
from codedcast_server.placement.placer import Placer
from codedcast_server.settings import Settings
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.store import Store

_FLUSH_SECONDS = 1.0


class Service:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings = settings
        self.stopping = asyncio.Event()
        self.metrics = metrics = Metrics()
        self.roster = roster = Roster(Pulse())
        self.ledger = ledger = Ledger(store, roster.pulse, metrics)
        self.link = Link(settings.link_rate, settings.link_delay)
        self.filler = Filler(Link(settings.placement_rate, settings.link_delay), metrics)
        self.placer = Placer(settings, store, roster, ledger)
        self.broadcaster = Broadcaster(roster, ledger, self.link, settings.patience, metrics)
        self._scheduler = Scheduler(settings, roster, ledger)

    @property
    def ready(self) -> bool:
        return self.roster.all_placed and self.placer.order is None

    def placement(self) -> Placement:
        if self.roster.placement is None:
            joined = f"{len(self.roster.sessions)} of {self.settings.clients} clients have joined"
            reason = self.placer.error or ("it is being planned" if self.placer.order else joined)
            raise ConflictError(f"there is no placement yet: {reason}")
        return self.roster.placement

    def resolve(self, demands: Mapping[str, str | int | None]) -> dict[str, str]:
        """The path of the file that each client asks for. Idle clients are left out."""
        placement = self.placement()
        for client in demands:
            if client not in placement.caches:
                hint = suggestion(client, placement.caches)
                if client in self.roster.sessions:
                    hint = ": it joined later, so order a new placement with `codedcast place`"
                raise InputError(f"the placement has no client {client[:80]!r}{hint}")
        library = placement.library
        return {c: library.names[library.find(f)] for c, f in demands.items() if f is not None}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for work in (self.placer.run, self.placer.watch, self._play, self._keep_flushing):
                group.create_task(work())

    async def _play(self) -> None:
        while True:
            await self._scheduler.wait()
            async with self.placer.between_rounds:
                if (taken := self._scheduler.take()) is not None:
                    await self.broadcaster.play(*taken)

    async def _keep_flushing(self) -> None:
        while True:
            await asyncio.sleep(_FLUSH_SECONDS)
            self.ledger.history.flush()
