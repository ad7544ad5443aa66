"""Have the server check, and put right, the records of a cache that may be damaged."""

import asyncio
from collections import deque
from collections.abc import Iterable

from codedcast.coding.digest import digest
from codedcast.errors import WireError
from codedcast.wire import messages as wire
from codedcast_client.assembly import Assembler
from codedcast_client.fetching import StripeKey
from codedcast_client.store import CacheStore

_LONGEST_RECORD = 1 << 30
_MOST_OPEN = 4


class Audits:
    def __init__(self, store: CacheStore, assembler: Assembler) -> None:
        self._store = store
        self._assembler = assembler
        self._open: deque[asyncio.Future[None]] = deque()

    def request(self, stripes: Iterable[StripeKey], missing: int = 0) -> asyncio.Future[None]:
        """It is done once the cache has been put right, or the connection has ended."""
        over = asyncio.get_running_loop().create_future()
        if self._assembler.tell is None:
            over.set_result(None)
        else:
            self._open.append(over)
            self._assembler.tell(wire.Suspects(sorted(stripes)[: wire.MAX_RANGES], missing))
        return over

    def suspect(self, stripes: Iterable[StripeKey]) -> None:
        """For a reader, who does not wait. Damage that is passed over here shows again."""
        if (stripes := list(stripes)) and len(self._open) < _MOST_OPEN:
            self.request(stripes)

    def answer(self, audit: wire.Audit) -> wire.Digests:
        """It reads the disk, so call it in a thread."""
        digests = bytearray()
        for blob, start, length in audit.records:
            if start + length > self._assembler.length_of(blob) or length > _LONGEST_RECORD:
                raise WireError("an audit is of a record that the cache does not have")
            record = memoryview(bytearray(length))
            self._store.read(blob, [(start, record)])
            digests += digest(record)
        return wire.Digests(bytes(digests))

    def end_one(self) -> None:
        if not self._open:
            raise WireError("an audit ended that was not asked for")
        if not (over := self._open.popleft()).done():
            over.set_result(None)

    def end_all(self) -> None:
        while self._open:
            self.end_one()
