"""One gateway on loopback: its first byte, its speed, and its memory with many readers."""

import re
import socket
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from http.client import HTTPConnection
from random import Random
from urllib.parse import urlsplit

from codedcast.demand.catalogue import write_catalogue
from codedcast.demand.model import Catalogue
from codedcast.demand.viewers import REQUEST_BYTES, Viewer
from codedcast.errors import CodedcastError
from codedcast.scenario.model import Scenario, numbered_clients
from codedcast.stream.wants import Range
from codedcast_lab.bench.bare import by_websocket
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.peers import nginx
from codedcast_lab.bench.rig import MB, MIB, Rig, memory_figures, on_disk, peak_memory, scratch
from codedcast_lab.bench.viewers import watch
from codedcast_lab.emulation import Emulation, started

_RATE = 16e6 / 8
_PROBES = 5
_CONNECTIONS = 8
_READERS = 200
_TIMEOUT_SECONDS = 120


def _schemes(rig: Rig, other: str) -> list[str]:
    return [other] if rig.quick else ["scatter", other]


def _with_gateways(scenario: Scenario, scheme: str, spool: int) -> Scenario:
    return replace(scenario, scheme=scheme, popularity="uniform", viewers=1, spool=spool)


def first_byte(rig: Rig) -> Iterator[Figure]:
    """The client with the smallest cache reads one file, while all are sent the other three."""
    size, probes = rig.size(320 * MIB), 1 if rig.quick else _PROBES
    with on_disk(rig.caches(3), 4, size) as scenario:
        for scheme in _schemes(rig, "paper"):
            limited = replace(_with_gateways(scenario, scheme, size), link_rate=_RATE)
            with started(limited) as emulation:
                url = emulation.gateways()[emulation.names[0]]
                *others, name = emulation.setup.catalogue.names
                # So far apart that no probe gains from the look-ahead of another.
                # They move through the stripes too, since a scheme caches the same part of each.
                apart = max(1, size // (8 * MIB * probes * rig.repeats)) * 2 * MIB
                starts = range(0, size, apart + 7 * MIB // 16)
                waits = _first_bytes(url, name, starts)
                for is_busy, most in (False, 0.15), (True, 0.5):
                    if is_busy:
                        _start_batch(emulation, others)
                    what = f"{'beside a 1 GB batch' if is_busy else 'idle link'}, {scheme}"
                    times = rig.times(f"First byte, {what}")
                    longest = [max(next(waits) for _ in range(probes)) for _ in times]
                    if is_busy and not rig.quick and not emulation.call("/status")["round"]:
                        raise CodedcastError("the batch ended before the first bytes were timed")
                    title = f"First byte at 16 Mbit/s, longest of {_PROBES}, {what}"
                    yield Figure(title, "s", longest, most=most)


def _start_batch(emulation: Emulation, files: Sequence[str]) -> None:
    """Returns once it fills the link."""
    batch = emulation.call("/batches", {"all": True, "files": files})
    while batch["finished_at"] is None:
        if (running := emulation.call("/status")["round"]) and running["broadcast_bytes"] > _RATE:
            return
        batch = emulation.call(f"/batches/{batch['id']}", wait=0.2)


def _first_bytes(url: str, name: str, starts: Sequence[int]) -> Iterator[float]:
    """As a player that seeks: a new connection, and an open range. Cached ranges are left out."""
    for start in starts:
        cached, began = _read_bytes(url, "cache", "spool"), time.monotonic()
        with closing(HTTPConnection(urlsplit(url).netloc, timeout=_TIMEOUT_SECONDS)) as connection:
            connection.request("GET", f"/{name}", headers={"Range": f"bytes={start}-"})
            with connection.getresponse() as answer:
                if answer.status != 206 or not answer.read(1):
                    raise CodedcastError(f"a gateway gave status {answer.status} for a range")
                seconds = time.monotonic() - began
        # What was already on its way for this reader has then left the link.
        time.sleep(0.3)
        if _read_bytes(url, "cache", "spool") == cached:
            yield seconds
    raise CodedcastError("the benchmark's file has too few uncached ranges: give fewer --repeats")


def _read_bytes(url: str, *sources: str) -> float:
    """What a gateway has handed to readers from these sources, by its metrics."""
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=_TIMEOUT_SECONDS)) as connection:
        connection.request("GET", "/.codedcast/metrics")
        text = connection.getresponse().read().decode()
    counts = re.findall(r'_sent_bytes_total\{source="(\w+)"\} (\S+)', text)
    return sum(float(count) for source, count in counts if source in sources)


