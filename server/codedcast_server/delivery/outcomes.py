"""Settle one client's requests by its report, and enter what it was sent in its round's."""

import asyncio
from collections.abc import Collection, Sequence

from msgspec.structs import replace

from codedcast.coding.digest import digest, nth_digest
from codedcast.wire import messages as wire
from codedcast.wire.validation import from_ranges
from codedcast_server.channel.session import Session
from codedcast_server.metrics import Metrics
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.reports import BatchReport, RequestReport
from codedcast_server.stream.announcing import announcement


class Turn:
    """Requests of one client and one round, in the order in which it is told of them."""

    def __init__(self, session: Session, requests: Sequence[RequestReport], ledger: Ledger) -> None:
        assert session.placement
        self._session = session
        self._ledger = ledger
        self._placement = session.placement
        self._library = session.placement.library
        self._round = requests[0].round or 0
        self._batch = requests[0].batch
        self._requests = {self._library.index[request.file]: request for request in requests}
        self.failures: list[tuple[RequestReport, str]] = []

    async def catch_up(self) -> None:
        """The client looks what it has of the files, and wants the rest."""
        await self._drop_changed()
        if self._requests:
            await self.conclude(await self._announce(check=False))

    async def skip_whole(self) -> None:
        """Settle those whose files the client has already. A changed file is not one of them."""
        await self._drop_changed()
        if self._requests:
            requests, report = list(self._requests.items()), await self._announce(check=True)
            self._read(report, checked=True)
            for place, (file, request) in enumerate(requests):
                if stripes := report.lacking.get(place):
                    count = self._library.striping.count(file)
                    self._session.lacking[request.id] = from_ranges(stripes, count)

    async def conclude(self, report: wire.Report) -> None:
        """Each is then delivered, or among the `failures`, or was left out of the report."""
        tally(self._ledger, self._session, self._round, report)
        files = list(self._requests)
        self._read(report)
        for place, stripe in report.damaged.items():
            if place < len(files) and (file := files[place]) in self._requests:
                reason = f"stripe {stripe} arrived damaged {wire.MOST_ATTEMPTS} times running"
                self._fail(file, await self._library.change_in(file, rehash=True) or reason)

    async def _announce(self, check: bool) -> wire.Report:
        session, facts = self._session, (self._placement, self._session.cache, list(self._requests))
        begin = await asyncio.to_thread(announcement, self._round, *facts)
        batch = self._batch and self._ledger.find(BatchReport, self._batch)
        clients = len(batch.clients) if batch else 1
        session.tell(replace(begin, probe=not check, check=check, clients=clients))
        session.tell_cancelled(self._requests.values())
        return await session.ask(wire.End(), wire.Report)

    def _read(self, report: wire.Report, checked: bool = False) -> None:
        library, files = self._library, list(self._requests)
        places = from_ranges(report.delivered, len(files))
        hashes = {files[i]: nth_digest(library.digests, files[i]) for each in places for i in each}
        built = {place for each in from_ranges(report.built, len(files)) for place in each}
        honest = report.digest == digest(b"".join(hashes.values()))
        for place, file in enumerate(files):
            if file in hashes and honest:
                path = f"{report.folder.rstrip('/')}/{library.names[file]}".removeprefix("./")
                request = self._requests.pop(file)
                skipped = checked and place not in built
                self._ledger.settle(request, path, hashes[file].hex(), skipped=skipped)
            elif file in hashes:
                self._fail(file, "the client reports a file with the wrong hash")
            elif place in report.errors:
                self._fail(file, report.errors[place])

    async def met_a_change(self) -> bool:
        """Whether a file has failed that is no longer as it was placed."""
        files = (self._library.index[request.file] for request, _ in self.failures)
        return any([await self._library.change_in(file) for file in files])

    def _fail(self, file: int, reason: str) -> None:
        self.failures.append((self._requests.pop(file), reason))

    async def _drop_changed(self) -> None:
        for file in list(self._requests):
            if reason := await self._library.change_in(file):
                self._fail(file, reason)


def tally(ledger: Ledger, session: Session, round_id: int, report: wire.Report) -> None:
    """Enter what a client has counted in its round's report."""
    with ledger.editing(round_id, session.name) as (_, entry):
        entry.received_bytes += report.received_bytes
        entry.wire_bytes += report.wire_bytes
        if session.placed is not None:
            entry.note_cache(session.placed)


def count_repair(ledger: Ledger, metrics: Metrics, served: Collection[Session], size: int) -> None:
    """Bytes that crossed the link once, outside any broadcast."""
    metrics.repair_bytes.inc(size)
    counted = set()
    for session in served:
        with ledger.editing(session.round, session.name) as (report, entry):
            entry.repair_bytes += size
            report.repair_bytes += size * (report.id not in counted)
            counted.add(report.id)
