"""A file on its way: written under a temporary name, and renamed once every stripe's hash holds."""

import os
from pathlib import Path

from codedcast.beneath import OWN_PREFIX, parent_beneath
from codedcast.coding.digest import digest, nth_digest
from codedcast.coding.layout import Striping
from codedcast.coding.program import Buffer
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
        self._found = os.fstat(self._descriptor).st_size
        self.missing = {stripe for stripe in range(striping.stripes) if not self._is_there(stripe)}

    def accept(self, stripe: int, data: Buffer) -> bool:
        """Store a stripe if it has the right hash."""
        if digest(data) != nth_digest(self.digests, stripe):
            return False
        write_at(self._descriptor, data, self._striping.extent(self._file, stripe)[0])
        self.missing.discard(stripe)
        return True

    def finish(self) -> Path:
        assert not self.missing
        if self._found > self._striping.sizes[self._file]:
            os.ftruncate(self._descriptor, self._striping.sizes[self._file])
        with parent_beneath(self._partial.parent, self.name, create=True) as (folder, leaf):
            os.replace(self._partial, leaf, dst_dir_fd=folder)
        return self._partial.parent / self.name

    def close(self) -> None:
        os.close(self._descriptor)

    def _is_there(self, stripe: int) -> bool:
        start, length = self._striping.extent(self._file, stripe)
        return start + length <= self._found and digest(
            os.pread(self._descriptor, length, start)
        ) == nth_digest(self.digests, stripe)
