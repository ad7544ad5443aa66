"""The server without its network: the parts, joined, and the work that goes on by itself."""

import asyncio
from collections.abc import Collection

from codedcast import events
from codedcast.stream.wants import Signals
from codedcast.wire.messages import Cancel
from codedcast_server.channel.channels import make_channel
from codedcast_server.channel.link import Link
from codedcast_server.channel.roster import Roster
from codedcast_server.channel.session import Session
from codedcast_server.concurrency.waiting import Notifier
from codedcast_server.delivery.gathering import Gatherer
from codedcast_server.delivery.outcomes import count_repair
from codedcast_server.delivery.rounds import Broadcaster
from codedcast_server.errors import ConflictError, StorageError
from codedcast_server.metrics import Metrics
from codedcast_server.model.placement import Placement
from codedcast_server.placement.filler import Filler
from codedcast_server.placement.placer import Placer
from codedcast_server.placement.sharing import SharedFiller
from codedcast_server.settings import Settings
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.reports import BatchReport, RequestReport
from codedcast_server.state.store import Store
from codedcast_server.state.tokens import Tokens
from codedcast_server.stream.dispatch import Stream
from codedcast_server.stream.hashes import ChunkHashes
from codedcast_server.stream.readings import Readings
from codedcast_server.stream.sender import Sender

_PRUNE_SECONDS = 30.0


class Service:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings = settings
        self.stopping = asyncio.Event()
        self.metrics = metrics = Metrics()
        quorum = (settings.clients or 1) if settings.is_adaptive else None
        self.roster = roster = Roster(Notifier(), quorum)
        self.ledger = ledger = Ledger(store, roster.notifier, metrics)
        self.tokens = Tokens(settings.token, settings.state)
        self.channel = make_channel(settings)
        self.link = self.channel.link
        placement_link = Link(settings.placement_rate, settings.link_delay)
        self.sender = sender = Sender(self.channel, placement_link)
        self.stream = Stream(roster, sender)
        self.readings = Readings(settings, roster, sender, store, metrics)
        self.chunk_hashes = ChunkHashes(roster)
        self.filler = Filler(sender, metrics, settings.off_peak)
        self.shared_filler = SharedFiller(sender, roster, metrics, settings.patience)
        self.placer = Placer(settings, store, roster, ledger, self.link)
        self._broadcaster = Broadcaster(roster, ledger, self.stream, metrics, settings)
        self._gatherer = Gatherer(settings, roster, ledger)
        ledger.history.flush()

    @property
    def ready(self) -> bool:
        return self.roster.all_placed and not self.placer.is_planning

    def placement(self) -> Placement:
        if self.roster.placement is None:
            joined = (
                f"{len(self.roster.sessions)} of {self.settings.clients or 1} clients have joined"
            )
            reason = self.placer.error or (
                "it is being planned" if self.placer.is_planning else joined
            )
            raise ConflictError(f"there is no placement yet: {reason}")
        return self.roster.placement

    def measure(self) -> Metrics:
        """The metrics, with those that nothing counts as it happens brought up to date."""
        metrics, sessions = self.metrics, self.roster.sessions
        metrics.note_sent(*self.sender.delivery_bytes, self.link.carried)
        metrics.ready.set(self.ready)
        metrics.clients.set(len(sessions))
        metrics.pending.set(self.ledger.pending)
        metrics.multicast_clients.set(sum(s.channel == "multicast" for s in sessions.values()))
        metrics.loss.clear()
        metrics.dropped.clear()
        for name, session in sessions.items():
            if session.loss is not None:
                metrics.loss.labels(name).set(session.loss)
            for reason, count in session.dropped.items():
                metrics.dropped.labels(name, reason).set(count)
        if (placement := self.roster.placement) is not None:
            metrics.changed_files.set(len(placement.library.changed))
            metrics.planned_load.set(float(placement.plan.scheme.load))
        return metrics

    async def cancel(self, report: RequestReport | BatchReport) -> None:
        for client, files in self.ledger.cancel(report).items():
            if files and (session := self.roster.sessions.get(client)):
                session.tell(Cancel(files))
                session.woken.set()
                if (seat := session.seat) and seat.requests and all(r.over for r in seat.requests):
                    seat.wants = False
                    await self._broadcaster.release(session)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for work in (self.placer.run, self._play, self._keep_pruning):
                group.create_task(work())
            group.create_task(self.shared_filler.run())
            group.create_task(self.channel.run())
            group.create_task(self.readings.run())
            group.create_task(self.stream.run(self.readings.count, self._count_repair))

    def _count_repair(self, signals: Signals, served: Collection[Session], size: int) -> None:
        count_repair(self.ledger, self.metrics, served, size)

    async def _play(self) -> None:
        while True:
            await self._gatherer.wait()
            async with self.placer.between_rounds, asyncio.TaskGroup() as rounds:
                taken = self._gatherer.take()
                while taken is not None:
                    rounds.create_task(self._broadcaster.begin(*taken))
                    taken = await self._gatherer.overtaking(self._broadcaster.release)

    async def _keep_pruning(self) -> None:
        while (keep := self.settings.keep_history) is not None:
            try:
                await self.ledger.prune(keep)
            except StorageError as error:
                events.warning("history_unpruned", reason=error)
            await asyncio.sleep(_PRUNE_SECONDS)
