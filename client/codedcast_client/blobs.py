"""Any number of blobs in one file, and an index that says where their bytes lie.

A file for each blob would take a whole block of the disk for each, many times a small blob's size.
"""

import errno
import os
import struct
import weakref
import zlib
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from operator import itemgetter
from pathlib import Path

from codedcast.coding import kernel
from codedcast.coding.program import Buffer
from codedcast_client.disk import sync, write_at

DATA, INDEX = "codedcast-cache.bin", "codedcast-cache.index"

# A blob, a start within it, a position in the data file and a length. Then their CRC-32.
_FIELDS, _RECORD = struct.Struct("<16sQQQ"), struct.Struct("<40sI")
# The data file may keep 1/128 of its size in holes, so that few writes have to be split.
_SLACK = 128
_MOVE_BYTES = 1 << 20
_START = itemgetter(0)

# Each extent is its start in the blob and its position in the data file, and reaches to the next.
Extents = tuple[tuple[int, int], ...]


class _Descriptor:
    """It is closed once no thread reads from it any more."""

    def __init__(self, path: Path) -> None:
        self.number = os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self.number)

    def fill(self, ranges: Sequence[tuple[int, memoryview]], origin: int, length: int) -> bool:
        """From one extent. Say whether all could be read."""
        try:
            return kernel.read(self.number, ranges, origin, length)
        except (OSError, OverflowError):
            return False

    def read(self, extents: Extents, start: int, view: memoryview, length: int) -> int:
        """Give the number of bytes that could be read."""
        done = 0
        with suppress(OSError, OverflowError):
            for position, count in _places(extents, start, min(start + len(view), length)):
                done += (read := os.preadv(self.number, (view[done : done + count],), position))
                if read < count:
                    break
        return done


