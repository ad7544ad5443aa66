"""A library on disk: which files of a folder belong to it, and a made-up one for experiments."""

import errno
import os
import shutil
import stat
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from blake3 import blake3

from codedcast.errors import InputError, LimitError
from codedcast.filesystem.safe_paths import OWN_PREFIX, check_relative, folders_of
from codedcast.limits import MAX_FILES, require_within
from codedcast.values.names import printable
from codedcast.values.units import format_bytes

# What file managers, editors, archivers and version control leave in a folder, in lower case.
_CLUTTER = frozenset(
    {
        "$recycle.bin",
        ".appledouble",
        ".directory",
        ".documentrevisions-v100",
        ".ds_store",
        ".fseventsd",
        ".git",
        ".hg",
        ".localized",
        ".spotlight-v100",
        ".svn",
        ".temporaryitems",
        ".trash",
        ".trashes",
        "@eadir",
        "__macosx",
        "desktop.ini",
        "ehthumbs.db",
        "icon\r",
        "lost+found",
        "system volume information",
        "thumbs.db",
    }
)
_CLUTTER_PREFIXES = ("._", OWN_PREFIX, ".trash-", ".~lock.", "~$")
_CLUTTERED = "left by the system or a tool"
_BEING_WRITTEN = "being written to: place the library again once that is over"
_LINK = "symbolic links are never followed unless `serve --follow-links` allows it"
_UNREADABLE = "the server may not read it"
# What one file's mode or name can cause. Any other error may pass, and so fails the whole scan.
_DENIALS = {
    errno.EACCES: _UNREADABLE,
    errno.EPERM: _UNREADABLE,
    errno.ENAMETOOLONG: "its path is too long",
}
# The hashes of a larger file would not fit into one message.
MAX_FILE_BYTES = 4 << 40
_STILL_SECONDS = 0.5
_NAMES_IN_A_NOTE = 5
_BLOCK_BYTES = 1 << 20

# The names that a scan has left out, by the reason.
Skipped = dict[str, list[str]]


@dataclass(frozen=True)
class Listing:
    """A folder's files in the order of their names, and lines that say what was left out.

    `unstable` are the files that were left out because they are being written to.
    """

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    notes: tuple[str, ...] = ()
    stamps: tuple[str, ...] = field(default=(), compare=False, repr=False)
    unstable: tuple[str, ...] = field(default=(), repr=False)
    skipped: Skipped = field(default_factory=dict, compare=False, repr=False)

    @property
    def denied(self) -> dict[str, str]:
        """What belongs to the library but cannot be read, each with the reason."""
        reasons = _DENIALS.values()
        return {name: reason for reason in reasons for name in self.skipped.get(reason, ())}

    def without(self, unstable: Collection[str]) -> "Listing":
        kept = [file for file, name in enumerate(self.names) if name not in unstable]
        if len(kept) == len(self.names):
            return self
        left_out = sorted({*self.unstable, *(name for name in self.names if name in unstable)})
        note = _note(_BEING_WRITTEN, left_out)
        if not kept:
            raise InputError(f"every file of the library is left out: {note}")
        return Listing(
            tuple(self.names[file] for file in kept),
            tuple(self.sizes[file] for file in kept),
            (*self.notes[: -1 if self.unstable else None], note),
            tuple(self.stamps[file] for file in kept),
            tuple(left_out),
        )


def stamp_of(status: os.stat_result) -> str:
    """While a file's stamp stays the same, so does the file."""
    kind = stat.S_IFMT(status.st_mode)
    return f"{kind} {status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def stamp_times(stamp: str) -> tuple[int, int]:
    """When the file was last modified, and last changed in any way, in nanoseconds."""
    *_, modified, changed = stamp.split()
    return int(modified), int(changed)


def listing_of(library: object, files: Iterable[tuple[str, int, str]], skipped: Skipped) -> Listing:
    """Gather each file's name, size and stamp. `skipped` may grow as they come."""
    found: dict[str, tuple[int, str]] = {}
    for name, size, stamp in files:
        if len(found) == MAX_FILES:
            raise LimitError(
                f"the library {library} has too many files: the limit is {MAX_FILES:,} files"
            )
        found[name] = size, stamp
    notes = tuple(_note(reason, names) for reason, names in sorted(skipped.items()))
    if not found:
        cause = "is empty: put at least one file in it"
        if _LINK in skipped:
            cause = "has only links: give `serve --follow-links` the folder that they lead into"
        raise InputError("; ".join((f"the library {library} {cause}", *notes)))
    names = tuple(sorted(found))
    sizes, stamps = (tuple(found[name][0] for name in names), tuple(found[n][1] for n in names))
    return Listing(names, sizes, notes, stamps, skipped=dict(skipped))


