"""The multicast channel on a LAN of namespaces, by the counter of the server's interface."""

import filecmp
import os
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from codedcast.errors import CodedcastError
from codedcast.filesystem.library import generate_files, generate_library
from codedcast_client.api import Document
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.lan import Lan
from codedcast_lab.bench.lan_system import LanSystem
from codedcast_lab.bench.peers import Transfer, udpcast, uftp
from codedcast_lab.bench.rig import (
    MB,
    MIB,
    Rig,
    UnmeasurableError,
    column,
    memory_figures,
    peak_memory,
    scratch,
    spaced,
)
from codedcast_lab.emulation.processes import Crew

_FILES = 8
_RATE = 100e6 / 8
_LIMITED = ("--link-rate", "100Mbit/s")
_PEERS = {"uftp": uftp, "udpcast": udpcast}
# By the loss: the most that may leave the server, over the broadcast.
_WIRE_TARGETS = {0: 1.08, 0.01: 1.11, 0.05: 1.18}
_QUEUE_BYTES = 128 << 10
_PUSHED = {"model/weights": 100 * MIB} | {f"model/part-{n}": 16 * MIB for n in range(2)}


def multicast(rig: Rig) -> Iterator[Figure]:
    with _lan(rig, 8, 16 * MIB) as lan:
        lan.server.offload(False)
        yield from _under_loss(rig, lan)
        yield _placement(rig, lan)
        yield from _beside_tcp(rig, lan)
    with _lan(rig, 64, 8 * MIB) as lan:
        yield _crowd(rig, lan)
    with _lan(rig, 8, 64 * MIB) as lan:
        yield from _unlimited(rig, lan)


@contextmanager
def _lan(rig: Rig, hosts: int, file_size: int) -> Iterator[Lan]:
    """With a library that has a file for each of eight hosts."""
    with Lan(2 if rig.quick else hosts) as lan:
        generate_library(lan.folder / "library", _FILES, rig.size(file_size), seed=0)
        os.sync()
        yield lan


def _files(lan: Lan) -> list[Path]:
    return sorted((lan.folder / "library").iterdir())


@contextmanager
def _system(
    lan: Lan, *flags: str, cache: str | None = None, channel: str = "multicast"
) -> Iterator[LanSystem]:
    """Without a `cache` for all, the hosts have uneven ones."""
    caches = [cache or f"{float(share):.3f}" for share in spaced(len(lan.clients))]
    with LanSystem(lan, lan.folder / "library") as system:
        # With fewer cores than hosts, any of them can be the slowest for a while.
        system.start(caches, "--channel", channel, "--patience", "60s", *flags)
        yield system


def _play(system: LanSystem) -> Document:
    """A round's report, with the `wire`: what left the server, over the broadcast."""
    files, hosts = _files(system.lan), system.lan.clients
    report = system.play({host.name: files[k % _FILES].name for k, host in enumerate(hosts)})
    if report["late"] or report["repair_bytes"]:
        raise CodedcastError("a delivery in the benchmark needed private repairs")
    return report | {"wire": report["interface_bytes"] / report["broadcast_bytes"]}


@contextmanager
def _unless_it_fails(rig: Rig, what: str) -> Iterator[None]:
    """A peer that is missing or fails gets a note."""
    try:
        yield
    except UnmeasurableError as error:
        rig.note(f"{what}: {error}")


def _peers(rig: Rig, lan: Lan, size: int, rate: float | None, what: str) -> dict[str, Transfer]:
    """Each sends one file as long as our broadcast."""
    transfers = {}
    with scratch() as folder:
        generate_library(folder, 1, size, seed=1)
        for name, peer in _PEERS.items():
            with _unless_it_fails(rig, what):
                transfers[name] = peer(lan, lan.clients, next(folder.iterdir()), rate)
    return transfers


def _under_loss(rig: Rig, lan: Lan) -> Iterator[Figure]:
    rounds, theirs, deaf, unicast = defaultdict(list), defaultdict(list), [], []
    for _ in rig.times("Multicast at 100 Mbit/s"):
        with _system(lan, *_LIMITED) as system:
            for loss in _WIRE_TARGETS:
                lan.lose(loss)
                rounds[loss].append(report := _play(system))
                size = report["broadcast_bytes"]
                for peer, sent in _peers(rig, lan, size, _RATE, f"At {loss:.0%} loss").items():
                    theirs[loss, peer].append(sent.interface_bytes / size)
            lan.lose(0)
            lan.clients[0].lose(1)
            deaf.append(_play(system)["wire"])
            lan.lose(0)
        with _unless_it_fails(rig, "A file for each host"):
            pairs = zip(lan.clients, _files(lan), strict=False)
            unicast.append(sum(uftp(lan, [h], file, _RATE).interface_bytes for h, file in pairs))
    for loss, most in _WIRE_TARGETS.items():
        wire = column(rounds[loss], "wire")
        yield (ours := Figure(f"Wire over broadcast, {loss:.0%} loss", "×", wire, most=most))
        for peer in _PEERS:
            yield from ours.beside_peer(peer, theirs[loss, peer], most=1 if loss else None)
    yield Figure("Wire over broadcast, one host deaf", "×", deaf, most=2.3)
    ours = Figure("Round at 100 Mbit/s, 1% loss", "s", column(rounds[0.01], "seconds"))
    ideal = [report["broadcast_bytes"] / _RATE for report in rounds[0.01]]
    yield ours.beside("broadcast bytes / rate", ideal, most=1.2)
    ours = Figure("Wire, a file for each host", "B", column(rounds[0], "interface_bytes"))
    yield from ours.beside_peer("uftp", unicast, most=0.45)


