"""The library as it was when it was placed. Bytes that have changed since are never handed out."""

import asyncio
import errno
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property

from codedcast import events
from codedcast.coding.digest import DIGEST_BYTES, digest
from codedcast.coding.kernel.steps import Ranges
from codedcast.coding.program import Reader
from codedcast.coding.striping import Striping
from codedcast.errors import InputError
from codedcast.filesystem.library import Listing, stamp_times
from codedcast.stream.files import KEY_BYTES
from codedcast.values.names import FileNames
from codedcast_server.errors import UNREADABLE, FileChangedError
from codedcast_server.model.backend import FRESH_SECONDS, Backend, Folder, OpenFile, stopping
from codedcast_server.settings import Settings

_KEPT_OPEN = 32
_GONE_OR_LOCKED = (
    errno.ENOENT,
    errno.ENOTDIR,
    errno.ELOOP,
    errno.ESTALE,
    errno.EACCES,
    errno.EISDIR,
)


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


class UnstableError(Exception):
    """These files have changed since they were listed."""

    def __init__(self, names: set[str]) -> None:
        self.names = names


def open_backend(settings: Settings) -> Backend:
    library, links, poll = settings.library, settings.follow_links, settings.poll
    if not isinstance(library, str):
        if links is not None and not os.path.isdir(links):
            raise InputError(f"--follow-links is {links}, which is not a folder")
        return Folder(library, links, poll or Folder.poll_seconds)
    if links is not None:
        raise InputError("a bucket has no links, so leave out --follow-links")
    try:
        from codedcast_server.model.bucket import POLL_SECONDS, Bucket
    except ModuleNotFoundError:
        raise InputError("a bucket needs obstore: pip install 'codedcast[s3]'") from None
    memory, ask_metadata = settings.bucket_cache, settings.cloud_credentials
    return Bucket(library, memory, poll or POLL_SECONDS, ask_metadata, settings.state)


def hash_files(
    backend: Backend,
    listing: Listing,
    striping: Striping,
    known: dict[str, Entry],
    progress: Callable[[str], None],
    any_stripes: bool = False,
) -> list[Entry]:
    """An entry for each file. `known` spares the work, and learns from it."""
    entries, unstable = [], set()
    for file, (name, stamp) in enumerate(zip(listing.names, listing.stamps, strict=True)):
        entry = known.get(name)
        if not (entry and entry.stamp == stamp and (any_stripes or entry.suits(striping, file))):
            progress(f"Hashing the library: file {file + 1:,} of {len(listing.names):,}")
            if (entry := _hashed(backend, name, stamp, striping, file)) is None:
                unstable.add(name)
                continue
            known[name] = entry
        entries.append(entry)
    if unstable:
        raise UnstableError(unstable)
    return entries


