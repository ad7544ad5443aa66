"""Viewers behind many gateways on a multicast LAN, beside nginx caches on the same hosts.

Each figure is of one run: the viewers are seeded, and their bytes hardly vary.
"""

import json
import math
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from codedcast.demand.catalogue import write_catalogue
from codedcast.demand.model import Catalogue
from codedcast.demand.popular import popular_heads
from codedcast.demand.streaming import Site
from codedcast.demand.viewers import REQUEST_BYTES, Viewer
from codedcast.errors import CodedcastError
from codedcast.filesystem.library import generate_files, generate_library
from codedcast_lab.bench.demand import some_films
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.lan import Lan
from codedcast_lab.bench.lan_system import GATEWAY_PORT, LanSystem
from codedcast_lab.bench.peers import nginx
from codedcast_lab.bench.rig import CODEDCAST, MB, MIB, Rig, commas, run, scratch, spaced
from codedcast_lab.emulation.players import BUFFER_SECONDS, Players, Viewing, knows_library

_VIEWERS = 4
_BITRATE = 1e6 / 8
_SPOOL = 8 * MIB
_WARMING_SECONDS = 10
_PATIENCE_SECONDS = 600
_MULTICAST = ("--channel", "multicast", "--patience", "60s")
_QUEUE_SECONDS = 0.1
# Of a link's rate, what is left for signals after the headers of datagrams and TCP.
_PAYLOAD = 0.92


def watch(
    urls: Sequence[str],
    library: Path,
    names: Sequence[str],
    viewers: Sequence[Viewer],
    bitrate: float = math.inf,
    seconds: float | None = None,
) -> list[Viewing]:
    """Without a bitrate they read as fast as they can, and without a time to their end."""
    players = Players(urls, library, names, bitrate)
    viewings = players.play(viewers, seconds or _PATIENCE_SECONDS, lambda _: None)
    for viewing in viewings:
        if viewing.error or (seconds is None and viewing.watched < viewing.viewer.watched):
            raise CodedcastError(f"a viewer in the benchmark failed: {viewing.error or 'too slow'}")
    return viewings


def _scheme(rig: Rig) -> str:
    """Planning `scatter` takes seconds, however small the library is."""
    return "popular" if rig.quick else "auto"


def _films(rig: Rig, folder: Path, clients: int, step: int, scale: int) -> tuple[Site, Catalogue]:
    """Every `step`th film at `scale` times its size. The catalogue is films.csv in the folder."""
    bitrate = _BITRATE
    if rig.quick:
        clients, step, scale, bitrate = 2, 50, 1, 4 * _BITRATE
    write_catalogue(folder / "films.csv", films := some_films(slice(None, None, step), scale))
    assert films.weights is not None
    return Site(
        spaced(clients), films.sizes, films.weights, bitrate, rig.size(_SPOOL), seed=1
    ), films


