"""Writes that are whole or raise, and waiting until they are on the disk."""

import ctypes
import errno
import os
from collections.abc import Callable
from contextlib import suppress

from codedcast.coding.program import Buffer

# What a file system answers that cannot do a thing at all, as FAT with modes.
UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EPERM)

_syncfs: Callable[[int], int] | None = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)
CAN_SYNC_ALL = _syncfs is not None


def write_at(descriptor: int, data: Buffer, position: int) -> None:
    view = memoryview(data)
    while view:
        count = os.pwrite(descriptor, view, position)
        view, position = view[count:], position + count


def start_writing(descriptor: int, position: int, length: int) -> None:
    """Set the disk going without waiting for it, so that little is left for the sync."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, position, length, os.POSIX_FADV_DONTNEED)


def sync(descriptor: int) -> None:
    """Wait for one file or folder."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def sync_all(descriptor: int) -> None:
    """Wait, once, for the whole file system that this is on."""
    assert _syncfs is not None
    if _syncfs(descriptor):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