def _placement(rig: Rig, lan: Lan) -> Figure:
    """Half of the library at each host, all plain, and no byte of it left out."""
    sent, library = [], sum(file.stat().st_size for file in _files(lan))
    for _ in rig.times("Placement by multicast"):
        before = lan.server.sent_bytes()
        with _system(lan, "--scheme", "man", cache="1/2"):
            sent.append(lan.server.sent_bytes() - before)
    ours = Figure("Wire, placement of plain holdings", "B", sent)
    return ours.beside("the library", [library] * len(sent), most=1.1)


def _beside_tcp(rig: Rig, lan: Lan) -> Iterator[Figure]:
    """With no rate given, through one host's 100 Mbit/s port, which a TCP flow already fills."""
    if shutil.which("iperf3") is None:
        rig.note("Beside a TCP flow: iperf3 is not installed")
        return
    host = lan.clients[-1]
    with _system(lan) as system, Crew() as flow:
        lan.limit(host, _RATE, _QUEUE_BYTES)
        lan.copy_frames(host)
        for where, *role in (host, "-s"), (lan.server, "-c", host.address, "-Ccubic", "-t600"):
            flow.start("iperf3", where.command("iperf3", *role))
            time.sleep(0.5)
        reports = [_play(system) for _ in rig.times("Multicast beside a TCP flow")]
    lan.limit(host, None)
    parts = [1 - report["sent_bytes"] / report["interface_bytes"] for report in reports]
    yield Figure("A TCP flow's part of a link that a round shares", "×", parts, 0.3, 0.7)


def _crowd(rig: Rig, lan: Lan) -> Figure:
    hosts = len(lan.clients)
    rig.say(f"Multicast to {hosts} hosts: starting them")
    with _system(lan, *_LIMITED, cache="0.1") as system:
        lan.server.offload(False)
        lan.lose(0.01)
        wire = [_play(system)["wire"] for _ in rig.times(f"Multicast to {hosts} hosts")]
    return Figure(f"Wire over broadcast, {hosts} hosts, 1% loss", "×", wire, most=1.15)


def _unlimited(rig: Rig, lan: Lan) -> Iterator[Figure]:
    speeds, peaks, name = defaultdict(list), defaultdict(list), "Round by multicast, no link limit"
    for _ in rig.times("Multicast with no link limit"):
        for channel in ("websocket", "multicast"):
            with _system(lan, channel=channel) as system:
                # The first round also pays for memory that a process has never touched.
                _play(system)
                report = _play(system)
                size = report["broadcast_bytes"]
                speeds[channel].append(size / MB / report["seconds"])
                if channel == "multicast":
                    lan.server.offload(False)
                    lan.lose(0.05)
                    _play(system)
                    lan.lose(0)
                    lan.server.offload(True)
                peaks[channel].append(peak_memory(system.crew))
        if seconds := [sent.seconds for sent in _peers(rig, lan, size, None, name).values()]:
            speeds["peer"].append(size / MB / min(seconds))
    ours = Figure(name, "MB/s", speeds["multicast"])
    # Every client decrypts the whole broadcast, and here they all share one machine's cores.
    yield ours.beside("websocket", speeds["websocket"], least=0.5)
    yield from ours.beside_peer("the faster peer", speeds["peer"], least=3)
    for who, most in ("server", 200), ("client", 100):
        (ours,) = memory_figures("multicast at 5% loss", peaks["multicast"], **{who: most})
        yield from (ours, ours.beside("websocket", column(peaks["websocket"], who)))


def push(rig: Rig) -> Iterator[Figure]:
    """One folder to every host: the first push, a repeat, and a small edit.

    Caches are empty, so that coding saves nothing and uftp has the same work.
    """
    first, theirs, again, edited = defaultdict(list), defaultdict(list), [], []
    with Lan(2 if rig.quick else 8) as lan:
        library = lan.folder / "library"
        generate_files(library, list(_PUSHED), list(map(rig.size, _PUSHED.values())), seed=0)
        lan.server.offload(False)
        for _ in rig.times("One folder to every host"):
            with _system(lan, *_LIMITED, cache="0") as system:
                for loss in (0.01, 0):
                    lan.lose(loss)
                    shutil.rmtree(system.folder / "out", ignore_errors=True)
                    first[loss].append(_pushed(system))
                    with _unless_it_fails(rig, f"A push at {loss:.0%} loss"):
                        sent = uftp(lan, lan.clients, library / "model", _RATE)
                        theirs[loss].append(sent.interface_bytes)
                again.append(_pushed(system))
                _edit(system, library / "model/weights")
                edited.append(_pushed(system) / MB)
    for loss in (0, 0.01):
        ours = Figure(f"Wire, one folder to every host, {loss:.0%} loss", "B", first[loss])
        yield from ours.beside_peer("uftp", theirs[loss], most=1)
    ours = Figure("Wire, the same folder again", "B", again)
    yield ours.beside("the first push", first[0], most=0.01)
    yield Figure("Wire, after a 16-byte edit of 100 MiB", "MB", edited, most=1)


def _pushed(system: LanSystem) -> int:
    """What the server's interface sends until every host has the folder."""
    before = system.lan.server.sent_bytes()
    report = system.call("/batches?wait=true", {"all": True, "files": ["model/"], "update": True})
    sent = system.lan.server.sent_bytes() - before
    filecmp.clear_cache()
    for host in system.lan.clients:
        copies = system.folder / "out" / host.name
        if not report.get("ok") or any(
            filecmp.cmpfiles(system.library, copies, _PUSHED, False)[1:]
        ):
            raise CodedcastError(f"a push left {host.name} without its files")
    return sent


def _edit(system: LanSystem, path: Path) -> None:
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 3)
        file.write(os.urandom(16))
    system.call("/placements", {})
    system.await_ready()
