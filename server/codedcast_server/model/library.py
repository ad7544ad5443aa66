"""The library as it was when it was placed. Bytes that have changed since are never handed out."""

import errno
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from codedcast import events
from codedcast.coding.digest import DIGEST_BYTES, digest
from codedcast.coding.program import Reader
from codedcast.coding.striping import Striping
from codedcast.errors import InputError
from codedcast.filesystem.library import Listing, stamp_of, stamp_times
from codedcast.filesystem.safe_paths import parent_beneath
from codedcast.values.names import FileNames
from codedcast_server.errors import FileChangedError

# Threads cannot be cancelled, so long hashing looks at this to let the process end.
stopping = threading.Event()
_KEPT_OPEN = 32


@dataclass(frozen=True, slots=True)
class Entry:
    """`digests` has one hash for each stripe, of which the first is `first_stripe` bytes long.

    While `stamp` holds, the file is unchanged. `mode` has the nine permission bits and no others.
    """

    name: str
    size: int
    stamp: str
    digests: bytes
    mode: int
    first_stripe: int

    @property
    def mtime_ns(self) -> int:
        return stamp_times(self.stamp)[0]

    def suits(self, striping: Striping, file: int) -> bool:
        """Whether it was hashed in the stripes that this striping gives it."""
        count, first = striping.count(file), striping.extent(file, 0)[1]
        return (len(self.digests), self.first_stripe) == (count * DIGEST_BYTES, first)


class RestlessError(Exception):
    """These files have changed since they were listed."""

    def __init__(self, names: set[str]) -> None:
        self.names = names


def hash_files(
    root: Path,
    listing: Listing,
    striping: Striping,
    known: dict[str, Entry],
    progress: Callable[[str], None],
    any_stripes: bool = False,
) -> list[Entry]:
    """An entry for each file. `known` spares the work, and learns from it."""
    entries, restless = [], set()
    for file, (name, stamp) in enumerate(zip(listing.names, listing.stamps, strict=True)):
        entry = known.get(name)
        if not (entry and entry.stamp == stamp and (any_stripes or entry.suits(striping, file))):
            progress(f"Hashing the library: file {file + 1:,} of {len(listing.names):,}")
            if (entry := _hashed(root, name, stamp, striping, file)) is None:
                restless.add(name)
                continue
            known[name] = entry
        entries.append(entry)
    if restless:
        raise RestlessError(restless)
    return entries