def scan_folder(root: Path, links: Path | None = None, lenient: bool = False) -> Listing:
    """List the library in `root`, which may be a link.

    A link inside it is followed only if it ends within the folder `links`. What may not be read
    is an error, or with `lenient` is skipped.
    """
    skipped: Skipped = defaultdict(list)
    try:
        return listing_of(root, _files(root, links, lenient, skipped), skipped)
    except OSError as error:
        raise InputError(_why_unreadable(root, error)) from None


def scan_still_files(root: Path) -> Listing:
    listing, unstable = scan_for_unstable(root)
    return listing.without(unstable)


def scan_for_unstable(
    root: Path, links: Path | None = None, lenient: bool = False
) -> tuple[Listing, set[str]]:
    """Also name the files that are being written to. That takes a moment if any has just been."""
    since = time.time() - _STILL_SECONDS
    listing = scan_folder(root, links, lenient)
    changed = (max(stamp_times(stamp)) / 1e9 for stamp in listing.stamps)
    recent = {file: when for file, when in enumerate(changed) if when > since}
    if not recent:
        return listing, set()
    time.sleep(min(max(0, max(recent.values()) + _STILL_SECONDS - time.time()), _STILL_SECONDS))
    unstable = {listing.names[file] for file in recent}
    for file in recent:
        with suppress(OSError):
            if stamp_of(os.stat(os.path.join(root, listing.names[file]))) == listing.stamps[file]:
                unstable.remove(listing.names[file])
    return listing, unstable


def _files(
    root: Path, links: Path | None, lenient: bool, skipped: Skipped
) -> Iterator[tuple[str, int, str]]:
    """What vanishes during the walk is passed over, as if it had gone before."""

    @contextmanager
    def visiting(name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if name and lenient and error.errno in _DENIALS:
                skipped[_DENIALS[error.errno]].append(name.rstrip("/"))
            elif not (name and isinstance(error, FileNotFoundError | NotADirectoryError)):
                raise

    folders = [("", os.fspath(root))]
    while folders:
        prefix, folder = folders.pop()
        with visiting(prefix), os.scandir(folder) as entries:
            for entry in entries:
                with visiting(name := prefix + entry.name):
                    status = _examine(entry.path, links)
                    if isinstance(status, str):
                        skipped[status].append(name)
                    elif stat.S_ISDIR(status.st_mode):
                        folders.append((name + "/", entry.path))
                    else:
                        yield name, status.st_size, stamp_of(status)


def _examine(path: str, links: Path | None) -> os.stat_result | str:
    """The status of a file or folder that belongs to a library, or why it does not."""
    status = os.lstat(path)
    if reason := why_unfit(os.path.basename(path)):
        return reason
    if stat.S_ISLNK(status.st_mode):
        if reason := _why_unfollowed(Path(path), links):
            return reason
        status = os.stat(path)
    if stat.S_ISREG(status.st_mode):
        os.close(os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0)))
        return why_unfit("", status.st_size) or status
    return status if stat.S_ISDIR(status.st_mode) else "neither a file nor a folder"


def _why_unfollowed(link: Path, links: Path | None) -> str | None:
    if links is None:
        return _LINK
    if not os.path.exists(link):
        return "the link leads nowhere"
    target = Path(os.path.realpath(link))
    if not target.is_relative_to(os.path.realpath(links)):
        return "the link leads out of the folder of --follow-links"
    if target.is_dir() and any(os.path.samefile(target, folder) for folder in link.parents):
        return "the link leads round in a circle"
    return None


def _is_clutter(name: str) -> bool:
    lower = name.lower()
    return lower in _CLUTTER or lower.startswith(_CLUTTER_PREFIXES)


def why_unfit(part: str, size: int = 0) -> str | None:
    """Why no library has a file of this size, or with this as a part of its path."""
    if _is_clutter(part):
        return _CLUTTERED
    if size > MAX_FILE_BYTES:
        return f"the limit for a file is {format_bytes(MAX_FILE_BYTES)}"
    try:
        part.encode()
    except UnicodeEncodeError:
        return "a name must be valid UTF-8 to be sent to a client"
    return None