class Library:
    """`unstable` names the files that were left out because they were being written to."""

    def __init__(
        self,
        backend: Backend,
        entries: Sequence[Entry],
        striping: Striping,
        unstable: Sequence[str] = (),
    ) -> None:
        self.backend = backend
        self.entries = list(entries)
        self.striping = striping
        self.unstable = frozenset(unstable)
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

    def key(self, file: int) -> bytes:
        return self.digests[file * DIGEST_BYTES : file * DIGEST_BYTES + KEY_BYTES]

    @cached_property
    def keys(self) -> list[bytes]:
        return [self.key(file) for file in range(len(self.names))]

    def with_key(self, key: bytes) -> int | None:
        """A file of this content, and if possible one that has not changed."""
        if (file := self._by_key.get(key)) in self._changed:
            return next((n for n in self._twins.get(key, ()) if n not in self._changed), file)
        return file

    def twin_of(self, file: int) -> int:
        """The file that stands for all of this content."""
        twin = self.with_key(self.key(file))
        return file if twin is None else twin

    def why_gone(self, key: bytes) -> str:
        if (file := self.with_key(key)) is not None and (how := self._changed.get(file)):
            return str(FileChangedError(self.names[file], how))
        return "the library no longer has this version of the file"

    @cached_property
    def _by_key(self) -> dict[bytes, int]:
        return {key: file for file, key in enumerate(self.keys)}

    @cached_property
    def _twins(self) -> dict[bytes, list[int]]:
        """The other files of a content that several have."""
        twins: dict[bytes, list[int]] = {}
        for file, key in enumerate(self.keys):
            if self._by_key[key] != file:
                twins.setdefault(key, []).append(file)
        return twins

    def intact(self) -> dict[str, Entry]:
        return {e.name: e for file, e in enumerate(self.entries) if file not in self._changed}

    def read(self, file: int, ranges: Ranges) -> None:
        for _ in range(3):
            with suppress(OSError), self.backend.open(self.names[file]) as opened:
                if self._read_from(opened, file, ranges):
                    return
            self.check(file)
        raise FileChangedError(self.names[file], "has been unreadable or changing")

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        """`read` for many stripes in a row. Opening a file costs more than reading a piece."""
        kept: dict[int, OpenFile] = {}

        def read(file: int, ranges: Ranges) -> None:
            try:
                if file not in kept and len(kept) < _KEPT_OPEN:
                    kept[file] = stack.enter_context(self.backend.open(self.names[file]))
                if file in kept and self._read_from(kept[file], file, ranges):
                    return
            except OSError:
                pass
            self.read(file, ranges)

        with ExitStack() as stack:
            yield read

    def check(self, file: int, rehash: bool = False, max_age: float = FRESH_SECONDS) -> None:
        """Raise if the file has changed. One that was only touched, or put back, has not."""
        with self._lock:
            how, stamp = self._difference(file, rehash, max_age)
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

    async def change_in(self, file: int, rehash: bool = False) -> str | None:
        """`check` for the event loop. It says why the file cannot be sent, if it has changed."""
        try:
            if rehash or self.is_doubtful(file):
                await asyncio.to_thread(self.check, file, rehash)
        except FileChangedError as error:
            return str(error)
        return None

    def is_doubtful(self, file: int, max_age: float = FRESH_SECONDS) -> bool:
        """A look that is quick enough for the event loop. Only `check` settles it."""
        stat = self.backend.peek(self.names[file], max_age)
        return stat is None or stat.stamp != self._stamps[file] or file in self._changed

    def survey(self, files: Iterable[int]) -> None:
        """Bring `changed` up to date for these files, as far as that costs a bucket few calls."""
        for file in files:
            if self.is_doubtful(file, math.inf):
                with suppress(FileChangedError):
                    self.check(file, max_age=self.backend.poll_seconds)

    def _read_from(self, opened: OpenFile, file: int, ranges: Ranges) -> bool:
        """The stamp is taken after the bytes, so a change during the read is noticed too."""
        return (
            opened.read(ranges)
            and opened.stat().stamp == self._stamps[file]
            and file not in self._changed
        )

    def _difference(self, file: int, rehash: bool, max_age: float) -> tuple[str | None, str]:
        """How the file differs, if it does, and the stamp for which that holds."""
        entry = self.entries[file]
        try:
            with self.backend.open(entry.name, max_age) as opened:
                stamp, size, mode = opened.stat()
                if stamp == self._stamps[file] and not rehash:
                    return self._changed.get(file), stamp
                same = (stamp == entry.stamp and not rehash) or (
                    size == entry.size and _hash(opened, self.striping, file) == entry.digests
                )
        except OSError as error:
            ways = {errno.ENOENT: "has been removed", errno.ELOOP: "has been replaced by a link"}
            return ways.get(error.errno or 0, f"{UNREADABLE} ({error.strerror})"), ""
        if same:
            self.entries[file] = replace(entry, stamp=stamp, mode=mode)
        return None if same else "has changed", stamp


def _hashed(backend: Backend, name: str, stamp: str, striping: Striping, file: int) -> Entry | None:
    """None if the file no longer has the stamp with which it was listed."""
    try:
        with backend.open(name) as opened:
            if opened.stat().stamp != stamp:
                return None
            digests = _hash(opened, striping, file)
            if digests is None or (stat := opened.stat()).stamp != stamp:
                return None
    except OSError as error:
        if error.errno in _GONE_OR_LOCKED:
            return None
        raise InputError(f"cannot read {backend}/{name}: {error.strerror}") from None
    first = striping.extent(file, 0)[1]
    return Entry(name, striping.sizes[file], stamp, digests, stat.mode, first)


def _hash(opened: OpenFile, striping: Striping, file: int) -> bytes | None:
    """None if the file is shorter than it should be."""
    digests, buffer = bytearray(), memoryview(bytearray())
    for stripe in range(striping.count(file)):
        if stopping.is_set():
            raise CancelledError
        start, length = striping.extent(file, stripe)
        if length > len(buffer):
            buffer = memoryview(bytearray(length))
        if not opened.read([(start, buffer[:length])]):
            return None
        digests += digest(buffer[:length])
    return bytes(digests)
