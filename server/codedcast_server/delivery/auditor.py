"""Compare the records that a client suspects with the library, and replace those that differ."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress

from codedcast import events
from codedcast.coding.blobs import Blob
from codedcast.coding.digest import digest, nth_digest
from codedcast.errors import WireError
from codedcast.stream.wants import Urgency
from codedcast.wire import messages as wire
from codedcast.wire.frames import cache_frames
from codedcast_server.channel.session import Session
from codedcast_server.errors import FileChangedError
from codedcast_server.model.library import Library
from codedcast_server.stream.sender import Alone, Sender


class Auditor:
    """For one client. `count` is told the bytes that it is sent."""

    def __init__(self, session: Session, sender: Sender, count: Callable[[int], object]) -> None:
        self._session = session
        self._sender = sender
        self._count = count

    async def run(self, asked: asyncio.Queue[wire.Suspects]) -> None:
        session = self._session
        while True:
            suspects = await asked.get()
            async with session.cache_lock:
                await self._audit(suspects)
            if suspects.missing:
                facts = {"round": session.round, "stripes": suspects.missing}
                events.event("resending", client=session.name, **facts)
            session.tell(wire.Audited())

    async def _audit(self, suspects: wire.Suspects) -> None:
        """If a record is damaged, those of the other files in that stripe are compared too."""
        session, blobs = self._session, dict[bytes, Blob]()
        if session.placement is None or session.cache is None:
            return
        library = session.placement.library
        read: dict[tuple[bytes, int], set[int]] = defaultdict(set)
        for key, stripe in suspects.stripes:
            if (file := library.with_key(key)) is None or file in session.unplaced:
                continue
            if stripe >= library.striping.count(file):
                raise WireError("a client suspects a stripe that does not exist")
            for blob in session.cache.of_file(file):
                blobs[blob.id] = blob
                read[blob.id, stripe].add(file if len(blob.files) > 1 else blob.files[0])
        for (identity, stripe), files in read.items():
            blob = blobs[identity]
            # What rests on a changed file cannot be made again, and the resending does without it.
            with suppress(FileChangedError):
                if sent := await self._compare(library, blob, stripe, files):
                    sent += await self._compare(library, blob, stripe, set(blob.files) - files)
                    facts = {"stripe": stripe, "sent_bytes": sent}
                    events.warning("cache_mended", client=session.name, **facts)

    async def _compare(self, library: Library, blob: Blob, stripe: int, some: set[int]) -> int:
        if not (files := [file for file in sorted(some) if blob.spans(stripe, file)]):
            return 0
        records = [(blob.id, *span) for file in files for span in blob.spans(stripe, file)]
        theirs = await self._session.ask(wire.Audit(records), wire.Digests)
        sender, sent = self._sender, list[int]()

        def corrections() -> Iterator[list[bytes]]:
            for index, (start, data) in enumerate(blob.records(library.read, stripe, files)):
                if digest(data) != nth_digest(theirs.digests, index):
                    yield cache_frames(blob.id, start, data, sender.link.frame_bytes)

        def count(size: int) -> None:
            sent.append(size)
            self._count(size)

        alone = Alone(sender.channel, sender.link, self._session)
        await sender.play(corrections(), alone, Urgency.JOB, count)
        return sum(sent)
