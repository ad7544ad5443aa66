"""A library in an S3 bucket. An ETag names an object's version, and each read is pinned to one."""

import errno
import math
import os
import re
import shutil
import threading
import time
import weakref
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote

from codedcast.coding.kernel.steps import Ranges
from codedcast.errors import CodedcastError, InputError
from codedcast.filesystem.library import Listing, Skipped, listing_of, why_unfit
from codedcast.limits import MAX_FILES
from codedcast_server.model.backend import OpenFile, Stat
from codedcast_server.model.object_store import ObjectStore, result
from codedcast_server.model.read_ahead import PAGE_BYTES, ObjectVersion, ReadAhead

if TYPE_CHECKING:
    from obstore import ObjectMeta

POLL_SECONDS = 30.0
_MODE = 0o644
# A listing stops here, where even with a marker for each file's folder there are too many.
_MOST_LISTED = 4 * MAX_FILES
# After so many look-ups of neighbours, one page of the listing answers for the next thousand.
_LOOK_UPS_IN_A_ROW = 8
# Several caches are filled at once, and half of the memory is for reading ahead.
_OBJECTS_IN_MEMORY = 8


class _Object(NamedTuple):
    version: ObjectVersion
    stat: Stat


class _DiskCopy:
    """The pages of one version that have been read so far, in a nameless file."""

    def __init__(self, folder: Path | str, size: int) -> None:
        self.size = size
        self.pages: set[int] = set()
        self.file = TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def add(self, pages: dict[int, memoryview]) -> None:
        """A page that the disk refuses is fetched again when it is next read."""
        with suppress(OSError):
            for number, page in pages.items():
                if os.pwrite(self.file.fileno(), page, number * PAGE_BYTES) == len(page):
                    self.pages.add(number)


