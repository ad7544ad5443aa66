"""The hashes of a stripe's chunks, which are worked out when a reader first comes near it."""

import asyncio
from functools import lru_cache
from typing import NoReturn

from codedcast.coding.digest import digest, nth_digest
from codedcast.errors import WireError
from codedcast.stream.files import chunk_digests
from codedcast.wire import messages as wire
from codedcast_server.channel.outbox import MOST_QUEUED_BYTES
from codedcast_server.channel.roster import Roster
from codedcast_server.channel.session import Session
from codedcast_server.errors import FileChangedError
from codedcast_server.model.library import Library

_KEPT_STRIPES = 16_384


class ChunkHashes:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._known = lru_cache(_KEPT_STRIPES)(self._compute)

    async def answer(self, session: Session, asked: asyncio.Queue[wire.WantHashes]) -> NoReturn:
        """One client's questions, in their order."""
        while True:
            question = await asked.get()
            await self._roster.notifier.until(lambda: self._roster.placement)
            await session.outbox.until_below(MOST_QUEUED_BYTES)
            answer = await asyncio.to_thread(self._answer, question.key, question.stripe)
            session.notify(answer, urgent=True)

    @property
    def _library(self) -> Library:
        assert self._roster.placement is not None
        return self._roster.placement.library

    def _answer(self, key: bytes, stripe: int) -> wire.Hashes | wire.Gone:
        while True:
            tried = self._library.with_key(key)
            try:
                return wire.Hashes(key, stripe, self._known(key, stripe))
            except FileChangedError as error:
                # Otherwise an equal file has taken the changed one's place.
                if self._library.with_key(key) == tried:
                    return wire.Gone(key, str(error))
            except KeyError:
                return wire.Gone(key, self._library.why_gone(key))

    def _compute(self, key: bytes, stripe: int) -> bytes:
        """The stripe is checked first, so they are as good as the hashes of the placement."""
        library = self._library
        if (file := library.with_key(key)) is None:
            raise KeyError(key)
        if stripe >= library.striping.count(file):
            raise WireError("hashes are asked of a stripe that does not exist")
        start, length = library.striping.extent(file, stripe)
        library.read(file, [(start, data := memoryview(bytearray(length)))])
        if digest(data) != nth_digest(library.entries[file].digests, stripe):
            library.check(file, rehash=True)
            raise FileChangedError(library.names[file], "has been unreadable or changing")
        return chunk_digests(data, start)
