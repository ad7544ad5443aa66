"""The library as it was when it was placed. Bytes that have changed since are never handed out."""

import errno
import os
import stat
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from codedcast import events
from codedcast.coding.digest import digest
from codedcast.coding.layout import Striping, stripe_count
from codedcast.coding.program import Reader
from codedcast.errors import InputError
from codedcast.filesystem.library import Listing
from codedcast.filesystem.safe_paths import parent_beneath
from codedcast.values.names import FileNames
from codedcast_server.errors import FileChangedError

# Threads cannot be cancelled, so long hashing looks at this to let the process end.
stopping = threading.Event()
_KEPT_OPEN = 32


@dataclass(frozen=True, slots=True)
class Entry:
    """`digests` has one hash for each stripe. While `stamp` holds, the file is unchanged.

    `mode` has the nine permission bits and no others.
    """

    name: str
    size: int
    stamp: str
    digests: bytes
    mode: int = 0o600
    mtime_ns: int = 0


class Library:
    def __init__(self, root: Path, entries: Sequence[Entry], stripes: int) -> None:
        self.root = root
        self.entries = tuple(entries)
        self.names = tuple(entry.name for entry in entries)
        self.striping = Striping(tuple(entry.size for entry in entries), stripes)
        names = FileNames(self.names)
        self.find, self.index = names.find, names.index
        self.digests = b"".join(digest(entry.digests) for entry in entries)
        # How each changed file differs. A thread replaces the mapping and never alters it.
        self.changed: dict[int, str] = {}
        self._stamps = [entry.stamp for entry in entries]
        self._lock = threading.Lock()

    @classmethod
    def hashed(
        cls,
        root: Path,
        listing: Listing,
        clients: int,
        earlier: "Library | None",
        progress: Callable[[str], None],
    ) -> "Library":
        """Hash every file, except those that `earlier` knows and that have not changed."""
        striping = Striping(listing.sizes, stripe_count(max(listing.sizes), clients))
        known = {}
        if earlier is not None and earlier.striping.stripes == striping.stripes:
            known = {e.name: e for i, e in enumerate(earlier.entries) if i not in earlier.changed}
        entries = []
        for file, (name, size) in enumerate(zip(listing.names, listing.sizes, strict=True)):
            progress(f"Hashing the library: file {file + 1} of {len(listing.names)}")
            try:
                with _opened(root, name) as descriptor:
                    before = os.fstat(descriptor)
                    entry = known.get(name)
                    if entry is None or entry.stamp != _stamp(before):
                        digests = _hash(descriptor, striping, file)
                        mode, mtime = before.st_mode & 0o777, before.st_mtime_ns
                        entry = Entry(name, size, _stamp(before), digests, mode, mtime)
                    if before.st_size != size or _stamp(os.fstat(descriptor)) != entry.stamp:
                        raise InputError(
                            f"the library file {name!r} is being written to: wait until it is "
                            "whole, and order the placement again"
                        )
            except OSError as error:
                raise InputError(f"cannot read {root / name}: {error.strerror}") from None
            entries.append(entry)
        return cls(root, entries, striping.stripes)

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
            if how != self.changed.get(file):
                others = {other: way for other, way in self.changed.items() if other != file}
                self.changed = others | {file: how} if how else others
                log = events.warning if how else events.event
                log("file_changed" if how else "file_restored", file=self.names[file], how=how)
            # Last, so that no reader finds the new stamp while the file still counts as unchanged.
            self._stamps[file] = stamp
        if how:
            raise FileChangedError(self.names[file], how)

    def is_doubtful(self, file: int) -> bool:
        """A look that is quick enough for the event loop. Only `check` settles it."""
        try:
            stamp = _stamp(os.lstat(os.path.join(self.root, self.names[file])))
        except OSError:
            return True
        return stamp != self._stamps[file] or file in self.changed

    def survey(self, files: Sequence[int]) -> None:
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
        return _stamp(os.fstat(descriptor)) == self._stamps[file] and file not in self.changed

    def _difference(self, file: int, rehash: bool) -> tuple[str | None, str]:
        """How the file differs, if it does, and the stamp for which that holds."""
        entry = self.entries[file]
        try:
            with _opened(self.root, entry.name) as descriptor:
                status = os.fstat(descriptor)
                if _stamp(status) == self._stamps[file] and not rehash:
                    return self.changed.get(file), self._stamps[file]
                same = status.st_size == entry.size and (
                    _hash(descriptor, self.striping, file) == entry.digests
                )
        except OSError as error:
            ways = {errno.ENOENT: "has been removed", errno.ELOOP: "has been replaced by a link"}
            return ways.get(error.errno or 0, f"has become unreadable ({error.strerror})"), ""
        return None if same else "has changed", _stamp(status)


@contextmanager
def _opened(root: Path, name: str) -> Iterator[int]:
    with parent_beneath(root, name) as (folder, leaf):
        descriptor = os.open(leaf, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _stamp(status: os.stat_result) -> str:
    kind = stat.S_IFMT(status.st_mode)
    return f"{kind} {status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _hash(descriptor: int, striping: Striping, file: int) -> bytes:
    digests = bytearray()
    buffer = memoryview(bytearray(striping.extent(file, striping.stripes - 1)[1]))
    for stripe in range(striping.stripes):
        if stopping.is_set():
            raise CancelledError
        start, length = striping.extent(file, stripe)
        digests += digest(buffer[: os.preadv(descriptor, [buffer[:length]], start)])
    return bytes(digests)
