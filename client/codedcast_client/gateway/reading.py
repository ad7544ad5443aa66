"""A file's bytes for a reader: from the spool, the cache or the server, looking ahead of it.

What a reader is about to take is wanted as needed. What lies beyond is wanted as ahead, and comes
only in signals that are sent anyway. That is where the link's saving comes from.
"""

import asyncio
import math
import time
from collections import Counter, OrderedDict, deque
from collections.abc import AsyncGenerator
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle

from codedcast.coding.program import Buffer
from codedcast.demand.viewers import AHEAD_BYTES
from codedcast.errors import Unavailable
from codedcast.stream.files import CHUNK_BYTES, File
from codedcast.stream.wants import Range, Urgency
from codedcast.wire import messages as wire
from codedcast_client.catalogue import Catalogue, suffix
from codedcast_client.fetching import Fetch, Fetcher
from codedcast_client.gateway import limits
from codedcast_client.gateway.spool import Key, Spool

_SEGMENTS = {".ts", ".m2ts", ".m4s", ".cmfv", ".cmfa", ".aac", ".fmp4"}
_MOST_AT_ONCE = 4 * CHUNK_BYTES
_MOST_NEEDED_BYTES = 4 << 20
# A reader of short ranges that waits so long for one would fall behind, a round trip for each.
_LONG_WAIT_SECONDS, _MOST_LEAD_BYTES = 0.25, 5 * CHUNK_BYTES
_MOST_AHEAD_BYTES = 8 << 20
_MOST_AHEAD_CHUNKS = 192
# Players rest between two requests for as long as a segment lasts.
_REST_SECONDS = 30
_TICK_SECONDS = 0.5
_SAMPLES = 32
_MOST_UNREAD_CHUNKS = 16_384


@dataclass(eq=False, slots=True)
class _Chunk:
    """It has its `data`, or a `fetch` for it, or neither if it lies in the spool."""

    file: File
    start: int
    end: int
    data: Buffer | None = None
    fetch: Fetch | None = None
    source: str = "spool"

    @property
    def key(self) -> Key:
        return self.file.digest, self.start


@dataclass(eq=False, slots=True)
class _Cursor:
    """Where one reader is. It outlasts a request, and serves the next that begins there."""

    chunks: deque[_Chunk] = field(default_factory=deque)
    size: int = 0
    # The file of its last miss. Until there is one, it does not look ahead.
    missed: File | None = None
    # How many of its first chunks are wanted as needed.
    needed: int = 0
    # What it has taken lately, fading with time, and when it last took some.
    pace: float = 0.0
    moved: float = 0.0
    # How much is needed beyond its request. Long waits raise it, and it fades without them.
    lead: int = 0
    # Whether it has gone on from one file to the next, and after which file it has found none.
    is_serial: bool = False
    last: File | None = None