class Bucket:
    """A `Backend`. An object is written whole or not at all, so none is ever being written to.

    `scratch` is the folder for copies of large objects, by default the temporary one.
    """

    is_remote = True
    still_seconds = 0.0

    def __init__(
        self,
        url: str,
        cache_bytes: int,
        poll_seconds: float,
        ask_metadata: bool = False,
        scratch: Path | None = None,
    ) -> None:
        self.poll_seconds = poll_seconds
        self.has_news = False
        self._url = url.rstrip("/")
        self._store = ObjectStore(url, ask_metadata)
        self._cache = ReadAhead(cache_bytes, self._store.fetch, self._neighbours)
        self._largest_in_memory = cache_bytes // _OBJECTS_IN_MEMORY
        self._scratch = scratch
        self._copies: weakref.WeakValueDictionary[ObjectVersion, _DiskCopy] = (
            weakref.WeakValueDictionary()
        )
        self._keeping = threading.Lock()
        # What was last heard of each name, and when. None is an object that is gone.
        self._heard: dict[str, tuple[_Object | None, float]] = {}
        self._names: tuple[str, ...] = ()
        self._skipped: dict[str, str] = {}
        self._last_look_up, self._look_ups = "", 0

    def __str__(self) -> str:
        return self._url

    def scan(self) -> Listing:
        """Unless every page comes, nothing that is known changes."""
        began, self.has_news = time.monotonic(), False
        objects: dict[str, _Object] = {}
        skipped: Skipped = defaultdict(list)

        def files() -> Iterator[tuple[str, int, str]]:
            for found in self._list(skipped):
                objects[found.version.name] = found
                yield found.version.name, found.stat.size, found.stat.stamp

        try:
            listing = listing_of(self, files(), skipped)
        except OSError as error:
            kind = CodedcastError if error.errno == errno.EIO else InputError
            raise kind(f"cannot list the library {self}: {error.strerror}") from None
        self._heard = {name: (found, began) for name, found in objects.items()}
        self._names = tuple(name for name in listing.names if objects[name].stat.size)
        self._skipped = {name: reason for reason, names in skipped.items() for name in names}
        return listing

    def scan_within(self, folder: str) -> Listing:
        began = time.monotonic()
        try:
            objects = {each.version.name: each for each in self._list(defaultdict(list), folder)}
        except (OSError, ValueError):
            return Listing((), ())
        for name in {*objects, *(name for name in [*self._heard] if name.startswith(folder))}:
            self._hear(name, objects.get(name), began)
        names = sorted(objects)
        sizes = tuple(objects[name].stat.size for name in names)
        return Listing(tuple(name.removeprefix(folder) for name in names), sizes)

    def scan_for_unstable(self) -> tuple[Listing, set[str]]:
        return self.scan(), set()

    @contextmanager
    def open(self, name: str, max_age: float = math.inf) -> Iterator[OpenFile]:
        found, when = self._heard.get(name, (None, 0.0))
        if when == -math.inf or time.monotonic() - when > max_age:
            found = self._look_up(name)
        if found is None:
            raise OSError(errno.ENOENT, "it is not in the bucket")
        yield OpenFile(lambda: found.stat, partial(self._read, found.version))

    def peek(self, name: str, max_age: float = math.inf) -> Stat | None:
        found, when = self._heard.get(name, (None, 0.0))
        return found.stat if found and time.monotonic() - when <= max_age else None

    def why_unlisted(self, name: str) -> str | None:
        if self.peek(name):
            return next(filter(None, map(why_unfit, name.split("/"))), self._skipped.get(name, ""))
        return self._skipped.get(name)

    def keep(self, name: str) -> _DiskCopy | None:
        """A copy takes at most half of the disk that the others will leave, or there is none."""
        found, _ = self._heard.get(name, (None, 0.0))
        if found is None or (version := found.version).size <= self._largest_in_memory:
            return None
        with self._keeping:
            if (copy := self._copies.get(version)) is None:
                # Any thread may drop a copy meanwhile, which a loop over the values would not bear.
                others = filter(None, (each() for each in self._copies.valuerefs()))
                promised = sum(max(0, each.size - len(each.pages) * PAGE_BYTES) for each in others)
                folder = self._scratch or gettempdir()
                with suppress(OSError):
                    if shutil.disk_usage(folder).free - promised > 2 * version.size:
                        copy = self._copies[version] = _DiskCopy(folder, version.size)
        return copy

    def _read(self, version: ObjectVersion, ranges: Ranges) -> bool:
        if any(start + len(view) > version.size for start, view in ranges):
            return False
        spans = (
            range(start // PAGE_BYTES, (start + len(view) - 1) // PAGE_BYTES + 1)
            for start, view in ranges
            if view
        )
        copy, numbers = self._copies.get(version), {number for span in spans for number in span}
        missing = sorted(numbers - copy.pages if copy else numbers)
        try:
            coming = self._cache.pages(version, missing) if missing else {}
            pages = {number: memoryview(result(page)) for number, page in coming.items()}
        except OSError:
            # The next opening asks the store how things stand.
            self._heard[version.name] = (self._heard.get(version.name, (None,))[0], -math.inf)
            raise
        if copy:
            copy.add(pages)
        for start, view in ranges:
            while view:
                number, offset = divmod(start, PAGE_BYTES)
                part = view[: PAGE_BYTES - offset]
                if copy and number not in pages:
                    os.preadv(copy.file.fileno(), (part,), start)
                else:
                    part[:] = pages[number][offset : offset + len(part)]
                start, view = start + len(part), view[len(part) :]
        return True

    def _list(self, skipped: Skipped, folder: str = "") -> Iterator[_Object]:
        """A key may also be the start of others, but a client cannot hold both file and folder."""
        objects: dict[str, _Object] = {}
        for page in self._store.pages(folder):
            for found in map(_object, page):
                name, _, size = found.version
                if reason := next(filter(None, (why_unfit(p, size) for p in name.split("/"))), ""):
                    skipped[reason].append(name)
                elif name and name.startswith(folder):
                    objects.setdefault(name, found)
            if len(objects) > _MOST_LISTED:
                yield from objects.values()
        folders = {name[:end] for name in objects for end in _slashes(name)}
        for name, found in objects.items():
            if name not in folders:
                if found.stat.size or not self._is_marker(found):
                    yield found
            elif found.stat.size:
                skipped["other objects have its name as their folder"].append(name)

    def _is_marker(self, empty: _Object) -> bool:
        """obstore drops the slash that ends a folder's marker, so that looks like an empty file."""
        if self.peek(empty.version.name) == empty.stat:
            return False
        try:
            self._store.head(empty.version.name)
        except FileNotFoundError:
            return True
        return False

    def _look_up(self, name: str) -> _Object | None:
        known, began = self._heard.get(name, (None, 0.0))[0], time.monotonic()
        self._heard[name] = (known, -math.inf)
        try:
            found = _object(self._store.head(name))
        except FileNotFoundError:
            self._hear(name, None, began)
            return None
        # A listing may round the time otherwise.
        if known and known.stat.size == found.stat.size and _tag(known) == _tag(found):
            found = known
        self._hear(name, found, began)
        self._look_ups = self._look_ups + 1 if name > self._last_look_up else 0
        self._last_look_up = name
        if self._look_ups == _LOOK_UPS_IN_A_ROW:
            self._look_ups = 0
            with suppress(OSError):
                for later in map(_object, next(self._store.pages(after=name), ())):
                    if self.peek(later.version.name) == later.stat:
                        self._heard[later.version.name] = (later, time.monotonic())
        return found

    def _hear(self, name: str, found: _Object | None, when: float) -> None:
        is_new = self.peek(name) != (found and found.stat)
        self._heard[name] = (found, when)
        if is_new and not any(map(why_unfit, name.split("/"))):
            self.has_news = True

    def _neighbours(self, name: str, step: int) -> Iterator[ObjectVersion]:
        names = self._names
        for place in range(bisect_left(names, name) + step, len(names) if step > 0 else -1, step):
            if found := self._heard.get(names[place], (None, 0.0))[0]:
                yield found.version


def _object(meta: "ObjectMeta") -> _Object:
    """Like a file's stamp, an object's ends with its times."""
    name, tag, size = meta["path"], meta["e_tag"], meta["size"]
    if not tag:
        raise OSError(errno.EINVAL, "the object store gives no ETag, by which to pin a version")
    modified = int(meta["last_modified"].timestamp()) * 10**9
    stamp = f"{quote(tag)} {size} {modified} {modified}"
    return _Object(ObjectVersion(name, tag, size), Stat(stamp, size, _MODE))


def _tag(found: _Object) -> str:
    return found.version.tag.strip('"')


def _slashes(name: str) -> Iterator[int]:
    return (match.start() for match in re.finditer("/", name))
