"""The chunks that were fetched for readers, on the disk. The least recently used go first."""

import os
import struct
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from xxhash import xxh3_64_intdigest

from codedcast import events
from codedcast.coding.program import Buffer
from codedcast.errors import InputError
from codedcast.stream.files import CHUNK_BYTES
from codedcast_client.disk import write_at

DATA, INDEX = "codedcast-cache.spool", "codedcast-cache.spool-index"
_PAGE = 4_096
# A chunk's key and length, the order in which it came, its checksum and its pages.
_RECORD = struct.Struct(f"<16sQIQQ{CHUNK_BYTES // _PAGE}I")

# A file's hash, and the chunk's start in it.
Key = tuple[bytes, int]


class _Entry(NamedTuple):
    slot: int
    length: int
    checksum: int
    pages: Sequence[int]


class Spool:
    """A chunk takes whole pages of one file, and a slot in the index.

    Nothing is synced or erased. Each read is checked, so whatever has been overwritten, cut or
    damaged is only a miss. A full disk makes the spool smaller.
    """

    def __init__(self, folder: Path, size: int) -> None:
        self._folder = folder
        self._capacity = min(size // _PAGE, 2**32)
        self._entries: OrderedDict[Key, _Entry] = OrderedDict()
        self._free_pages: list[int] = []
        self._free_slots: list[int] = []
        self._pages = 0
        self._serials = count()
        self._log = events.Throttle()
        try:
            self._data, self._index = (
                os.open(folder / name, os.O_RDWR | os.O_CREAT, 0o600) for name in (DATA, INDEX)
            )
            self._load()
        except OSError as error:
            raise InputError(f"cannot open the spool in {folder}: {error.strerror}") from None

    @property
    def stored_bytes(self) -> int:
        return (self._pages - len(self._free_pages)) * _PAGE

    def __contains__(self, key: Key) -> bool:
        return key in self._entries

    def get(self, key: Key) -> bytes | None:
        if (entry := self._entries.get(key)) is None:
            return None
        with suppress(OSError):
            runs = _runs(entry.pages, entry.length)
            data = b"".join([os.pread(self._data, length, at) for at, length in runs])
            if _checksum(key, data) == entry.checksum:
                self._entries.move_to_end(key)
                return data
        self._free(self._entries.pop(key))
        return None

    def put(self, key: Key, data: Buffer) -> None:
        needed = -(-len(data) // _PAGE)
        if key in self._entries or needed > self._capacity:
            return
        while len(self._free_pages) + self._capacity - self._pages < needed:
            self._drop_oldest()
        pages = [self._free_pages.pop() for _ in range(min(needed, len(self._free_pages)))]
        pages += range(self._pages, (end := self._pages + needed - len(pages)))
        pages.sort()
        self._pages = end
        slot = self._free_slots.pop() if self._free_slots else len(self._entries)
        entry = _Entry(slot, len(data), _checksum(key, data), _compact(pages))
        try:
            view = memoryview(data)
            for at, length in _runs(entry.pages, len(data)):
                write_at(self._data, view[:length], at)
                view = view[length:]
            pages += [0] * (CHUNK_BYTES // _PAGE - needed)
            record = _RECORD.pack(*key, len(data), next(self._serials), entry.checksum, *pages)
            write_at(self._index, record, slot * _RECORD.size)
            self._entries[key] = entry
        except OSError as error:
            self._log.warning(None, "spool_unwritable", folder=self._folder, reason=error.strerror)
            self._free(entry)
            if self._entries:
                # The next chunk then takes room that the disk has given already.
                self._drop_oldest()

    def close(self) -> None:
        os.close(self._data)
        os.close(self._index)

    def _drop_oldest(self) -> None:
        self._free(self._entries.popitem(last=False)[1])

    def _free(self, entry: _Entry) -> None:
        self._free_pages += entry.pages
        self._free_slots.append(entry.slot)

    def _load(self) -> None:
        """Where two records claim a page, the later has it."""
        size = min(os.fstat(self._data).st_size, self._capacity * _PAGE)
        os.ftruncate(self._data, size)
        self._pages = -(-size // _PAGE)
        index = (self._folder / INDEX).read_bytes()
        records = _RECORD.iter_unpack(index[: len(index) - len(index) % _RECORD.size])
        taken = bytearray(self._pages)
        for slot, record in sorted(enumerate(records), key=lambda each: -each[1][3]):
            identity, start, length, serial, checksum, *pages = record
            key, pages = (identity, start), pages[: -(-length // _PAGE)]
            is_free = all(page < self._pages and not taken[page] for page in pages)
            if (
                is_free
                and 0 < length <= CHUNK_BYTES
                and key not in self._entries
                and serial < 2**62
            ):
                if not self._entries:
                    self._serials = count(serial + 1)
                self._entries[key] = _Entry(slot, length, checksum, _compact(pages))
                self._entries.move_to_end(key, last=False)
                for page in pages:
                    taken[page] = True
        self._free_pages = [page for page in reversed(range(self._pages)) if not taken[page]]
        slots = {entry.slot for entry in self._entries.values()}
        self._free_slots = [slot for slot in range(max(slots, default=0)) if slot not in slots]
        os.ftruncate(self._index, (len(slots) + len(self._free_slots)) * _RECORD.size)


def _checksum(key: Key, data: Buffer) -> int:
    """It covers the key too, so that a damaged record cannot pass one chunk off as another."""
    return xxh3_64_intdigest(data, xxh3_64_intdigest(key[0], key[1]))


def _compact(pages: list[int]) -> Sequence[int]:
    whole = range(pages[0], pages[0] + len(pages))
    return whole if list(whole) == pages else tuple(pages)


def _runs(pages: Sequence[int], length: int) -> Iterator[tuple[int, int]]:
    """The position and length of each run of pages that follow each other."""
    first = 0
    for end in range(len(pages) if isinstance(pages, range) else 1, len(pages) + 1):
        if end == len(pages) or pages[end] != pages[end - 1] + 1:
            yield pages[first] * _PAGE, min(end * _PAGE, length) - first * _PAGE
            first = end
