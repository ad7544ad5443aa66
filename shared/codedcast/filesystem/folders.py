"""Folders that a program writes to, and the library, which none does."""

import os
from pathlib import Path

from codedcast.errors import InputError


def make_folder(path: Path, what: str) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{what} {path} is not a folder: a file is in the way") from None
    except OSError as error:
        raise InputError(f"{what} {path} cannot be made: {error.strerror}") from None
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(f"{what} {path} is not writable")


def lock_folder(path: Path, what: str) -> int:
    """Make the folder and return a descriptor that holds it. Closing that, or dying, frees it."""
    import fcntl  # Windows has none, and uses the rest of this module.

    make_folder(path, what)
    folder = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(folder)
        raise InputError(
            f"{what} {path} is in use by another codedcast process: give each its own"
        ) from None
    return folder


def keep_out_of_library(path: Path | None, flag: str, library: Path | None) -> None:
    if path and library and Path(os.path.realpath(path)).is_relative_to(os.path.realpath(library)):
        raise InputError(f"{flag} {path} lies in the library, and would change it: move it out")