class Readers:
    """`sent_bytes` counts by where a chunk came from: the cache alone, the spool or the link."""

    def __init__(self, fetcher: Fetcher, catalogue: Catalogue, spool: Spool) -> None:
        self.sent_bytes = Counter({"cache": 0, "spool": 0, "link": 0})
        self.ahead_bytes = 0
        self._fetcher = fetcher
        self._catalogue = catalogue
        self._spool = spool
        self._reading: set[_Cursor] = set()
        self._resting: OrderedDict[tuple[str, bytes, int], _Cursor] = OrderedDict()
        # How many readers wait for the server, and how many have needed only the cache so far.
        self._waiting = self._from_cache = 0
        # By file, what the server has not been told yet: the bytes read, and the repeats in them.
        self._untold: Counter[str] = Counter()
        self._repeated: Counter[str] = Counter()
        # How far each fetched chunk has been read, until that is to its end.
        self._unread: OrderedDict[Key, int] = OrderedDict()
        # So many seconds of a reader's pace are needed: enough to keep a round trip filled, and no
        # more, since every other reader here queues behind them.
        self._horizon = 0.2

    @property
    def problem(self) -> str | None:
        """Why the server cannot be reached, if it cannot."""
        return self._fetcher.problem

    async def read(self, file: File, within: Range) -> AsyncGenerator[Buffer]:
        """Each part is checked, and of this version of the file. Close it when the reader goes.

        It raises `Unavailable` if the version is gone, or the server is away: at once before the
        first part, and later only once that has lasted `RESUME_SECONDS`.
        """
        (position, end), patience = within, 0
        if position >= end:
            return
        if (problem := self._fetcher.problem) and not self._seems_held(file, within):
            raise Unavailable(_away(problem))
        # Until the cache lacks something, there is no need to look ahead.
        self._from_cache += 1
        try:
            while position < end and (held := self._held(file, position, end)):
                position, patience = position + len(held), limits.RESUME_SECONDS
                yield held
        finally:
            self._from_cache -= 1
        if position == end:
            return
        cursor = self._resting.pop((file.name, file.digest, file.chunk_at(position)[0]), None)
        self._reading.add(cursor := cursor or _Cursor())
        # A player of segments takes each at full speed, so all of the next should be there.
        is_segment = cursor.is_serial or suffix(file.name) in _SEGMENTS
        ahead = min(2 * (end - within[0]), _MOST_AHEAD_BYTES) if is_segment else 0
        try:
            while position < end:
                if not cursor.chunks:
                    self._extend(cursor, file, position, Urgency.READER)
                chunk = cursor.chunks[0]
                if cursor.missed is not None:
                    soon = min(int(cursor.pace), _MOST_NEEDED_BYTES, max(0, end - chunk.end))
                    soon = max(soon, cursor.lead - cursor.lead % CHUNK_BYTES)
                    # So much that is needed gives signals riders enough.
                    beyond = 0 if soon == _MOST_NEEDED_BYTES else max(ahead, AHEAD_BYTES)
                    self._look_ahead(cursor, chunk.end + soon, beyond, is_segment)
                data = chunk.data or self._at_hand(cursor) or await self._arrival(cursor, patience)
                low, high = position - chunk.start, min(end, chunk.end) - chunk.start
                position, patience = chunk.start + high, limits.RESUME_SECONDS
                self._count(file.name, chunk, low, high)
                if position == chunk.end:
                    self._advance(cursor)
                yield data if high - low == len(data) else memoryview(data)[low:high]
        finally:
            self._reading.remove(cursor)
            if position == end and cursor.missed is not None:
                self._rest(cursor, file, end)
            else:
                self._shorten(cursor, 0)

    async def tidy(self) -> None:
        """Forget readers that did not come back, and leave no stalled one more than its share.

        At every other tick, tell the server what has been read.
        """
        for is_due in cycle((False, True)):
            await asyncio.sleep(_TICK_SECONDS)
            if is_due and self._untold:
                self._report()
            share, now = self._share(), time.monotonic()
            for place, cursor in list(self._resting.items()):
                if now - cursor.moved > _REST_SECONDS:
                    self._shorten(self._resting.pop(place), 0)
            for cursor in (*self._reading, *self._resting.values()):
                self._shorten(cursor, share)

    def _held(self, file: File, position: int, end: int) -> memoryview | None:
        """The next bytes, from the cache alone. The more readers there are, the fewer at once."""
        most = min(_MOST_AT_ONCE, limits.MAX_AHEAD_BYTES // 8 // self._from_cache)
        start, stop = file.chunk_at(position, min(end, position + most))
        if (file.name, file.digest, start) in self._resting or (file.digest, start) in self._spool:
            return None
        if (data := self._fetcher.held(file, (start, stop))) is None:
            return None
        taken = memoryview(data)[position - start : end - start]
        self.sent_bytes["cache"] += len(taken)
        self._untold[file.name] += len(taken)
        return taken

    def _count(self, name: str, chunk: _Chunk, low: int, high: int) -> None:
        """What look-ahead has left in the spool is no repeat, until someone has read it."""
        self.sent_bytes[chunk.source] += high - low
        self._untold[name] += high - low
        reached = self._unread.pop(chunk.key, CHUNK_BYTES)
        self._repeated[name] += max(0, min(high, reached) - low)
        if (reached := max(reached, high)) < chunk.end - chunk.start:
            self._unread[chunk.key] = reached

    def _report(self) -> None:
        """Files for which one message has no room come first in the next."""
        files, room = [], wire.MAX_NAME_BYTES
        for name in list(self._untold):
            if (room := room - len(name.encode()) - wire.NAME_OVERHEAD) < 0:
                break
            files.append(wire.Read(name, self._untold.pop(name), self._repeated.pop(name, 0)))
        self._fetcher.report(wire.Reading(files))

    def _share(self) -> int:
        readers = len(self._reading) + len(self._resting)
        return max(CHUNK_BYTES, limits.MAX_AHEAD_BYTES // max(1, readers))

    def _look_ahead(self, cursor: _Cursor, needed: int, ahead: int, is_segment: bool) -> None:
        """`needed` is a position in the file being read, and `ahead` the bytes beyond it."""
        chunks, current = cursor.chunks, cursor.chunks[0]
        while cursor.needed < len(chunks):
            chunk = chunks[cursor.needed]
            if chunk.file is not current.file or chunk.start >= needed:
                break
            if chunk.fetch is not None:
                chunk.fetch.hurry(Urgency.READER)
            cursor.needed += 1
        most = min(needed - current.start + ahead, self._share())
        while (
            cursor.size + CHUNK_BYTES <= most
            and self.ahead_bytes + CHUNK_BYTES <= limits.MAX_AHEAD_BYTES
            and len(chunks) < _MOST_AHEAD_CHUNKS
        ):
            file, start = chunks[-1].file, chunks[-1].end
            if start == file.size:
                if not is_segment or file is cursor.last:
                    break
                if (following := self._catalogue.after(file)) is None or not following.size:
                    cursor.last = file
                    break
                file, start = following, 0
            is_needed = file is current.file and start < needed
            self._extend(cursor, file, start, Urgency.READER if is_needed else Urgency.AHEAD)

    def _extend(self, cursor: _Cursor, file: File, at: int, urgency: Urgency) -> None:
        chunk = _Chunk(file, *file.chunk_at(at))
        cursor.chunks.append(chunk)
        cursor.size += chunk.end - chunk.start
        self.ahead_bytes += chunk.end - chunk.start
        if chunk.key not in self._spool:
            self._fetch(cursor, chunk, urgency)

    def _fetch(self, cursor: _Cursor, chunk: _Chunk, urgency: Urgency) -> None:
        within, self._unread[chunk.key] = (chunk.start, chunk.end), 0
        if len(self._unread) > _MOST_UNREAD_CHUNKS:
            self._unread.popitem(last=False)
        if (data := self._fetcher.held(chunk.file, within)) is None:
            chunk.fetch, chunk.source = self._fetcher.want(chunk.file, within, urgency), "link"
            chunk.fetch.result.add_done_callback(partial(self._keep, chunk.key))
            cursor.missed = chunk.file
        else:
            chunk.data, chunk.source = data, "cache"
            # Without the rest of its stripe, the cache's copy can be checked only by the server.
            if cursor.missed is chunk.file:
                self._spool.put(chunk.key, data)

    def _keep(self, key: Key, result: asyncio.Future[bytearray]) -> None:
        if not result.cancelled() and result.exception() is None:
            self._spool.put(key, result.result())

    def _at_hand(self, cursor: _Cursor) -> Buffer | None:
        """The first chunk, unless it has to be waited for."""
        chunk = cursor.chunks[0]
        if chunk.fetch is None:
            if (data := self._spool.get(chunk.key)) is not None:
                return data
            self._fetch(cursor, chunk, Urgency.READER)
        if chunk.fetch is not None and chunk.fetch.result.done():
            return chunk.fetch.result.result()
        return chunk.data

    async def _arrival(self, cursor: _Cursor, patience: float) -> Buffer:
        fetch = cursor.chunks[0].fetch
        assert fetch is not None
        result, is_alone = fetch.result, not self._waiting
        began = reached = time.monotonic()
        self._waiting += 1
        try:
            while not result.done():
                if (problem := self._fetcher.problem) is None:
                    reached = time.monotonic()
                elif time.monotonic() - reached >= patience:
                    raise Unavailable(_away(problem))
                await asyncio.wait((result,), timeout=_TICK_SECONDS)
        finally:
            self._waiting -= 1
        if time.monotonic() - began > _LONG_WAIT_SECONDS:
            cursor.lead = min(cursor.lead + 2 * CHUNK_BYTES, _MOST_LEAD_BYTES)
        # A first chunk that no other was before took a round trip.
        if is_alone and not patience:
            self._horizon = min(max(0.2, 2 * (time.monotonic() - began)), 2.0)
        return result.result()

    def _advance(self, cursor: _Cursor) -> None:
        chunk, now = cursor.chunks.popleft(), time.monotonic()
        faded = cursor.pace * math.exp((cursor.moved - now) / self._horizon)
        cursor.pace, cursor.moved = faded + chunk.end - chunk.start, now
        cursor.needed, cursor.lead = max(0, cursor.needed - 1), cursor.lead * 15 // 16
        self._release(cursor, chunk)

    def _shorten(self, cursor: _Cursor, size: int) -> None:
        while cursor.size > size:
            self._release(cursor, cursor.chunks.pop())
        cursor.needed = min(cursor.needed, len(cursor.chunks))

    def _release(self, cursor: _Cursor, chunk: _Chunk) -> None:
        cursor.size -= chunk.end - chunk.start
        self.ahead_bytes -= chunk.end - chunk.start
        if chunk.fetch is not None:
            chunk.fetch.release()

    def _rest(self, cursor: _Cursor, file: File, position: int) -> None:
        """Keep it for the request that goes on at this position, or with the next file."""
        if cursor.chunks:
            first = cursor.chunks[0]
            place = first.file.name, first.file.digest, first.start
        elif position < file.size:
            place = file.name, file.digest, file.chunk_at(position)[0]
        elif (following := self._catalogue.after(file)) is not None:
            place, cursor.is_serial = (following.name, following.digest, 0), True
        else:
            return
        if place in self._resting:
            self._shorten(self._resting.pop(place), 0)
        self._resting[place], cursor.moved = cursor, time.monotonic()
        if len(self._resting) > limits.MAX_READERS:
            self._shorten(self._resting.popitem(last=False)[1], 0)

    def _seems_held(self, file: File, within: Range) -> bool:
        """By samples, since reading all of a large file would keep everyone waiting."""
        start, end = within
        places = (*range(start, end, max(CHUNK_BYTES, (end - start) // _SAMPLES)), end - 1)
        return all(
            (file.digest, chunk[0]) in self._spool or self._fetcher.held(file, chunk) is not None
            for chunk in map(file.chunk_at, places)
        )


def _away(problem: str) -> str:
    return f"this client does not hold these bytes, and {problem}"
