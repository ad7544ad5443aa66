"""Play viewers as real HTTP readers, each a thread with a connection, and time what they get."""

import json
import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException
from itertools import islice
from pathlib import Path
from urllib.parse import quote, urlsplit

import psutil

from codedcast.demand.popular import popular_watched
from codedcast.demand.viewers import REQUEST_BYTES, Viewer
from codedcast.events import Progress
from codedcast.web.ports import allow_many_sockets
from codedcast_client.api import Document
from codedcast_lab.emulation.setup import Setup
from codedcast_lab.reports.summary import percentiles

# A player holds so much in hand, so a request that is less late than this shows nothing.
BUFFER_SECONDS = 2.0
# Once the time is up, a viewer who is behind has this long to catch up.
_GRACE_SECONDS = 10
_TIMEOUT_SECONDS = 120
_TICK_SECONDS = 0.25
_MOST_ERRORS = 10
_BUSY_PERCENT = 90
_USUAL_SECONDS = 60.0


@dataclass
class Viewing:
    """How one viewer fared. `waits` has, for each request, how long after it was due it ended."""

    viewer: Viewer
    watched: int = 0
    waits: list[float] = field(default_factory=list)
    error: str | None = None

    def stalls(self) -> list[float]:
        """The length of each. A player that has stalled stays that much further behind."""
        behind, found = max([BUFFER_SECONDS, *self.waits[:1]]), []
        for wait in self.waits:
            if wait > behind:
                found.append(wait - behind)
                behind = wait
        return found


class Players:
    """`urls` has each client's gateway. Every byte is compared with the `library`'s own.

    It uses `http.client`: httpx takes several times as long for a request, on the very cores that
    are being measured.
    """

    def __init__(
        self, urls: Sequence[str], library: Path, names: Sequence[str], bitrate: float
    ) -> None:
        self._urls = urls
        self._library = library
        self._names = names
        self._bitrate = bitrate
        self._over = threading.Event()

    def play(
        self, viewers: Sequence[Viewer], seconds: float, tick: Callable[[float], object]
    ) -> list[Viewing]:
        """`tick` is told the seconds gone by, several times a second. It may raise to end it."""
        allow_many_sockets()
        viewings = [Viewing(viewer) for viewer in viewers]
        coming, threads = viewings[::-1], list[threading.Thread]()
        began = time.monotonic()
        try:
            while coming or threads:
                now = time.monotonic() - began
                while coming and coming[-1].viewer.arrival < now + 2 * _TICK_SECONDS:
                    arguments = coming.pop(), began, began + seconds + _GRACE_SECONDS
                    threads.append(
                        threading.Thread(target=self._watch, args=arguments, daemon=True)
                    )
                    threads[-1].start()
                tick(now)
                time.sleep(_TICK_SECONDS)
                threads = [thread for thread in threads if thread.is_alive()]
        finally:
            self._over.set()
        return viewings

    def _watch(self, viewing: Viewing, began: float, deadline: float) -> None:
        viewer = viewing.viewer
        name, address = self._names[viewer.file], urlsplit(self._urls[viewer.client]).netloc
        try:
            with (
                (self._library / name).open("rb") as original,
                closing(HTTPConnection(address, timeout=_TIMEOUT_SECONDS)) as connection,
            ):
                for start in range(0, viewer.watched, REQUEST_BYTES):
                    due = began + viewer.arrival + start / self._bitrate
                    if self._over.wait(due - time.monotonic()) or time.monotonic() > deadline:
                        return
                    end = min(start + REQUEST_BYTES, viewer.watched)
                    body = _read(connection, name, start, end)
                    viewing.waits.append(time.monotonic() - due)
                    if body != os.pread(original.fileno(), end - start, start):
                        raise HTTPException(f"bytes {start:,} to {end:,} are not the library's")
                    viewing.watched = end
        except (OSError, HTTPException) as error:
            viewing.error = f"{name}: {str(error) or type(error).__name__}"