@dataclass(frozen=True)
class _LanSite:
    """A site on a LAN. Its viewers sit on the switch, so their traffic is not the server's."""

    rig: Rig
    lan: Lan
    folder: Path
    site: Site
    names: Sequence[str]

    @property
    def library(self) -> Path:
        return self.folder / "library"

    @contextmanager
    def gateways(self, *flags: object) -> Iterator[tuple[LanSystem, list[str]]]:
        """Caches are filled by websocket, which spares each host decrypting the whole library."""
        flags += ("--popularity", self.folder / "films.csv", "--viewers", _VIEWERS)
        flags += ("--scheme", _scheme(self.rig))
        caches, spool = self.site.shares, self.site.spool
        with LanSystem(self.lan, self.library) as system:
            if self.rig.quick:
                system.start(caches, *_MULTICAST, *flags, spool=spool)
            else:
                system.start(caches, *flags, spool=spool)
                system.serve(len(caches), *_MULTICAST, *flags)
                system.await_ready()
            system.await_multicast()
            yield system, [f"http://{host.address}:{GATEWAY_PORT}" for host in self.lan.clients]

    @contextmanager
    def nginx_caches(self) -> Iterator[list[str]]:
        """Each already holds the most popular films that fit in a cache and a spool."""
        site, urls = self.site, []
        heads = popular_heads(site.shares, site.sizes, site.weights, site.spool)
        with ExitStack() as stack:
            origin = stack.enter_context(nginx(self.library, self.lan.server))
            for host, head in zip(self.lan.clients, heads, strict=True):
                (kept := self.folder / host.name).mkdir()
                for file in head:
                    (kept / self.names[file]).hardlink_to(self.library / self.names[file])
                urls.append(stack.enter_context(nginx(kept, host, origin)))
            yield urls

    def watch(
        self, urls: Sequence[str], viewers: Sequence[Viewer], *pace: float
    ) -> tuple[int, list[Viewing]]:
        """What the server's interface sent, and how the viewers fared. `pace` is `watch`'s."""
        before = self.lan.server.sent_bytes()
        inside = self.lan.switch.command("setpriv", "--pdeathsig=KILL", sys.executable)
        arguments = pickle.dumps((urls, self.library, self.names, viewers, *pace))
        done = run(*inside, "-Pm", __name__, stdin=arguments)
        return self.lan.server.sent_bytes() - before, pickle.loads(done.output)

    def nginx_bytes(self, urls: Sequence[str], seconds: float) -> int:
        """Its bytes do not depend on the pace, so its viewers come sooner and read at once."""
        drawn = self.site.draw(_VIEWERS, seconds)
        return self.watch(urls, [each._replace(arrival=each.arrival / 20) for each in drawn])[0]


@contextmanager
def _lan_site(rig: Rig, clients: int, step: int, scale: int) -> Iterator[_LanSite]:
    with scratch() as folder:
        site, films = _films(rig, folder, clients, step, scale)
        with Lan(len(site.shares)) as lan:
            generate_files(folder / "library", films.names, films.sizes, seed=0)
            lan.switch.ip("address add 10.77.255.254/16 dev bridge0")
            yield _LanSite(rig, lan, folder, site, films.names)


def link_bytes(rig: Rig) -> Iterator[Figure]:
    seconds = 2 if rig.quick else 60
    with _lan_site(rig, 24, step=5, scale=10) as place:
        rig.say("Viewers on a LAN: the gateways")
        with place.gateways() as (_, urls):
            place.lan.server.offload(False)
            ours, _ = place.watch(urls, place.site.draw(_VIEWERS, seconds), place.site.bitrate)
        rig.say("Viewers on a LAN: nginx")
        with place.nginx_caches() as urls:
            theirs = place.nginx_bytes(urls, seconds)
    name = "Wire, 24 gateways with 4 viewers each"
    yield Figure(name, "MB", [ours / MB]).beside("nginx", [theirs / MB], most=0.66)


def thin_link(rig: Rig) -> Iterator[Figure]:
    warming, seconds = (0.5, 1.5) if rig.quick else (_WARMING_SECONDS, 40)
    with _lan_site(rig, 24, step=5, scale=10) as place:
        server, site = place.lan.server, place.site

        def play(who: str, urls: Sequence[str], least: float | None) -> Figure:
            rig.say(f"Viewers on a thin link: {who}")
            server.offload(False)
            server.limit(rate, round(_QUEUE_SECONDS * rate) + REQUEST_BYTES)
            _, viewings = place.watch(urls, site.draw(_VIEWERS, seconds), site.bitrate, seconds)
            server.limit(None)
            server.offload(True)
            name = f"Requests within 2 s, on 0.8 of the link that nginx needs, {who}"
            return Figure(name, "%", [100 * in_time(viewings, site.bitrate, warming)], least)

        with place.nginx_caches() as urls:
            server.offload(False)
            needed = place.nginx_bytes(urls, seconds) - place.nginx_bytes(urls, warming)
            rate = 0.8 * needed / (seconds - warming)
            yield play("nginx", urls, least=None)
        with place.gateways("--link-rate", f"{_PAYLOAD * rate:.0f}B/s") as (_, urls):
            yield play("codedcast", urls, least=99)