def why_unlisted(root: Path, name: str, links: Path | None = None) -> str | None:
    """Why a scan skips this path: "" if it does not, and None if there is no such file."""
    path, mode = os.fspath(root), 0
    for part in name.split("/"):
        if part in ("", ".", ".."):
            return None
        try:
            status = _examine(path := os.path.join(path, part), links)
        except PermissionError:
            return _UNREADABLE
        except (OSError, ValueError):
            return None
        if isinstance(status, str):
            return status
        mode = status.st_mode
    return "" if stat.S_ISREG(mode) else None


def _note(reason: str, names: list[str]) -> str:
    shown = ", ".join(
        printable(os.fsencode(name).decode(errors="backslashreplace"))
        for name in sorted(names)[:_NAMES_IN_A_NOTE]
    )
    more = len(names) - _NAMES_IN_A_NOTE
    return f"skipped {shown}{f' and {more:,} more' if more > 0 else ''} ({reason})"


def _why_unreadable(root: Path, error: OSError) -> str:
    if error.filename != os.fspath(root):
        return (
            f"cannot read {error.filename} ({error.strerror}): "
            "make it readable, or move it out of the library"
        )
    if isinstance(error, FileNotFoundError):
        return f"the library {root} does not exist: give a folder with files in it"
    if isinstance(error, NotADirectoryError):
        return f"the library {root} is not a folder: give the folder that holds the files"
    return f"cannot read the library {root} ({error.strerror})"


def generated_names(files: int) -> tuple[str, ...]:
    """The names in a generated library. They sort in the order of their numbers."""
    return tuple(f"file-{number:0{len(str(files))}}.bin" for number in range(1, files + 1))


def generate_library(root: Path, files: int, file_size: int, seed: int) -> None:
    """Fill `root` with files of random bytes that depend only on the seed and their number."""
    if files < 1 or file_size < 1:
        raise InputError(
            f"a library of {files} files of {file_size} bytes is empty: "
            "ask for at least 1 file of at least 1 byte"
        )
    require_within(files, MAX_FILES, "files")
    generate_files(root, generated_names(files), (file_size,) * files, seed)


def generate_files(root: Path, names: Sequence[str], sizes: Sequence[int], seed: int) -> None:
    """The same for the names and sizes of a catalogue. A name may have folders in it."""
    require_within(len(names), MAX_FILES, "files")
    _check_storable(names)
    root.mkdir(parents=True, exist_ok=True)
    if sum(sizes) > (free := shutil.disk_usage(root).free):
        raise InputError(
            f"{len(names):,} files need {format_bytes(sum(sizes))}, "
            f"but {root} has {format_bytes(free)} free: ask for fewer or smaller files"
        )
    temporary = root / f"{OWN_PREFIX}generating"
    try:
        for number, (name, size) in enumerate(zip(names, sizes, strict=True)):
            with temporary.open("wb") as file:
                file.writelines(_random_blocks(seed, number, size))
            if "/" in name:
                (root / name).parent.mkdir(parents=True, exist_ok=True)
            temporary.replace(root / name)
    except OSError as error:
        raise InputError(f"cannot make {name[:200]!r} in {root}: {error.strerror}") from None
    finally:
        temporary.unlink(missing_ok=True)


def _check_storable(names: Sequence[str]) -> None:
    known = set(names)
    for name in names:
        check_relative(name)
        if any(map(_is_clutter, name.split("/"))):
            raise InputError(f"a library would skip {name[:200]!r} ({_CLUTTERED}): rename it")
        if folder := next(filter(known.__contains__, folders_of(name)), None):
            raise InputError(f"{folder[:200]!r} cannot be both a file and a folder: rename one")


def _random_blocks(seed: int, number: int, size: int) -> Iterator[bytes]:
    # The first two bytes count the files, so that even the tiniest ones differ.
    start = int.from_bytes(blake3(f"codedcast library {seed}".encode()).digest(2))
    yield ((start + number) % 65536).to_bytes(2, "little")[:size]
    stream = blake3(f"codedcast library {seed} file {number}".encode())
    for offset in range(0, size - 2, _BLOCK_BYTES):
        yield stream.digest(min(_BLOCK_BYTES, size - 2 - offset), seek=offset)