def speed(rig: Rig) -> Iterator[Figure]:
    """One client holds the whole library. The other holds nothing, and has a small spool."""
    size = rig.size(256 * MIB)
    whole, small = [(0, size)], [(at, at + REQUEST_BYTES) for at in range(0, size, REQUEST_BYTES)]
    # In an order that no look-ahead can follow.
    Random(0).shuffle(small)
    with on_disk(["1", "0"], 2, size) as scenario:
        for scheme in _schemes(rig, "popular"):
            speeds: dict[str, list[float]] = defaultdict(list)
            with (
                started(_with_gateways(scenario, scheme, size // 4)) as emulation,
                nginx(emulation.library) as peer,
            ):
                full, empty = emulation.gateways().values()
                names = emulation.setup.catalogue.names
                # This checks every byte, and warms both alike.
                both = [Viewer(0, k, 0, size) for k in (0, 1)]
                watch([full, peer], emulation.library, names, both)
                for number in rig.times(f"A gateway's speed, {scheme}"):
                    for who, url in ("ours", full), ("nginx", peer):
                        speeds[f"whole {who}"].append(_speed(url, names[0], whole))
                        speeds[f"small {who}"].append(_speed(url, names[0], small))
                    speeds["uncached"].append(_speed(empty, names[number % 2], whole))
                    speeds["bare"].append(size / MB / by_websocket([size], [size]))
                if _read_bytes(full, "link", "spool") or _read_bytes(empty, "cache", "spool"):
                    raise CodedcastError("a gateway did not read from where the benchmark meant")
            for kind, what, least in ("whole", "one file", 0.33), ("small", "64 KiB ranges", 0.4):
                ours = Figure(f"Cached, {what}, {scheme}", "MB/s", speeds[f"{kind} ours"])
                yield ours.beside("nginx", speeds[f"{kind} nginx"], least)
            ours = Figure(f"Uncached, one file, {scheme}", "MB/s", speeds["uncached"])
            yield ours.beside("websocket, writing", speeds["bare"], least=0.5)


def _speed(url: str, name: str, ranges: Sequence[Range]) -> float:
    """In MB/s, over several connections.

    It uses bare sockets: an HTTP library would be slower than nginx, and hide the difference.
    """
    address, buffer = urlsplit(url), memoryview(bytearray(MIB))
    request = (
        f"GET /{name} HTTP/1.1\r\nHost: {address.netloc}\r\nRange: bytes=%d-%d\r\n\r\n".encode()
    )
    with ExitStack() as stack:
        place = address.hostname, address.port or 80
        peers = [
            stack.enter_context(socket.create_connection(place, _TIMEOUT_SECONDS))
            for _ in ranges[:_CONNECTIONS]
        ]
        began = time.monotonic()
        for number in range(len(ranges) + len(peers)):
            peer = peers[number % len(peers)]
            if number >= len(peers):
                start, end = ranges[number - len(peers)]
                _discard(peer, end - start, buffer)
            if number < len(ranges):
                peer.sendall(request % (ranges[number][0], ranges[number][1] - 1))
        return sum(end - start for start, end in ranges) / MB / (time.monotonic() - began)


def _discard(peer: socket.socket, length: int, buffer: memoryview) -> None:
    """Take an answer whose body has this length."""
    head, found, body = peer.recv(1024).partition(b"\r\n\r\n")
    if not found or not head.startswith(b"HTTP/1.1 206"):
        raise CodedcastError(f"a range was answered with {head[:40]!r}")
    length -= len(body)
    while length:
        if not (count := peer.recv_into(buffer, min(length, len(buffer)))):
            raise CodedcastError("an answer in the benchmark ended short")
        length -= count


def readers(rig: Rig) -> Iterator[Figure]:
    """Each reads a film of its own as fast as it can. The library's other files are small."""
    films, size, scheme = rig.size(_READERS), 4 * MIB, _schemes(rig, "popular")[0]
    for files in rig.cases([10_000, 100_000]):
        rig.say(f"{_READERS} readers, {files:,} files")
        names = tuple(f"{number // 1000}/{number}" for number in range(rig.size(files)))
        sizes = (size,) * films + (4096,) * (len(names) - films)
        with scratch() as folder:
            write_catalogue(path := folder / "library.csv", Catalogue(names, sizes))
            scenario = Scenario(numbered_clients(rig.caches(3)), catalogue=path)
            with started(_with_gateways(scenario, scheme, 256 * MIB)) as emulation:
                viewers = [Viewer(0, 2, film, size) for film in range(films)]
                watch(list(emulation.gateways().values()), emulation.library, names, viewers)
                peaks = [peak_memory(emulation.crew)]
        what = f"{_READERS} readers, {files:,} files"
        yield from memory_figures(what, peaks, client=200, server=400)
