"""Parts of files, put together from what the cache holds and from the stream's signals."""

import asyncio
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter

from codedcast.coding.program import Buffer
from codedcast.coding.striping import LONGEST_STRIPE
from codedcast.stream import spans
from codedcast.stream.files import CHUNK_BYTES, File
from codedcast.stream.holdings import Held, Holdings
from codedcast.stream.ranges import RangeSet
from codedcast.stream.wants import Range, Urgency
from codedcast.wire import messages as wire
from codedcast_client.store import CacheStore


@dataclass(eq=False, slots=True)
class Part:
    """Bytes within one stripe. `done` is called once none is `lacking`, or there is an `error`.

    A `bare` part does without the cache. One with no `urgency` is not asked for, since a round
    brings it. The cache gives what is `held` of it, and has `cancelled` spans of its signals.
    """

    file: File
    key: bytes
    start: int
    end: int
    done: Callable[["Part"], None]
    urgency: Urgency | None
    bare: bool
    held: list[Held]
    lacking: RangeSet
    cancelled: list[spans.Span] = field(default_factory=list)
    data: bytearray | None = None
    error: str | None = None

    @property
    def relied_on(self) -> set[tuple[bytes, int]]:
        """The key and stripe of each file whose cached bytes went into it."""
        own = {(self.key, self.file.stripe_at(self.start)[0])} if self.held else set()
        return own | {(key, start // LONGEST_STRIPE) for key, _, start, _ in self.cancelled}


class Assembler:
    """Outlives a connection: what is open is wanted again on the next one.

    `tell` sends a message, and is None while there is no connection.
    """

    def __init__(self, store: CacheStore) -> None:
        self.holdings = Holdings(self.length_of)
        self.tell: Callable[[wire.Control], None] | None = None
        self._store = store
        # By key, and then by each multiple of CHUNK_BYTES that they touch.
        self._parts: dict[bytes, dict[int, list[Part]]] = {}
        self._changes: list[wire.Change] = []

    def length_of(self, blob: bytes) -> int:
        return self._store.lengths.get(blob, 0)

    def open(
        self,
        file: File,
        within: Range,
        done: Callable[[Part], None],
        urgency: Urgency | None,
        bare: bool = False,
    ) -> Part:
        """If the cache has it all, it is `done` before this returns."""
        held, lacking, position = [] if bare else self.holdings.of(file, within), [], within[0]
        for start, end, _, _ in held:
            lacking.append((position, start))
            position = end
        lacking.append((position, within[1]))
        part = Part(file, file.key, *within, done, urgency, bare, held, RangeSet(lacking))
        if not part.lacking:
            done(part)
            return part
        cells = self._parts.setdefault(part.key, {})
        for cell in _cells(*within):
            cells.setdefault(cell, []).append(part)
        self._want(part)
        return part

    def hurry(self, part: Part, urgency: Urgency) -> None:
        if part.urgency is not None and urgency < part.urgency:
            part.urgency = urgency
            if urgency == Urgency.JOB:
                # Outside a round a job is sent only plain bytes, which a hurry does not ask for.
                self._want(part)
            elif part.lacking:
                self._change(wire.Hurry(part.key, part.start, part.end, urgency))

    def close(self, part: Part) -> None:
        """Nobody waits for it any more. What another part wants too stays wanted."""
        if self._forget(part) and not self._overlapping(part.key, part.start, part.end):
            self._change(wire.Drop(part.key, part.start, part.end))

    def assemble(self, part: Part) -> bytearray:
        """The bytes of a part that is done, which are not checked yet. A thread may call it."""
        data = part.data or bytearray(part.end - part.start)
        self.read(part.held, memoryview(data), part.start)
        return data

    def read(self, held: list[Held], into: memoryview, origin: int) -> None:
        for blob, runs in groupby(held, itemgetter(2)):
            ranges = [(at, into[start - origin : end - origin]) for start, end, _, at in runs]
            self._store.read(blob, ranges)

    def hear(self, table: spans.Table, payload: Buffer) -> None:
        heard = memoryview(payload)
        for (key, _, start, end), at, others in spans.find(table, self._parts, self._lacking):
            data: memoryview | None = heard[at : at + end - start]
            if data and others:
                data = spans.cancel(data, others, self.holdings.locate, self._store.read)
            for part in self._lacking(key, start, end):
                if data and not (part.bare and others):
                    low, high = max(start, part.start), min(end, part.end)
                    part.cancelled += others
                    self._fill(part, low, data[low - start : high - start])

    def fail(self, key: bytes, reason: str) -> None:
        """The server cannot send this file."""
        for part in {part for parts in self._parts.get(key, {}).values() for part in parts}:
            part.error = reason
            self.close(part)
            part.done(part)

    def want_again(self) -> None:
        """The server has forgotten all that this client wants."""
        self._changes = []
        for part in self._open():
            self._want(part)

    def _fill(self, part: Part, position: int, data: memoryview) -> None:
        part.lacking.remove(position, position + len(data))
        if len(data) == part.end - part.start:
            part.data = bytearray(data)
        else:
            part.data = part.data or bytearray(part.end - part.start)
            part.data[position - part.start : position - part.start + len(data)] = data
        if not part.lacking and self._forget(part):
            part.done(part)

    def _open(self) -> Iterator[Part]:
        for cells in self._parts.values():
            for cell, parts in cells.items():
                yield from (part for part in parts if part.start // CHUNK_BYTES == cell)

    def _overlapping(self, key: bytes, start: int, end: int) -> list[Part]:
        cells = self._parts.get(key, {})
        near = dict.fromkeys(part for cell in _cells(start, end) for part in cells.get(cell, ()))
        return [part for part in near if part.start < end and start < part.end]

    def _lacking(self, key: bytes, start: int, end: int) -> list[Part]:
        """The parts that lack any of these bytes."""
        if (cell := start // CHUNK_BYTES) == (end - 1) // CHUNK_BYTES:
            near = self._parts.get(key, {}).get(cell, [])
        else:
            near = self._overlapping(key, start, end)
        return [part for part in near if part.lacking.meets(start, end)]

    def _forget(self, part: Part) -> bool:
        """Say whether it was open."""
        cells = self._parts.get(part.key, {})
        if part not in cells.get(part.start // CHUNK_BYTES, ()):
            return False
        for cell in _cells(part.start, part.end):
            cells[cell].remove(part)
            if not cells[cell]:
                del cells[cell]
        if not cells:
            del self._parts[part.key]
        return True

    def _want(self, part: Part) -> None:
        if part.urgency is None:
            return
        # A repair is sent plain: it is for one client, and must not depend on its cache.
        plain, ranges = part.bare or part.urgency == Urgency.JOB, list(part.lacking)
        for first in range(0, len(ranges), wire.MAX_CHANGES):
            some = ranges[first : first + wire.MAX_CHANGES]
            self._change(wire.Want(part.key, some, part.urgency, plain))

    def _change(self, change: wire.Change) -> None:
        """All changes of one turn of the event loop travel together."""
        if self.tell is not None:
            if not self._changes:
                asyncio.get_running_loop().call_soon(self._flush)
            self._changes.append(change)

    def _flush(self) -> None:
        changes, self._changes = self._changes, []
        if self.tell is not None:
            for message in wire.gather_changes(changes):
                self.tell(message)


def _cells(start: int, end: int) -> range:
    return range(start // CHUNK_BYTES, (end - 1) // CHUNK_BYTES + 1)
