"""Files on their way: written under a temporary name, synced, and only then given their own.

The temporary file lies beside the final one, so that the rename never crosses file systems.
"""

import os
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from codedcast.coding.digest import digest, nth_digest
from codedcast.coding.program import Buffer
from codedcast.coding.striping import Striping
from codedcast.filesystem.safe_paths import OWN_PREFIX, parent_beneath
from codedcast.wire.messages import Wish
from codedcast_client import disk

# Syncing a file system waits for other programs' writes too, so a few files are synced singly.
_SYNCED_SINGLY = 16
_READING = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
# It can only be read by setting it, which no thread may see.
os.umask(_UMASK := os.umask(0o077))


def partial_prefix(client: str) -> str:
    """How the names of a client's unfinished files start."""
    return f"{OWN_PREFIX}{digest(client.encode()).hex()[:12]}"


def partial_name(client: str, name: str) -> str:
    return f"{partial_prefix(client)}-{digest(name.encode()).hex()[:16]}.part"


def remove_partial(out: Path, client: str, name: str) -> None:
    with suppress(FileNotFoundError, NotADirectoryError), parent_beneath(out, name) as (folder, _):
        os.unlink(partial_name(client, name), dir_fd=folder)


class Download:
    """One file, which is number `file` in `striping`. It keeps nothing open."""

    def __init__(self, out: Path, client: str, wish: Wish, striping: Striping, file: int) -> None:
        self.wish = wish
        self.out = out
        self.in_place = False
        self.device = 0
        self.delivered = False
        self.error: OSError | None = None
        self._partial = partial_name(client, wish.name)
        self._striping = striping
        self._file = file
        self._size = striping.sizes[file]
        self._stripes = range(striping.count(file) if self._size else 0)
        self.missing = set(self._stripes)
        with suppress(OSError), self._opened(_READING) as (_, found):
            self.missing = set(self._lacking(found))
            # It may have been sealed as read-only just before a crash.
            os.fchmod(found, 0o600)

    def recognise(self) -> None:
        """The file may be there already, as when only the report of that was lost."""
        with suppress(OSError), self._opened(_READING, final=True) as (_, found):
            status = os.fstat(found)
            if stat.S_ISREG(status.st_mode) and status.st_size == self._size:
                self.in_place = next(self._lacking(found), None) is None
        if self.in_place:
            self.missing = set()

    def accept(self, stripe: int, data: Buffer) -> bool:
        """Store a stripe if it has the right hash."""
        if digest(data) != nth_digest(self.wish.digests, stripe):
            return False
        try:
            self._write(stripe, data)
        except FileNotFoundError:
            # Someone has removed what had arrived.
            self.missing = set(self._stripes)
            self._write(stripe, data)
        self.missing.discard(stripe)
        return True

    def seal(self, sync: bool) -> None:
        """Give it its length, mode and time. It gets no right that the file it replaces lacks."""
        flags = _READING if self.in_place else self._writing
        with self._opened(flags, self.in_place) as (folder, descriptor):
            status = os.fstat(descriptor)
            self.device = status.st_dev
            if status.st_size > self._size:
                os.ftruncate(descriptor, self._size)
            mode = (0o666 if self.wish.mode is None else self.wish.mode) & 0o777 & ~_UMASK
            with suppress(FileNotFoundError):
                older = os.stat(self._leaf, dir_fd=folder, follow_symlinks=False).st_mode
                if stat.S_ISREG(older):
                    # Whoever may read a script could run it anyway.
                    mode &= older | (older & 0o444) >> 2
            try:
                if self.wish.mtime_ns is not None:
                    os.utime(descriptor, ns=(status.st_atime_ns, self.wish.mtime_ns))
                os.fchmod(descriptor, mode)
            except OSError as error:
                if error.errno not in disk.UNSUPPORTED:
                    raise
            if sync:
                disk.sync(descriptor)

    def rename(self) -> None:
        with parent_beneath(self.out, self.wish.name) as (folder, leaf):
            if self.in_place:
                with suppress(FileNotFoundError):
                    os.unlink(self._partial, dir_fd=folder)
            else:
                os.replace(self._partial, leaf, src_dir_fd=folder, dst_dir_fd=folder)

    def _write(self, stripe: int, data: Buffer) -> None:
        start = self._striping.extent(self._file, stripe)[0]
        with self._opened(self._writing) as (_, partial):
            disk.write_at(partial, data, start)
            if len(data) >= 1 << 16:
                disk.start_writing(partial, start, len(data))

    @property
    def _writing(self) -> int:
        """A file that has stripes in it is never made anew, or they would turn into zeros."""
        untouched = len(self.missing) == len(self._stripes)
        return os.O_WRONLY | os.O_NOFOLLOW | (os.O_CREAT if untouched else 0)

    @property
    def _leaf(self) -> str:
        return self.wish.name.rpartition("/")[2]

    @contextmanager
    def _opened(self, flags: int, final: bool = False) -> Iterator[tuple[int, int]]:
        """The file's folder, and in it the temporary file or the `final` one."""
        with parent_beneath(self.out, self.wish.name, bool(flags & os.O_CREAT)) as (folder, leaf):
            descriptor = os.open(leaf if final else self._partial, flags, 0o600, dir_fd=folder)
            try:
                yield folder, descriptor
            finally:
                os.close(descriptor)

    def _lacking(self, descriptor: int) -> Iterator[int]:
        size = os.fstat(descriptor).st_size
        for stripe in range(self._striping.count(self._file)):
            start, length = self._striping.extent(self._file, stripe)
            data = os.pread(descriptor, length, start) if start + length <= size else b""
            if digest(data) != nth_digest(self.wish.digests, stripe):
                yield stripe


def commit(downloads: Sequence[Download]) -> None:
    """Make whole files `delivered`, or give each that fails its `error`.

    The bytes reach the disk before the name, and the name before anyone is told. So after a power
    cut a name has its old content or all of the new, and what was reported is there.
    """
    together = disk.CAN_SYNC_ALL and len(downloads) > _SYNCED_SINGLY

    def each(work: Callable[[Download], None]) -> None:
        for download in downloads:
            try:
                if download.error is None:
                    work(download)
            except OSError as error:
                download.error = error

    def sync_file_systems() -> None:
        synced: set[int] = set()

        def sync(download: Download) -> None:
            if download.device not in synced:
                with parent_beneath(download.out, download.wish.name) as (folder, _):
                    disk.sync_all(folder)
                synced.add(download.device)

        each(sync)

    folders: set[tuple[str, ...]] = set()

    def sync_folders(download: Download) -> None:
        """Those above the file's own may be new too."""
        parts = download.wish.name.split("/")
        for depth in range(len(parts)):
            if (path := tuple(parts[:depth])) not in folders:
                with parent_beneath(download.out, "/".join(parts[: depth + 1])) as (folder, _):
                    disk.sync(folder)
                folders.add(path)

    each(lambda download: download.seal(sync=not together))
    if together:
        sync_file_systems()
    each(Download.rename)
    if together:
        sync_file_systems()
    else:
        each(sync_folders)
    for download in downloads:
        download.delivered = download.error is None