def _read(connection: HTTPConnection, name: str, start: int, end: int) -> bytes:
    was_open = connection.sock is not None
    try:
        connection.request("GET", f"/{quote(name)}", headers={"Range": f"bytes={start}-{end - 1}"})
        answer = connection.getresponse()
    except ConnectionError:
        if not was_open:
            raise
        # A gateway closes a connection that has long been idle.
        connection.close()
        return _read(connection, name, start, end)
    body = answer.read()
    if answer.status != 206:
        raise HTTPException(
            f"status {answer.status}, {body[:300].decode(errors='replace').strip()}"
        )
    return body


def experience(viewings: Sequence[Viewing]) -> Document:
    """What these viewers got, by the keys of `run --json`."""
    waits = [wait for viewing in viewings for wait in viewing.waits]
    starts = percentiles([viewing.waits[0] for viewing in viewings if viewing.waits]) or {}
    stalls = [viewing.stalls() for viewing in viewings]
    return {
        "viewings": len(viewings),
        "failed_viewings": sum(viewing.error is not None for viewing in viewings),
        "watched_bytes": sum(viewing.watched for viewing in viewings),
        "requests": len(waits),
        "slow_requests": sum(wait > BUFFER_SECONDS for wait in waits),
        "median_startup_seconds": starts.get("p50"),
        "p95_startup_seconds": starts.get("p95"),
        "longest_startup_seconds": starts.get("max"),
        "stalls": sum(map(len, stalls)),
        "stalled_viewings": sum(map(bool, stalls)),
        "stall_seconds": sum(map(sum, stalls), 0.0),
    }


def knows_library(url: str) -> bool:
    connection = HTTPConnection(urlsplit(url).netloc, timeout=_TIMEOUT_SECONDS)
    with closing(connection), suppress(OSError, HTTPException):
        connection.request("GET", "/.codedcast/healthz")
        return bool(json.load(connection.getresponse())["catalogue"])
    return False


def play_viewers(
    setup: Setup,
    library: Path,
    urls: Mapping[str, str],
    metric: Callable[[str], float | None],
    say: Progress,
) -> Document:
    """`streaming` of `run --json`. `urls` are in the clients' order. `metric` is the server's."""
    scenario, site = setup.scenario, setup.site()
    assert scenario.viewers is not None
    seconds = scenario.duration or _USUAL_SECONDS
    counters = ("link_bytes", "sent_bytes", "parity_bytes")

    def counts() -> list[int]:
        return [int(metric(f"codedcast_{name}_total") or 0) for name in counters]

    def tick(now: float) -> None:
        say(f"Watching: {min(now, seconds):.0f} of {seconds:g} s")

    drawn, before = site.draw(scenario.viewers, seconds), counts()
    players = Players(list(urls.values()), library, setup.catalogue.names, site.bitrate)
    # It gives the share since its last call.
    psutil.cpu_percent()
    viewings = players.play(drawn, seconds, tick)
    is_busy = psutil.cpu_percent() > _BUSY_PERCENT
    sent = {name: new - old for name, old, new in zip(counters, before, counts(), strict=True)}
    watched = (each.viewer._replace(watched=each.watched) for each in viewings)
    popular = popular_watched(watched, site.shares, site.sizes, site.weights, site.spool)
    names, at = list(urls), defaultdict(list)
    for viewing in viewings:
        at[names[viewing.viewer.client]].append(viewing)
    errors = (f"at {names[v.viewer.client]}, {v.error}" for v in viewings if v.error)
    return {
        "viewers": scenario.viewers,
        "bitrate": site.bitrate,
        "spool_bytes": site.spool,
        "seconds": seconds,
        **experience(viewings),
        **sent,
        "popular_link_bytes": popular,
        "mean_rate": sent["link_bytes"] / seconds,
        "popular_mean_rate": popular / seconds,
        "cpu_bound": is_busy,
        "errors": list(islice(errors, _MOST_ERRORS)),
        "clients": [{"name": name, **experience(at[name])} for name in names],
    }
