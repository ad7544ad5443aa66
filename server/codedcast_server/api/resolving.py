"""From the names in a call to the placement's clients and files."""

import asyncio
import time
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from unicodedata import normalize

from codedcast.errors import InputError
from codedcast.values.names import suggestion
from codedcast_server import limits
from codedcast_server.errors import ConflictError
from codedcast_server.model.backend import FRESH_SECONDS, Backend
from codedcast_server.service import Service
from codedcast_server.state.jobs import Job
from codedcast_server.state.ledger import BEING_WRITTEN
from codedcast_server.state.reports import AnyReport

Wanted = Sequence[str | int]
_NAMES_IN_A_NOTE = 5


class Resolver:
    """For one call, and the placement of its moment."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._placement = service.placement()
        self._library = self._placement.library
        # Files that the placement lacks: those that it knows of, with the reason, and newer ones.
        self._left_out = dict.fromkeys(self._library.unstable, BEING_WRITTEN)
        self._newer: list[str] = []

    @classmethod
    async def current(cls, service: Service, wanted: Wanted) -> "Resolver":
        """Under --follow it waits a while for the placement to take up what has just been saved."""
        end, follow = time.monotonic() + limits.FOLLOW_SECONDS, service.settings.follow
        paths = [name for name in wanted if isinstance(name, str) and (follow or name[-1:] == "/")]
        service.placer.serve_meanwhile()
        if (
            service.roster.placement is None
            and (order := service.placer.order)
            and not order.caches
        ):
            await service.roster.notifier.until(lambda: service.placer.order is not order)
        while True:
            names = cls(service)
            behind = bool(paths) and await asyncio.to_thread(names._look, paths, follow)
            left = end - time.monotonic()
            if not (behind and await service.roster.notifier.until(names._is_outdated, left)):
                return names

    @property
    def _notes(self) -> list[str]:
        if not (newer := self._newer):
            return []
        more = len(newer) - _NAMES_IN_A_NOTE
        names = ", ".join(newer[:_NAMES_IN_A_NOTE]) + (f" and {more:,} more" if more > 0 else "")
        return [f"left out {names} (newer than the placement: `codedcast place` takes that up)"]

    def job(self, view: type[AnyReport], files: Mapping[str, list[str]]) -> Job[AnyReport]:
        return Job(view, files, self._size_of, self._left_out, notes=self._notes)

    def _size_of(self, file: str) -> int | None:
        place = self._library.index.get(file)
        return None if place is None else self._library.entries[place].size

    def client(self, name: str) -> str:
        """One that is connected is served with whatever it holds, also if it came too late."""
        if name not in self._placement.caches and name not in self._service.roster.sessions:
            hint = suggestion(name, self.everyone())
            raise InputError(f"the placement has no client {name[:80]!r}{hint}")
        return name

    def everyone(self) -> list[str]:
        """Also those that are away, but none that is known to serve only readers."""
        sessions = self._service.roster.sessions
        names = dict.fromkeys((*self._placement.caches, *sessions))
        return [name for name in names if name not in sessions or sessions[name].hello.has_out]

    def files(self, wanted: Wanted, most: int) -> list[str]:
        """The paths of these files, and of all files in these folders, once each and in order."""
        found = dict[str, None]()
        for name in dict.fromkeys(wanted):
            if isinstance(name, str) and name.endswith("/"):
                found |= dict.fromkeys(self._in_folder(name))
            else:
                found[self._library.names[self._find(name)]] = None
            if len(found) > most:
                raise InputError(
                    f"a client is to get over {most:,} file{'s' * (most > 1)} at once, which is "
                    f"the limit here; a batch takes {limits.MAX_BATCH_FILES:,}"
                )
        return list(found)

    def folders(self, wanted: Wanted) -> list[str]:
        """Those to delete from, spelled as in the library."""
        if (error := self._service.placer.error) is not None:
            raise ConflictError(f"nothing is deleted while the placement fails: {error}")
        folders = []
        for name in (name for name in wanted if isinstance(name, str) and name.endswith("/")):
            parts = self._in_folder(name)[0].split("/")[: name.removeprefix("./").count("/")]
            folders.append("/".join(parts or ["."]) + "/")
        if not folders:
            raise InputError(
                "files are deleted only under a folder: name one, such as films/ or ./"
            )
        return list(dict.fromkeys(folders))

    def _is_outdated(self) -> bool:
        return self._service.placement() is not self._placement

    def _look(self, paths: list[str], follow: bool) -> bool:
        """See what these files and folders hold now, and say whether an update of them is due."""
        library, backend, found = self._library, self._library.backend, set[str]()
        for path in {each for name in paths for each in _spellings(name.removeprefix("./"))}:
            if backend.is_remote and path[-1:] not in ("/", ""):
                with suppress(OSError), backend.open(path, FRESH_SECONDS):
                    pass
            if path in library.index or backend.why_unlisted(path) == "":
                found.add(path)
            elif path[-1:] in ("/", ""):
                if follow:
                    found.update(name for name in library.names if name.startswith(path))
                listing = backend.scan_within(path)
                found.update(path + name for name in listing.names)
                self._left_out |= {path + name: why for name, why in listing.denied.items()}
        known = self._left_out.items()
        self._left_out = {
            n: why for n, why in known if n not in library.index and _exists(backend, n)
        }
        unplaced = {name for name in found if name not in library.index and _exists(backend, name)}
        self._newer = sorted(unplaced - self._left_out.keys())
        if not follow:
            return False
        library.survey(placed := {library.index[name] for name in found & library.index.keys()})
        return bool(unplaced or placed & library.changed.keys())

    @cached_property
    def _sorted(self) -> list[str]:
        return sorted((*self._library.names, *self._left_out))

    def _find(self, name: str | int) -> int:
        library = self._library
        if isinstance(name, str) and (path := name.removeprefix("./")) in library.index:
            return library.index[path]
        # Before numbers are tried, so that a new file called "7" is not taken for the seventh.
        if isinstance(name, str) and (reason := self._why_unknown(name)):
            raise InputError(f"the library has no file to deliver: {reason}")
        try:
            return library.find(name)
        except InputError:
            if isinstance(name, str) and any(n.startswith(f"{name}/") for n in library.names):
                raise InputError(
                    f"{name[:200]!r} is a folder: ask for {name[:200] + '/'!r} to get all its files"
                ) from None
            raise

    def _why_unknown(self, name: str) -> str | None:
        """Why something that is in the library's folder is not in the placement."""
        library = self._library
        if name in library.index or (reason := library.backend.why_unlisted(name)) is None:
            return None
        if reason:
            return f"{name[:200]!r} is skipped ({reason})"
        cause = "came after the placement"
        if name in library.unstable:
            cause = "was left out because it was being written to"
        if self._service.settings.follow:
            return f"{name[:200]!r} {cause}: it is taken up once it has been still for a moment"
        return f"{name[:200]!r} {cause}: once it is whole, take it up with `codedcast place`"

    def _in_folder(self, folder: str) -> list[str]:
        """`./` is the whole library."""
        path, names = folder.removeprefix("./"), self._sorted
        for prefix in _spellings(path):
            first = bisect_left(names, prefix)
            end = bisect_right(names, prefix, first, key=lambda name: name[: len(prefix)])
            if first < end:
                return names[first:end]
        new = next((name for name in self._newer if name.startswith(path)), None)
        if reason := self._why_unknown(new or path.removesuffix("/")):
            raise InputError(f"the library has no folder to deliver: {reason}")
        known = {name[: name.rfind("/") + 1] or "./" for name in names[:10_000]}
        raise InputError(f"the library has no folder {folder[:200]!r}{suggestion(path, known)}")


def _spellings(path: str) -> Iterable[str]:
    return dict.fromkeys((path, normalize("NFC", path), normalize("NFD", path)))


def _exists(backend: Backend, name: str) -> bool:
    return backend.is_remote or backend.why_unlisted(name) is not None