class BlobFile:
    """A blob grows and shrinks at its end. One thread at a time may change blobs; any may read.

    Bytes are written before the index names them, and struck from it before their place is used
    again. So a killed process leaves each blob right, though perhaps shorter.
    """

    def __init__(self, folder: Path) -> None:
        self.lengths: dict[bytes, int] = {}
        self.stored_bytes = self.index_bytes = 0
        self._data, self._index = folder / DATA, folder / INDEX
        self._extents: dict[bytes, Extents] = {}
        # The length and position of each free place, shortest first.
        self._holes: list[tuple[int, int]] = []
        self._end = self._limit = 0
        # The bytes of those records that only lengthen an extent.
        self._needless = 0
        # For reading. It is dropped whenever the name may have come to mean another file.
        self._reading: _Descriptor | None = None

    def load(self) -> None:
        """Each blob is kept as far as both files still vouch for it."""
        size, self._reading = _size(self._data), None
        if (size, _size(self._index)) == (self._end, self.index_bytes):
            return
        index = self._index.read_bytes() if _size(self._index) else b""
        self.lengths, self._extents = {}, {}
        self.stored_bytes, self.index_bytes, self._needless = 0, len(index), 0
        is_sound = len(index) % _RECORD.size == 0
        for fields, check in _RECORD.iter_unpack(index[: len(index) - len(index) % _RECORD.size]):
            blob, start, position, length = _FIELDS.unpack(fields)
            kept = min(length, size - position)
            if zlib.crc32(fields) != check or start != self.lengths.get(blob, 0) or kept <= 0:
                is_sound = False
            else:
                self._note(blob, position, kept)
                is_sound &= kept == length
        if not self._find_holes() or not is_sound:
            self._save_index()
        self._cut_data()

    def resize(self, total: int, trims: Mapping[bytes, int]) -> None:
        """Shorten these blobs. Then make the file no larger than `total` bytes of blobs need."""
        trimmed = [self._trim(blob, length) for blob, length in trims.items()]
        total = max(total, self.stored_bytes)
        self._limit = total + total // _SLACK
        if any(trimmed) or self._end > self._limit:
            self._find_holes()
            self._cut_data()
            self._save_index()
        if self._end > self._limit:
            self._move_below(self._limit)
            self._save_index()
            self._find_holes()
            self._cut_data()

    def write(self, blob: bytes, offset: int, data: Buffer) -> None:
        """`offset` is within the blob, or at its end."""
        view, length = memoryview(data), self.lengths.get(blob, 0)
        with _opened(self._data, os.O_WRONLY | os.O_CREAT) as file:
            end = min(offset + len(view), length)
            for position, count in _places(self._extents.get(blob, ()), offset, end):
                write_at(file, view[:count], position)
                view = view[count:]
            while view:
                position, count = self._put(file, view)
                self._append(blob, position, count)
                view = view[count:]
        self._reading = None
        if self._needless > 4096 + self.index_bytes // 4 + self.stored_bytes // _SLACK:
            self._save_index()

    def read(self, blob: bytes, ranges: Sequence[tuple[int, memoryview]]) -> None:
        """What cannot be read is given as zeros: it is damage like any other, found by hash."""
        while True:
            extents = self._extents.get(blob, ())
            length = self.lengths.get(blob, 0) if extents else 0
            try:
                file = self._reading = self._reading or _Descriptor(self._data)
            except OSError:
                file = None
            if not (file and len(extents) == 1 and file.fill(ranges, extents[0][1], length)):
                for start, view in ranges:
                    done = file.read(extents, start, view, length) if file else 0
                    view[done:] = bytes(len(view) - done)
            # Another thread may have moved the blob meanwhile, and used its old place.
            if self._extents.get(blob, ()) is extents:
                return

    def adopt(self, blob: bytes, path: Path) -> None:
        """Make this file the first blob, without copying it."""
        if length := _size(path):
            self._append(blob, 0, length)
            self._end = length
        path.replace(self._data)
        self._reading = None

    def sync(self) -> None:
        for path in self._data, self._index:
            with suppress(FileNotFoundError), _opened(path, os.O_RDONLY) as file:
                sync(file)

    def _put(self, file: int, data: Buffer) -> tuple[int, int]:
        """Write to the tightest hole, or else the file's end, or else a part to the largest hole.

        Give the position, and the number of bytes written.
        """
        holes = self._holes
        place = bisect_left(holes, (len(data), 0))
        if place == len(holes) and (not holes or self._end + len(data) <= self._limit):
            position = self._end
            self._end += os.pwrite(file, data, position)
            return position, self._end - position
        room, position = holes.pop(min(place, len(holes) - 1))
        count = os.pwrite(file, memoryview(data)[:room], position)
        if count < room:
            insort(holes, (room - count, position + count))
        return position, count

    def _append(self, blob: bytes, position: int, length: int) -> None:
        record = _record(blob, self.lengths.get(blob, 0), position, length)
        with _opened(self._index, os.O_WRONLY | os.O_CREAT) as file:
            write_at(file, record, self.index_bytes)
        self.index_bytes += len(record)
        self._note(blob, position, length)

    def _note(self, blob: bytes, position: int, length: int) -> None:
        start, before = self.lengths.get(blob, 0), self._extents.get(blob, ())
        self._extents[blob] = _extended(before, start, position)
        if self._extents[blob] is before:
            self._needless += _RECORD.size
        self.lengths[blob] = start + length
        self.stored_bytes += length

    def _trim(self, blob: bytes, length: int) -> bool:
        if length >= (stored := self.lengths.get(blob, 0)):
            return False
        self.stored_bytes -= stored - length
        if length:
            self.lengths[blob] = length
            self._extents[blob] = tuple(each for each in self._extents[blob] if each[0] < length)
        else:
            del self.lengths[blob], self._extents[blob]
        return True

    def _spans(self, blob: bytes) -> Iterator[tuple[int, int, int]]:
        """The start, position and length of each of its extents."""
        extents = self._extents[blob]
        for number, (start, position) in enumerate(extents, 1):
            end = extents[number][0] if number < len(extents) else self.lengths[blob]
            yield start, position, end - start

    def _find_holes(self) -> bool:
        """Say whether no two extents overlapped. If they did, one blob now ends before that."""
        spans = [(at, n, blob, s) for blob in self.lengths for s, at, n in self._spans(blob)]
        spans.sort(key=_START)
        self._holes, self._end, overlaps = [], 0, []
        for position, length, blob, start in spans:
            if position < self._end:
                overlaps.append((blob, start))
                continue
            if position > self._end:
                self._holes.append((position - self._end, self._end))
            self._end = position + length
        self._holes.sort()
        for blob, start in overlaps:
            self._trim(blob, start)
        if overlaps:
            self._find_holes()
        return not overlaps

    def _move_below(self, limit: int) -> None:
        """Copy into holes all that lies beyond `limit`. They have room, since all blobs fit."""
        self._holes = sorted((min(n, limit - at), at) for n, at in self._holes if at < limit)
        with _opened(self._data, os.O_RDWR | os.O_CREAT) as file:
            for blob in self.lengths:
                spans = list(self._spans(blob))
                if all(position + length <= limit for _, position, length in spans):
                    continue
                extents: Extents = ()
                for start, position, length in spans:
                    if done := max(0, min(length, limit - position)):
                        extents = _extended(extents, start, position)
                    while done < length:
                        # No more is read than one hole takes. A file cut short gives zeros.
                        count = min(length - done, self._holes[-1][0], _MOVE_BYTES)
                        data = os.pread(file, count, position + done).ljust(count, b"\0")
                        target, count = self._put(file, data)
                        extents = _extended(extents, start + done, target)
                        done += count
                self._extents[blob] = extents

    def _save_index(self) -> None:
        index = b"".join(_record(b, *span) for b in self.lengths for span in self._spans(b))
        try:
            replace_file(self._index, index)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            # A cache must be able to shrink on a full disk, where only the index's room is left.
            with _opened(self._index, os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as file:
                write_at(file, index, 0)
        self.index_bytes, self._needless = len(index), 0

    def _cut_data(self) -> None:
        if _size(self._data) > self._end:
            os.truncate(self._data, self._end)


def replace_file(path: Path, content: bytes) -> None:
    """Even after a power cut, the file has its old content or its new."""
    temporary = path.with_name(f"{path.name}.new")
    try:
        with _opened(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as file:
            write_at(file, content, 0)
            sync(file)
        temporary.replace(path)
    except OSError:
        temporary.unlink(missing_ok=True)
        raise


@contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o600)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _size(path: Path) -> int:
    with suppress(FileNotFoundError):
        return path.stat().st_size
    return 0


def _record(blob: bytes, start: int, position: int, length: int) -> bytes:
    fields = _FIELDS.pack(blob, start, position, length)
    return _RECORD.pack(fields, zlib.crc32(fields))


def _extended(extents: Extents, start: int, position: int) -> Extents:
    if extents and position - extents[-1][1] == start - extents[-1][0]:
        return extents
    return (*extents, (start, position))


def _places(extents: Extents, start: int, end: int) -> Iterator[tuple[int, int]]:
    """The position and length in the data file of each part of these bytes of a blob."""
    number = bisect_right(extents, start, key=_START)
    while start < end:
        first, position = extents[number - 1]
        stop = min(end, extents[number][0]) if number < len(extents) else end
        yield position + start - first, stop - start
        start, number = stop, number + 1
