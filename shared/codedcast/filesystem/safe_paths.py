"""Reach files by names that come from elsewhere, without ever leaving one folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from codedcast.errors import InputError

# Files of our own start so, and no library file may.
OWN_PREFIX = ".codedcast-"


def check_relative(name: str) -> None:
    if "\0" in name or any(
        part in ("", ".", "..") or part.startswith(OWN_PREFIX) for part in name.split("/")
    ):
        raise InputError(f"the file name {name[:200]!r} is not a plain path within a folder")


def folders_of(name: str) -> Iterator[str]:
    """Those that a file lies in, from the innermost."""
    while name := name.rpartition("/")[0]:
        yield name


@contextmanager
def parent_beneath(root: Path, name: str, create: bool = False) -> Iterator[tuple[int, str]]:
    """Yield a descriptor of the file's folder, reached through no link, and the file's own name."""
    check_relative(name)
    *folders, leaf = name.split("/")
    folder = os.open(root, os.O_RDONLY | os.O_DIRECTORY)
    try:
        for part in folders:
            if create:
                with suppress(FileExistsError):
                    os.mkdir(part, dir_fd=folder)
            inner = os.open(part, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder)
            os.close(folder)
            folder = inner
        yield folder, leaf
    finally:
        os.close(folder)
