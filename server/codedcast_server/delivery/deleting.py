"""Have a client remove, under one folder, what it was delivered and the library no longer has."""

import asyncio
from contextlib import suppress

from codedcast.errors import WireError
from codedcast.wire import messages as wire
from codedcast_server.channel.session import Session
from codedcast_server.errors import FileChangedError
from codedcast_server.model.library import Library
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.reports import RequestReport

_UNSURE = "nothing more is deleted, as the server cannot read this folder of the library now"


async def delete_strays(
    session: Session, request: RequestReport, library: Library, ledger: Ledger
) -> None:
    """A file that is left out of the placement but still in the library is no stray."""
    folder, after, more, failure = request.file.removeprefix("./"), "", True, None
    dry_run, backend = request.action == "dry_run", library.backend
    request.deleted, request.kept = request.deleted or [], {}
    if dry_run:
        request.deleted.clear()

    def strays(names: list[str]) -> list[str] | None:
        gone = (
            name for name in names if name not in library.index and name not in library.unstable
        )
        found = [name for name in gone if backend.why_unlisted(name) is None]
        # Last, since in a library that has just been unmounted every file looks gone.
        return found if _is_readable(library, folder) else None

    while more and not request.over:
        page = await session.ask(wire.ListDelivered(folder, after), wire.Delivered)
        if not all(name.startswith(folder) and name > after for name in page.names):
            raise WireError("a client lists files that it was not asked for")
        after, more = max(page.names, default=""), page.more and bool(page.names)
        if (names := await asyncio.to_thread(strays, page.names)) is None:
            failure = _UNSURE
            break
        if names and not request.over:
            done = await session.ask(wire.Delete(folder, names, dry_run), wire.Deleted)
            if any(place >= len(names) for place in (*done.deleted, *done.kept)):
                raise WireError("a client reports on files that it was not told to delete")
            request.deleted += [names[place] for place in done.deleted]
            request.kept |= {names[place]: reason for place, reason in done.kept.items()}
            ledger.history.change(request)
    for name, reason in request.kept.items():
        if reason != wire.CHANGED_SINCE:
            failure = failure or f"cannot delete {name}: {reason}"
    ledger.settle(request, error=failure)


def _is_readable(library: Library, folder: str) -> bool:
    for file in (file for file, name in enumerate(library.names) if name.startswith(folder)):
        with suppress(FileChangedError):
            library.check(file)
            return True
    return False