def in_time(viewings: Sequence[Viewing], bitrate: float, since: float) -> float:
    """The part of the requests due from then on. One that was never made is late."""
    verdicts = [
        number < len(viewing.waits) and viewing.waits[number] <= BUFFER_SECONDS
        for viewing in viewings
        for number, start in enumerate(range(0, viewing.viewer.watched, REQUEST_BYTES))
        if viewing.viewer.arrival + start / bitrate >= since
    ]
    return sum(verdicts) / len(verdicts)


def forecast(rig: Rig) -> Iterator[Figure]:
    rig.say("plan and run for the same viewers")
    with scratch() as folder:
        site, _ = _films(rig, folder, 24, step=5, scale=10)
        flags = (
            *("--catalogue", folder / "films.csv", "--caches", commas(site.shares), "--json"),
            *("--viewers", _VIEWERS, "--bitrate", f"{site.bitrate:.0f}B/s"),
            *("--scheme", _scheme(rig)),
            *("--spool", f"{site.spool}B", "--duration", "1s" if rig.quick else "45s"),
        )
        printed = [run(*CODEDCAST, verb, *flags).output for verb in ("plan", "run")]
    planned, ran = (json.loads(each)["streaming"]["link_bytes"] / MB for each in printed)
    ours = Figure("plan's link bytes, 24 gateways with 4 viewers each", "MB", [planned])
    yield ours.beside("run's", [ran], 0.95, 1.05)


def signals(rig: Rig) -> Iterator[Figure]:
    """Four readers at each client read a film as fast as they can.

    The round to compare with has eight clients and large files, so that its bytes are all its cost.
    """
    with _lan_site(rig, 64, step=10, scale=5) as place:
        hosts, sizes = place.lan.clients, place.site.sizes
        drawn = place.site.draw(_VIEWERS, _PATIENCE_SECONDS)[: _VIEWERS * len(hosts)]
        readers = [Viewer(0, n % len(hosts), v.file, sizes[v.file]) for n, v in enumerate(drawn)]
        rig.say("The cost of signals: readers")
        with place.gateways() as (system, urls):
            ours = _cost(system, lambda: place.watch(urls, readers))
        rig.say("The cost of signals: a round")
        library, hosts = place.folder / "large", hosts[:8]
        generate_library(library, len(hosts), rig.size(32 * MIB), seed=0)
        demands = {h.name: f.name for h, f in zip(hosts, sorted(library.iterdir()), strict=True)}
        with LanSystem(place.lan, library) as system:
            system.start(spaced(len(hosts)), *_MULTICAST)
            system.await_multicast()
            # The first round also pays for memory that the server has never touched.
            system.play(demands)
            theirs = _cost(system, lambda: system.play(demands))
    name = "The server's processor time for signals, 64 clients, 256 readers"
    yield Figure(name, "s/GB", [ours]).beside("an ordered round", [theirs], most=4)


def _cost(system: LanSystem, work: Callable[[], object]) -> float:
    """The server's processor seconds for each GB that it broadcasts meanwhile."""
    # Linux's id for the clock of all that process's threads, which Python has no function to get.
    clock = ~system.processes["server"].pid << 3 | 2
    counter = "codedcast_broadcast_bytes_total"
    sent, spent = system.metric(counter), time.clock_gettime(clock)
    work()
    return 1e9 * (time.clock_gettime(clock) - spent) / (system.metric(counter) - sent)


def _watch_inside() -> None:
    urls, *rest = pickle.load(sys.stdin.buffer)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    for url in urls:
        while url.endswith(f":{GATEWAY_PORT}") and not knows_library(url):
            if time.monotonic() > deadline:
                raise CodedcastError(f"the gateway at {url} does not answer")
            time.sleep(0.1)
    pickle.dump(watch(urls, *rest), sys.stdout.buffer)


if __name__ == "__main__":
    _watch_inside()
