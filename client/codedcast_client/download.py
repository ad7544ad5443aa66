"""A file on its way: written under a temporary name, and renamed once every stripe's hash holds."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from codedcast.coding.digest import digest, nth_digest
from codedcast.coding.layout import Striping
from codedcast.coding.program import Buffer
from codedcast.filesystem.safe_paths import OWN_PREFIX, parent_beneath
from codedcast_client.disk import write_at


def partial_path(out: Path, client: str) -> Path:
    """A client has one unfinished file at most, and finds it here after a restart."""
    return out / f"{OWN_PREFIX}{digest(client.encode()).hex()[:12]}.part"


class Download:
    def __init__(
        self, partial: Path, name: str, striping: Striping, file: int, digests: bytes
    ) -> None:
        self.name = name
        self.digests = digests
        self._partial = partial
        self._striping = striping
        self._file = file
        partial.parent.mkdir(parents=True, exist_ok=True)
        self._descriptor = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        self._in_place = False
        try:
            self.missing = set(self._lacking(self._descriptor))
        except OSError:
            self.close()
            raise

    def recognise(self) -> None:
        """The file may have been finished already, with only the report of that lost."""
        with suppress(OSError), parent_beneath(self._partial.parent, self.name) as (folder, leaf):
            found = os.open(leaf, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
            try:
                same_size = os.fstat(found).st_size == self._striping.sizes[self._file]
                if self.missing and same_size and next(self._lacking(found), None) is None:
                    self._in_place, self.missing = True, set()
            finally:
                os.close(found)

    def accept(self, stripe: int, data: Buffer) -> bool:
        """Store a stripe if it has the right hash."""
        if digest(data) != nth_digest(self.digests, stripe):
            return False
        write_at(self._descriptor, data, self._striping.extent(self._file, stripe)[0])
        self.missing.discard(stripe)
        return True

    def finish(self) -> Path:
        assert not self.missing
        if self._in_place:
            self._partial.unlink()
        else:
            if os.fstat(self._descriptor).st_size > (size := self._striping.sizes[self._file]):
                os.ftruncate(self._descriptor, size)
            with parent_beneath(self._partial.parent, self.name, create=True) as (folder, leaf):
                os.replace(self._partial, leaf, dst_dir_fd=folder)
        return self._partial.parent / self.name

    def close(self) -> None:
        os.close(self._descriptor)

    def _lacking(self, descriptor: int) -> Iterator[int]:
        size = os.fstat(descriptor).st_size
        for stripe in range(self._striping.stripes):
            start, length = self._striping.extent(self._file, stripe)
            data = os.pread(descriptor, length, start) if start + length <= size else b""
            if digest(data) != nth_digest(self.digests, stripe):
                yield stripe
