"""See one request through: resend the stripes that a client lacks, and mend its cache."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import aclosing, suppress

from codedcast import events
from codedcast.coding.cache import CacheEncoder, CacheMap
from codedcast.coding.digest import digest, nth_digest
from codedcast.coding.scheduling import plan_plain
from codedcast.errors import CodedcastError
from codedcast.wire import messages as wire
from codedcast.wire.frames import cache_frames, payload_bytes
from codedcast.wire.validation import from_ranges
from codedcast_server.channel.broadcast import QUEUED_BYTES
from codedcast_server.channel.link import Link
from codedcast_server.channel.session import Session
from codedcast_server.concurrency.waiting import one_ahead
from codedcast_server.delivery.signals import announcement, framed
from codedcast_server.errors import FileChangedError
from codedcast_server.metrics import Metrics
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.reports import RequestReport

# Counted in resendings that brought no stripe.
_WITHOUT_CACHE, _REHASH, _GIVE_UP = 1, 2, 5


class Repair:
    def __init__(
        self, session: Session, request: RequestReport, ledger: Ledger, link: Link, metrics: Metrics
    ) -> None:
        assert session.placement and session.cache and request.round is not None
        self._session = session
        self._request = request
        self._ledger = ledger
        self._link = link
        self._metrics = metrics
        self._placement = session.placement
        self._cache: CacheMap = session.cache
        self._library = session.placement.library
        self._round = request.round
        self._file = self._library.find(request.file)

    async def probe(self) -> wire.Report:
        """Ask a client that was away which stripes it has."""
        digests = self._library.entries[self._file].digests
        self._session.tell(wire.Begin(self._round, self._file, digests, probe=True))
        return await self._session.ask(wire.End(), wire.Report)

    async def complete(self, report: wire.Report) -> wire.Report:
        """Go on from the client's report until it has the file, or raise the reason why not."""
        stripes, fruitless, before = self._library.striping.stripes, 0, None
        while True:
            tally(self._ledger, self._session, self._round, report)
            if report.error:
                raise CodedcastError(report.error)
            if not report.missing:
                if report.digest != nth_digest(self._library.digests, self._file).hex():
                    raise CodedcastError("the client reports a file with the wrong hash")
                return report
            missing = list(from_ranges(report.missing, stripes))
            fruitless, before = fruitless + 1 if missing == before else 0, missing
            if fruitless == _GIVE_UP:
                raise CodedcastError(
                    f"stripe {missing[0]} arrived damaged {_GIVE_UP} times running"
                )
            if fruitless == _REHASH or self._library.is_doubtful(self._file):
                await asyncio.to_thread(self._library.check, self._file, fruitless == _REHASH)
            for stripe in from_ranges(report.damaged, stripes):
                await self._mend(stripe, report.files_read)
            events.event(
                "resending", client=self._session.name, round=self._round, stripes=len(missing)
            )
            report = await self._resend(missing, use_cache=fruitless < _WITHOUT_CACHE)

    async def _resend(self, stripes: list[int], use_cache: bool) -> wire.Report:
        placement, session = self._placement, self._session
        demand = [self._file if name == session.name else None for name in placement.caches]
        delivery = await asyncio.to_thread(plan_plain, placement.layout, demand, use_cache)
        client = placement.numbers[session.name]
        session.tell(announcement(self._round, self._library, delivery, client, self._file))
        # The next check names a file that has changed meanwhile.
        with suppress(FileChangedError):
            await self._send(framed(self._library, delivery, stripes, self._link.frame_bytes))
        return await session.ask(wire.End(), wire.Report)

    async def _mend(self, stripe: int, files_read: Sequence[int]) -> None:
        """Audit the records that the decoder read. If one is damaged, audit the others too."""
        files = range(len(self._library.names))
        read = set(files_read).intersection(files)
        # What rests on a changed file cannot be made again, and the resending does without it.
        with suppress(FileChangedError):
            if sent := await self._audit(stripe, sorted(read)):
                sent += await self._audit(stripe, [file for file in files if file not in read])
                events.warning(
                    "cache_mended", client=self._session.name, stripe=stripe, sent_bytes=sent
                )

    async def _audit(self, stripe: int, files: list[int]) -> int:
        cache = self._cache
        files = [file for file in files if cache.record(stripe, file)[1]]
        theirs = await self._session.ask(wire.Audit(stripe, files), wire.Digests)

        def corrections() -> Iterator[list[bytes]]:
            encoder = CacheEncoder(cache, self._library.read)
            for index, file in enumerate(files):
                record = encoder.records(stripe, [file])
                if digest(record) != nth_digest(theirs.digests, index):
                    yield cache_frames(
                        cache.record(stripe, file)[0], record, self._link.frame_bytes
                    )

        return await self._send(corrections())

    async def _send(self, batches: Iterator[list[bytes]]) -> int:
        outbox, sent = self._session.outbox, 0
        async with aclosing(one_ahead(batches)) as made:
            async for frames in made:
                for frame in frames:
                    await outbox.until_below(self._link.in_flight + QUEUED_BYTES)
                    outbox.put(frame, await self._link.carry(len(frame)))
                    sent += (size := payload_bytes(frame))
                    self._metrics.repair_bytes.inc(size)
                    with self._ledger.editing(self._round, self._session.name) as (report, entry):
                        report.repair_bytes += size
                        entry.repair_bytes += size
        return sent


def tally(ledger: Ledger, session: Session, round_id: int, report: wire.Report) -> None:
    """Enter what a client has counted in its round's report."""
    assert session.placed is not None
    with ledger.editing(round_id, session.name) as (_, entry):
        entry.received_bytes += report.received_bytes
        entry.wire_bytes += report.wire_bytes
        entry.note_cache(session.placed)
