"""A bounded cache of remote files' bytes, which fetches ahead of whoever reads them in order."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

PAGE_BYTES = 256 << 10
_PAGES_A_FETCH = 32
_MOST_AHEAD = 64
# A reader that skips less than this, as it does what caches hold, still reads in order.
_MOST_SKIPPED = 8
# What was fetched ahead and is still unread after this, nobody wanted.
_ABANDONED_SECONDS = 60
# What a page costs beside its bytes.
_OVERHEAD = 2_048


class ObjectVersion(NamedTuple):
    name: str
    tag: str
    size: int

    @property
    def pages(self) -> int:
        return -(-self.size // PAGE_BYTES)


class _Place(NamedTuple):
    version: ObjectVersion
    page: int

    @property
    def cost(self) -> int:
        return _OVERHEAD + min(PAGE_BYTES, self.version.size - self.page * PAGE_BYTES)


@dataclass(slots=True)
class _Page:
    """`streak` counts the pages that were read in order up to this one. It is 0 until it is read.

    `is_spanning` says that the streak began in an earlier file.
    """

    data: Future[bytes] = field(default_factory=Future)
    streak: int = 0
    is_spanning: bool = False


class ReadAhead:
    """It fetches as far ahead as has been read in order, so a wrong guess at most doubles a read.

    It goes on into the next files only for a reader that has itself gone from one to the next.
    `neighbours` gives the files that follow one, or with a step of -1 those before it.
    """

    def __init__(
        self,
        capacity: int,
        fetch: Callable[[str, str, int, int], Future[memoryview]],
        neighbours: Callable[[str, int], Iterator[ObjectVersion]],
    ) -> None:
        self.held_bytes = 0
        self._capacity = capacity
        self._fetch = fetch
        self._neighbours = neighbours
        self._pages: OrderedDict[_Place, _Page] = OrderedDict()
        # When each was asked for. These are not evicted, and so have only half of the room.
        self._unread: OrderedDict[_Place, float] = OrderedDict()
        self._unread_bytes = 0
        # A fetch that fails at once calls back while this is held.
        self._lock = threading.RLock()

    def pages(self, version: ObjectVersion, numbers: Sequence[int]) -> dict[int, Future[bytes]]:
        """The pages with these rising numbers. All that are missing are fetched at once."""
        places = [_Place(version, number) for number in numbers]
        with self._lock:
            pages = self._request(places)
            is_new = not pages[-1].streak
            for place, page in zip(places, pages, strict=True):
                self._mark_read(place, page)
            if is_new:
                self._look_ahead(places[-1], pages[-1])
            while self.held_bytes > self._capacity:
                self._drop(next(place for place in self._pages if place not in self._unread))
        return {number: page.data for number, page in zip(numbers, pages, strict=True)}

    def _mark_read(self, place: _Place, page: _Page) -> None:
        if place not in self._pages:
            return
        self._pages.move_to_end(place)
        if not page.streak:
            del self._unread[place]
            self._unread_bytes -= place.cost
            page.streak = 1
            for earlier in islice(self._before(place), _MOST_SKIPPED):
                if (found := self._pages.get(earlier)) and found.streak:
                    page.streak = found.streak + 1
                    page.is_spanning = found.is_spanning or earlier.version != place.version
                    break

    def _look_ahead(self, place: _Place, page: _Page) -> None:
        """It waits until half of what lies ahead is missing, so that its ranges are large."""
        stale = time.monotonic() - _ABANDONED_SECONDS
        while self._unread and next(iter(self._unread.values())) < stale:
            self._drop(next(iter(self._unread)))
        room = (self._capacity // 2 - self._unread_bytes) // (PAGE_BYTES + _OVERHEAD)
        count = min(page.streak - 1, _MOST_AHEAD)
        ahead = islice(self._after(place, page.is_spanning), max(count, 0))
        missing = [later for later in ahead if later not in self._pages]
        reaches_end = bool(missing) and missing[-1].page == missing[-1].version.pages - 1
        if room > 0 and (2 * len(missing) >= count or reaches_end):
            self._request(missing[:room])

    def _before(self, place: _Place) -> Iterator[_Place]:
        yield from (_Place(place.version, page) for page in reversed(range(place.page)))
        for version in islice(self._neighbours(place.version.name, -1), 1):
            yield from (_Place(version, page) for page in reversed(range(version.pages)))

    def _after(self, place: _Place, spanning: bool) -> Iterator[_Place]:
        yield from (_Place(place.version, n) for n in range(place.page + 1, place.version.pages))
        for version in self._neighbours(place.version.name, 1) if spanning else ():
            yield from (_Place(version, page) for page in range(version.pages))

    def _request(self, places: Sequence[_Place]) -> list[_Page]:
        runs = list(_runs(place for place in places if place not in self._pages))
        for place in (place for run in runs for place in run):
            self._pages[place], self._unread[place] = _Page(), time.monotonic()
            self.held_bytes += place.cost
            self._unread_bytes += place.cost
        pages = [self._pages[place] for place in places]
        for run in runs:
            self._start({place: self._pages[place] for place in run})
        return pages

    def _start(self, run: dict[_Place, _Page]) -> None:
        def share(fetched: Future[memoryview]) -> None:
            error = fetched.exception()
            for number, (place, page) in enumerate(run.items()):
                if error is None:
                    # A copy, so that one page does not keep a whole range in memory.
                    data = fetched.result()[number * PAGE_BYTES :][:PAGE_BYTES]
                    page.data.set_result(bytes(data))
                    continue
                with self._lock:
                    if self._pages.get(place) is page:
                        self._drop(place)
                page.data.set_exception(error)

        (name, tag, size), first = next(iter(run))
        end = min((first + len(run)) * PAGE_BYTES, size)
        self._fetch(name, tag, first * PAGE_BYTES, end).add_done_callback(share)

    def _drop(self, place: _Place) -> None:
        self.held_bytes -= place.cost
        if not self._pages.pop(place).streak:
            del self._unread[place]
            self._unread_bytes -= place.cost


def _runs(places: Iterable[_Place]) -> Iterator[list[_Place]]:
    run: list[_Place] = []
    for place in places:
        if run and (len(run) == _PAGES_A_FETCH or run[-1] != (place.version, place.page - 1)):
            yield run
            run = []
        run.append(place)
    if run:
        yield run
