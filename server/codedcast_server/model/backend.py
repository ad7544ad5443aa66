"""Where a library's files are: what the server asks of such a place, and a folder's answers."""

import errno
import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

from codedcast.coding import kernel
from codedcast.coding.kernel.steps import Ranges
from codedcast.errors import InputError
from codedcast.filesystem.library import (
    Listing,
    scan_folder,
    scan_for_unstable,
    stamp_of,
    why_unlisted,
)
from codedcast.filesystem.safe_paths import check_relative, parent_beneath

# Threads cannot be cancelled, so long reading looks at this to let the process end.
stopping = threading.Event()
# Before a file is sent, what is known of its version is at most this old.
FRESH_SECONDS = 1.0


class Stat(NamedTuple):
    """While `stamp` holds, the file is unchanged. `mode` has the nine permission bits alone."""

    stamp: str
    size: int
    mode: int


class OpenFile(NamedTuple):
    """`read` is False if the file ends too soon.

    If `stat` is the same before and after a read, the bytes are those of that version.
    """

    stat: Callable[[], Stat]
    read: Callable[[Ranges], bool]


class Backend(Protocol):
    """Only `peek` and `why_unlisted` are quick enough for the event loop.

    A remote backend remembers what it has heard of each file, and `max_age` says for how many
    seconds that will do. A new file counts as whole after `still_seconds` without a change.
    `has_news` says that it has come across a change since the last scan.
    """

    is_remote: bool
    poll_seconds: float
    still_seconds: float
    has_news: bool

    def scan(self) -> Listing:
        """All its files, and at least one, or a `CodedcastError`."""

    def scan_within(self, folder: str) -> Listing:
        """The files under a path that ends in a slash, named from there. A failure gives none."""

    def scan_for_unstable(self) -> tuple[Listing, set[str]]:
        """Also name the files that are being written to."""

    def open(self, name: str, max_age: float = math.inf) -> AbstractContextManager[OpenFile]:
        """It raises `OSError`, and so does reading."""

    def peek(self, name: str, max_age: float = math.inf) -> Stat | None:
        """None if the file is gone, or only `open` can tell."""

    def why_unlisted(self, name: str) -> str | None:
        """Why a scan skips this path: "" if it does not, and None if there is no such file."""

    def keep(self, name: str) -> object:
        """For as long as the result is held, reading the file in any order fetches it only once."""


@dataclass
class Folder:
    """No link is followed, unless it ends within the folder `links`."""

    root: Path
    links: Path | None = None
    poll_seconds: float = 0.5

    is_remote = False
    still_seconds = 1.0
    has_news = False

    def __str__(self) -> str:
        return str(self.root)

    def scan(self) -> Listing:
        return scan_folder(self.root, self.links, lenient=True)

    def scan_for_unstable(self) -> tuple[Listing, set[str]]:
        return scan_for_unstable(self.root, self.links, lenient=True)

    def scan_within(self, folder: str) -> Listing:
        if not self.why_unlisted(folder[:-1]):
            with suppress(InputError):
                check_relative(f"{folder}any")
                return replace(self, root=self.root / folder).scan()
        return Listing((), ())

    @contextmanager
    def open(self, name: str, max_age: float = math.inf) -> Iterator[OpenFile]:
        with parent_beneath(*self._resolve(name)) as (folder, leaf):
            descriptor = os.open(leaf, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
        try:
            yield OpenFile(lambda: _stat(os.fstat(descriptor)), partial(kernel.read, descriptor))
        finally:
            os.close(descriptor)

    def peek(self, name: str, max_age: float = math.inf) -> Stat | None:
        try:
            path = os.path.join(self.root, name)
            return _stat(os.stat(path, follow_symlinks=self.links is not None))
        except OSError:
            return None

    def why_unlisted(self, name: str) -> str | None:
        return why_unlisted(self.root, name, self.links)

    def keep(self, name: str) -> None:
        return None

    def _resolve(self, name: str) -> tuple[Path, str]:
        """A folder and a path in it with no link. One that appears later fails the opening."""
        if self.links is None:
            return self.root, name
        target = Path(os.path.realpath(self.root / name))
        if target == Path(os.path.realpath(self.root), name):
            return self.root, name
        if (allowed := Path(os.path.realpath(self.links))) not in target.parents:
            raise OSError(errno.ELOOP, "the link leads out of the folder of --follow-links")
        return allowed, str(target.relative_to(allowed))


def _stat(stat: os.stat_result) -> Stat:
    return Stat(stamp_of(stat), stat.st_size, stat.st_mode & 0o777)
