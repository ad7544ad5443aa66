"""Notice what happens in the library, and say when that calls for a placement.

It polls, which takes at most a tenth of the time. Network file systems, containers' mounts and
buckets deliver no notifications, and the polling of the library watchfiles misses a file that is
replaced by one of the same or an earlier date, as `rsync -t` and `cp -p` can leave it.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from codedcast.errors import CodedcastError
from codedcast_server.channel.roster import Roster
from codedcast_server.model.backend import Backend
from codedcast_server.model.library import Library

# Orders a placement without the given files, and says whether it could.
Update = Callable[[frozenset[str]], bool]

_SURVEY_SECONDS = 1.0
_SURVEY_FILES_A_SECOND = 1_000
_REST_FACTOR = 9
_NEWS_SECONDS = 0.5
_LONGEST_STILL_SECONDS = 60.0
_GATHER_SECONDS = 5.0
# Among the names of files, this stands for the whole folder.
_FOLDER = "/"


@dataclass(frozen=True)
class _Change:
    """A file has had `stamp` from `since`, and counts as still after `patience` seconds of it."""

    stamp: str
    since: float
    patience: float


class Changes:
    """Decides when to take up changes. It is given what the folder looks like, and the time."""

    def __init__(self, still_seconds: float = 1.0) -> None:
        self._still_seconds = still_seconds
        self._seen: dict[str, _Change] = {}
        self._taken: dict[str, _Change] = {}
        self._taken_at = 0.0
        self._due_since: float | None = None

    def due(
        self, stamps: Mapping[str, str], unstable: Collection[str], now: float
    ) -> frozenset[str] | None:
        """The files to leave out, if it is time. `stamps` are of those that differ from the placed.

        Changes that come together are gathered for a while, but not for a file known as `unstable`.
        """
        self._seen = {name: self._change(name, stamp, now) for name, stamp in stamps.items()}
        moving = {name for name, c in self._seen.items() if now - c.since < c.patience}
        still = {name: change for name, change in self._seen.items() if name not in moving}
        if not still or still == self._taken:
            self._due_since = None
            return None
        self._due_since = now if self._due_since is None else self._due_since
        if now - self._due_since < _GATHER_SECONDS and any(n not in unstable for n in moving):
            return None
        return frozenset(moving)

    def take(self, moving: Collection[str], now: float) -> None:
        """These changes are not due again, even if the placement fails."""
        self._taken = {name: c for name, c in self._seen.items() if name not in moving}
        self._taken_at, self._due_since = now, None

    def _change(self, name: str, stamp: str, now: float) -> _Change:
        seen, taken = self._seen.get(name), self._taken.get(name)
        if seen is not None and (seen.stamp == stamp or seen is not taken):
            return seen if seen.stamp == stamp else _Change(stamp, now, seen.patience)
        # A file that keeps changing between short rests must not keep the caches filling.
        if taken is not None and (seen or now - self._taken_at < _GATHER_SECONDS + taken.patience):
            return _Change(stamp, now, min(2 * taken.patience, _LONGEST_STILL_SECONDS))
        return _Change(stamp, now, self._still_seconds)


async def survey(roster: Roster) -> None:
    """Notice changed files before anyone asks for them."""
    while True:
        files = 0
        if roster.placement is not None:
            files = len(roster.placement.library.names)
            await asyncio.to_thread(roster.placement.library.survey, range(files))
        await asyncio.sleep(max(_SURVEY_SECONDS, files / _SURVEY_FILES_A_SECOND))


async def follow(backend: Backend, roster: Roster, update: Update) -> None:
    """Take up changes once their files are still."""
    changes, faulty = Changes(backend.still_seconds), False

    async def look() -> None:
        nonlocal faulty
        placement = roster.placement
        library = placement.library if placement else None
        stamps = await asyncio.to_thread(_differences, backend, library)
        if faulty:
            stamps.setdefault(_FOLDER, "is in order again")
        moving = changes.due(stamps, library.unstable if library else (), time.monotonic())
        if moving is not None and roster.placement is placement and update(moving):
            changes.take(moving, time.monotonic())
            faulty = stamps.get(_FOLDER, "").startswith("error")

    while True:
        began = time.monotonic()
        await look()
        rest = max(backend.poll_seconds, _REST_FACTOR * (time.monotonic() - began))
        end = time.monotonic() + rest
        # A request may be waiting for what a bucket has just told of.
        while (left := end - time.monotonic()) > 0:
            await asyncio.sleep(min(left, _NEWS_SECONDS))
            if backend.has_news:
                break


async def unblock(roster: Roster, update: Update) -> None:
    """A file that grows will not be put back, so caches that wait for it must do without."""
    tried = None
    while True:
        await asyncio.sleep(_SURVEY_SECONDS)
        blocked = any(session.problem for session in roster.sessions.values())
        if blocked and roster.placement is not None and roster.placement.id != tried:
            number = roster.placement.id
            grown = await asyncio.to_thread(_grown, roster.placement.library)
            if grown and roster.placement.id == number and update(grown):
                tried = number


def _differences(backend: Backend, library: Library | None) -> dict[str, str]:
    """The stamp of each file that is not as it was placed, which is "" for one that has gone."""
    try:
        listing = backend.scan()
    except CodedcastError as error:
        # It counts as a change, so that a placement fails with it and the status shows it.
        return {_FOLDER: f"error: {error}"}
    stamps = dict(zip(listing.names, listing.stamps, strict=True))
    for entry in library.entries if library else ():
        if stamps.setdefault(entry.name, "") == entry.stamp:
            del stamps[entry.name]
    return stamps


def _grown(library: Library) -> frozenset[str]:
    grown = set()
    for entry in map(library.entries.__getitem__, library.changed):
        if (status := library.backend.peek(entry.name)) and status.size > entry.size:
            grown.add(entry.name)
    return frozenset(grown)