class Library:
    """`restless` names the files that were left out because they were being written to."""

    def __init__(
        self, root: Path, entries: Sequence[Entry], striping: Striping, restless: Sequence[str] = ()
    ) -> None:
        self.root = root
        self.entries = list(entries)
        self.striping = striping
        self.restless = frozenset(restless)
        self.names = tuple(entry.name for entry in entries)
        names = FileNames(self.names)
        self.find, self.index = names.find, names.index
        self.digests = b"".join(digest(entry.digests) for entry in entries)
        self._changed: dict[int, str] = {}
        self._stamps = [entry.stamp for entry in entries]
        self._lock = threading.Lock()

    @property
    def changed(self) -> dict[int, str]:
        """How each changed file differs. It is a copy, as threads go on finding changes."""
        return self._changed.copy()

    def intact(self) -> dict[str, Entry]:
        return {e.name: e for file, e in enumerate(self.entries) if file not in self._changed}

    def read(self, file: int, ranges: Sequence[tuple[int, memoryview]]) -> None:
        for _ in range(3):
            with suppress(OSError), _opened(self.root, self.names[file]) as descriptor:
                if self._read_from(descriptor, file, ranges):
                    return
            self.check(file)
        raise FileChangedError(self.names[file], "has been unreadable or changing")

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        """`read` for many stripes in a row. Opening a file costs more than reading a piece."""
        kept: dict[int, int] = {}

        def read(file: int, ranges: Sequence[tuple[int, memoryview]]) -> None:
            try:
                if file not in kept and len(kept) < _KEPT_OPEN:
                    kept[file] = stack.enter_context(_opened(self.root, self.names[file]))
                if file in kept and self._read_from(kept[file], file, ranges):
                    return
            except OSError:
                pass
            self.read(file, ranges)

        with ExitStack() as stack:
            yield read

    def check(self, file: int, rehash: bool = False) -> None:
        """Raise if the file has changed. One that was only touched, or put back, has not."""
        with self._lock:
            how, stamp = self._difference(file, rehash)
            if how != self._changed.get(file):
                if how:
                    self._changed[file] = how
                else:
                    del self._changed[file]
                log = events.warning if how else events.event
                log("file_changed" if how else "file_restored", file=self.names[file], how=how)
            # Last, so that no reader finds the new stamp while the file still counts as unchanged.
            self._stamps[file] = stamp
        if how:
            raise FileChangedError(self.names[file], how)

    def is_doubtful(self, file: int) -> bool:
        """A look that is quick enough for the event loop. Only `check` settles it."""
        try:
            stamp = stamp_of(os.lstat(os.path.join(self.root, self.names[file])))
        except OSError:
            return True
        return stamp != self._stamps[file] or file in self._changed

    def survey(self, files: Iterable[int]) -> None:
        """Bring `changed` up to date for these files."""
        for file in filter(self.is_doubtful, files):
            try:
                self.check(file)
            except FileChangedError:
                continue

    def _read_from(
        self, descriptor: int, file: int, ranges: Sequence[tuple[int, memoryview]]
    ) -> bool:
        """The stamp is taken after the bytes, so a change during the read is noticed too."""
        for position, view in ranges:
            if os.preadv(descriptor, (view,), position) != len(view):
                return False
        return stamp_of(os.fstat(descriptor)) == self._stamps[file] and file not in self._changed

    def _difference(self, file: int, rehash: bool) -> tuple[str | None, str]:
        """How the file differs, if it does, and the stamp for which that holds."""
        entry = self.entries[file]
        try:
            with _opened(self.root, entry.name) as descriptor:
                status = os.fstat(descriptor)
                if stamp_of(status) == self._stamps[file] and not rehash:
                    return self._changed.get(file), self._stamps[file]
                same = status.st_size == entry.size and (
                    _hash(descriptor, self.striping, file) == entry.digests
                )
        except OSError as error:
            ways = {errno.ENOENT: "has been removed", errno.ELOOP: "has been replaced by a link"}
            return ways.get(error.errno or 0, f"has become unreadable ({error.strerror})"), ""
        if same:
            self.entries[file] = replace(entry, stamp=stamp_of(status), mode=status.st_mode & 0o777)
        return None if same else "has changed", stamp_of(status)


@contextmanager
def _opened(root: Path, name: str) -> Iterator[int]:
    with parent_beneath(root, name) as (folder, leaf):
        descriptor = os.open(leaf, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _hashed(root: Path, name: str, stamp: str, striping: Striping, file: int) -> Entry | None:
    """None if the file no longer has the stamp with which it was listed."""
    try:
        with _opened(root, name) as descriptor:
            if stamp_of(os.fstat(descriptor)) != stamp:
                return None
            digests = _hash(descriptor, striping, file)
            if stamp_of(status := os.fstat(descriptor)) != stamp:
                return None
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
            return None
        raise InputError(f"cannot read {root / name}: {error.strerror}") from None
    first = striping.extent(file, 0)[1]
    return Entry(name, striping.sizes[file], stamp, digests, status.st_mode & 0o777, first)


def _hash(descriptor: int, striping: Striping, file: int) -> bytes:
    digests, buffer = bytearray(), memoryview(bytearray())
    for stripe in range(striping.count(file)):
        if stopping.is_set():
            raise CancelledError
        start, length = striping.extent(file, stripe)
        if length > len(buffer):
            buffer = memoryview(bytearray(length))
        digests += digest(buffer[: os.preadv(descriptor, [buffer[:length]], start)])
    return bytes(digests)
