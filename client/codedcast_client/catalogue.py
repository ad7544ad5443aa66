"""The library's files and folders, kept on the disk so that they are known with no server."""

import threading
from bisect import bisect_right, insort
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from pathlib import Path
from unicodedata import normalize

import msgspec

from codedcast import events
from codedcast.coding.digest import DIGEST_BYTES, digest, nth_digest
from codedcast.errors import WireError
from codedcast.stream.catalogue_sync import BUCKETS, bucket_of, summary, unpack
from codedcast.stream.files import File
from codedcast.values.names import natural_key
from codedcast_client.blobs import replace_file

CATALOGUE = "codedcast-cache.catalogue"
_KEPT_FILES = 1_024


class Catalogue:
    """Files stay packed until they are asked for. `is_known` is False until a server has told."""

    def __init__(self, folder: Path) -> None:
        self.is_known = False
        self._path = folder / CATALOGUE
        self._buckets: dict[int, bytes] = {}
        self._folders: dict[str, list[str]] = {"": []}
        self._found: dict[str, File] = {}
        self._writer = threading.Lock()
        try:
            stored = self._path.read_bytes()
            if nth_digest(stored, 0) != digest(body := stored[DIGEST_BYTES:]):
                raise WireError("its hash is wrong")
            self._take(msgspec.msgpack.decode(body, type=dict[int, bytes]))
        except FileNotFoundError:
            pass
        except (OSError, WireError, msgspec.DecodeError) as error:
            events.warning("cache_metadata_damaged", file=self._path, reason=error)

    def summary(self) -> bytes:
        return summary(self._buckets)

    def update(self, changes: Mapping[int, bytes]) -> None:
        """From a thread. Readers see all of the changes or none."""
        with self._writer:
            if self.is_known and not changes:
                return
            self._take(changes)
            body = msgspec.msgpack.encode(self._buckets)
            try:
                replace_file(self._path, digest(body) + body)
            except OSError as error:
                events.warning("catalogue_unsaved", file=self._path, reason=error.strerror)
                # An outdated one must not come back with the next start.
                with suppress(OSError):
                    self._path.unlink()

    def file(self, name: str) -> File | None:
        found = self._found
        if name not in found:
            files = (
                file
                for spelling in _spellings(name)
                for file in unpack(self._buckets.get(bucket_of(spelling), b""))
                if file.name == spelling
            )
            if (file := next(files, None)) is None:
                return None
            if len(found) == _KEPT_FILES:
                found.clear()
            found[name] = file
        return found[name]

    def folder(self, name: str) -> Sequence[str] | None:
        """What it holds, in natural order. A folder's name ends with a slash, or is empty."""
        folders = self._folders
        return next((folders[each] for each in _spellings(name) if each in folders), None)

    def after(self, file: File) -> File | None:
        """The next file of its folder and its kind."""
        folder, entry = _split(file.name)
        entries, kind = self._folders.get(folder, []), suffix(entry)
        place = bisect_right(entries, natural_key(entry), key=natural_key)
        # Sound, pictures and subtitles may lie between two segments.
        alike = (each for each in entries[place : place + 16] if suffix(each) == kind)
        return next(filter(None, (self.file(folder + each) for each in alike)), None)

    def _take(self, changes: Mapping[int, bytes]) -> None:
        if not all(0 <= number < BUCKETS for number in changes):
            raise WireError("the catalogue is malformed: it has too many buckets")
        old = {file.name for number in changes for file in unpack(self._buckets.get(number, b""))}
        new = {file.name for bucket in changes.values() for file in unpack(bucket)}
        touched: dict[str, set[str]] = {}
        for names, change in (new - old, set.add), (old - new, set.discard):
            for name in names:
                folder = name
                while folder:
                    folder, entry = _split(folder)
                    if folder not in touched:
                        touched[folder] = set(self._folders.get(folder, ()))
                    change(touched[folder], entry)
                    # Only a folder that has just begun or ended changes the one above.
                    if len(touched[folder]) > (change is set.add):
                        break
        folders = dict(self._folders)
        for folder, entries in touched.items():
            folders[folder] = _in_order(entries, folders.get(folder, []))
            if folder and not entries:
                del folders[folder]
        # In this order, so that no file of the old buckets is kept among the new.
        self._buckets = {n: bucket for n, bucket in {**self._buckets, **changes}.items() if bucket}
        self._folders, self._found, self.is_known = folders, {}, True


def _in_order(entries: Set[str], before: list[str]) -> list[str]:
    """Sorting a large folder anew for one file would take a second."""
    kept = [entry for entry in before if entry in entries]
    if len(added := entries - set(kept)) > len(kept) // 16:
        return sorted(entries, key=natural_key)
    for entry in added:
        insort(kept, entry, key=natural_key)
    return kept


def suffix(name: str) -> str:
    _, dot, last = name.rpartition("/")[2].rpartition(".")
    return f".{last.lower()}" if dot else ""


def _split(name: str) -> tuple[str, str]:
    cut = name.rfind("/", 0, len(name) - 1) + 1
    return name[:cut], name[cut:]


def _spellings(name: str) -> Sequence[str]:
    """Keyboards compose accents, and some file systems store them apart."""
    return (name,) if name.isascii() else (name, normalize("NFC", name), normalize("NFD", name))
