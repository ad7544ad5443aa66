"""Rounds on loopback.

On a limited link, fewer bytes should be less time and nothing else should matter. With no limit,
coding should cost little beside moving the bytes.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from codedcast.planning.links import Links
from codedcast.scenario.model import Scenario
from codedcast.scheme.system import System
from codedcast.values.units import parse_rates
from codedcast_lab.bench.bare import by_tcp, by_websocket
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.rig import (
    MB,
    MIB,
    Rig,
    column,
    memory_figures,
    on_disk,
    peak_memory,
    play,
    played,
)
from codedcast_lab.emulation import started

_RATE = 200e6 / 8
# For so many clients, their links in Mbit/s.
_UNEQUAL = {3: (50, 100, 200), 8: (100, 400, 200, 100, 800, 200, 400, 100)}


def link(rig: Rig) -> Iterator[Figure]:
    for clients in (3, 8):
        rounds = defaultdict(list)
        with on_disk(rig.caches(clients), clients + 1, rig.size(32 * MIB)) as scenario:
            for _ in rig.times(f"A limited link, K = {clients}"):
                for scheme in ("auto", "uncoded", "local", "none"):
                    rounds[scheme].append(play(scenario, link_rate=_RATE, scheme=scheme))
        best = rounds.pop("auto")
        ours = Figure(f"Round at 200 Mbit/s, K = {clients}", "s", column(best, "seconds"))
        ideal = [each["broadcast_bytes"] / _RATE for each in best]
        yield ours.beside("broadcast bytes / rate", ideal, most=1.05)
        for scheme, others in rounds.items():
            ours = Figure(f"The same by {scheme}, K = {clients}", "s", column(others, "seconds"))
            pairs = zip(best, others, strict=True)
            ideal = [b["seconds"] * o["planned_load"] / b["planned_load"] for b, o in pairs]
            yield ours.beside("auto's time × the ratio of the loads", ideal, 0.95, 1.05)


def unequal_links(rig: Rig) -> Iterator[Figure]:
    for clients, links in _UNEQUAL.items():
        caches = rig.caches(clients)
        rates = parse_rates([f"{mbit}Mbit" for mbit in links[: len(caches)]], "rates")
        files, size = len(caches) + 1, rig.size(32 * MIB)
        system = System.for_library(caches, [size] * files)
        planned = float(Links.of(system, rates, None).plan("auto").delivery_time or 0)
        with on_disk(caches, files, size) as scenario:
            times = rig.times(f"Unequal links, K = {clients}")
            seconds = [play(scenario, rates=rates)["seconds"] for _ in times]
        name = f"Round on links of {min(links)} to {max(links)} Mbit/s, K = {clients}"
        ours = Figure(name, "s", seconds)
        yield ours.beside("the plan's delivery time", [planned] * rig.repeats, 0.95, 1.05)


def overhead(rig: Rig) -> Iterator[Figure]:
    for clients in (3, 10):
        with on_disk(rig.caches(clients), clients + 1, rig.size(8 * MIB)) as scenario:
            rounds = [play(scenario) for _ in rig.times(f"Wire bytes, K = {clients}")]
        worst = [max(each["clients"], key=lambda c: int(c["wire_bytes"])) for each in rounds]
        ours = Figure(f"Wire bytes, 8 MiB files, K = {clients}", "B", column(worst, "wire_bytes"))
        yield ours.beside("payload", column(worst, "received_bytes"), most=1.005)


def throughput(rig: Rig) -> Iterator[Figure]:
    size = rig.size(256 * MIB)
    for clients in (3, 10):
        caches, speeds = rig.caches(clients), defaultdict(list)
        with on_disk(caches, clients + 1, size) as scenario:
            for _ in rig.times(f"No link limit, K = {clients}"):
                report = play(scenario, scheme="paper")
                sent = report["broadcast_bytes"]
                sizes, files = [sent] * len(caches), [size] * len(caches)
                speeds["round"].append(sent / MB / report["seconds"])
                speeds["tcp"].append(sent / MB / by_tcp(sizes))
                speeds["synced"].append(sent / MB / by_websocket(sizes, files, sync=True))
                speeds["written"].append(sent / MB / by_websocket(sizes, files))
        ours = Figure(f"Round, 256 MiB files, K = {clients}", "MB/s", speeds["round"])
        yield ours.beside("websocket, writing", speeds["synced"], least=0.8)
        yield ours.beside("the same, never syncing", speeds["written"])
        yield ours.beside("raw TCP, discarding", speeds["tcp"])


def placement(rig: Rig) -> Iterator[Figure]:
    speeds, bare = [], []
    with on_disk(rig.caches(10), 11, rig.size(256 * MIB)) as scenario:
        for _ in rig.times("Placement with no link limit"):
            with started(replace(scenario, scheme="paper")) as emulation:
                result = emulation.play(rounds=())
            caches = [client["cache_bytes"] for client in result["clients"]]
            speeds.append(sum(caches) / MB / result["placement_seconds"])
            bare.append(sum(caches) / MB / by_websocket(caches, caches))
    ours = Figure("Placement, K = 10, N = 11", "MB/s", speeds)
    yield ours.beside("websocket, writing", bare, least=0.8)


def memory(rig: Rig) -> Iterator[Figure]:
    peaks = defaultdict(list)
    for label, size in ("100 MiB", 100 * MIB), ("1 GiB", 1024 * MIB):
        with on_disk(rig.caches(3), 4, rig.size(size)) as scenario:
            for _ in rig.times(f"Memory, files of {label}"):
                with played(scenario) as (emulation, _result):
                    peaks[f"{label} files"].append(peak_memory(emulation.crew))
    figures = (memory_figures(what, each, server=200, client=100) for what, each in peaks.items())
    for small, large in zip(*figures, strict=True):
        yield from (small, large, large.beside("100 MiB files", small.samples, 0.9, 1.1))


def scaling(rig: Rig) -> Iterator[Figure]:
    def seconds(scenario: Scenario) -> float:
        """Start-up is left out: it is the same for both, and would flatter the ratio."""
        result = play(scenario)
        return float(result["placement_seconds"] + result["seconds"])

    for name, baseline, *libraries in (
        ("Files of 320 MiB", "files of 32 MiB", (4, 320 * MIB), (4, 32 * MIB)),
        ("10,000 files", "1,000 files", (rig.size(10_000), 64 << 10), (rig.size(1_000), 64 << 10)),
    ):
        first, second = (on_disk(rig.caches(3), n, rig.size(size)) for n, size in libraries)
        with first as large, second as small:
            slow, fast = zip(
                *((seconds(large), seconds(small)) for _ in rig.times(name)), strict=True
            )
        yield Figure(f"{name}: placement and a round", "s", slow).beside(baseline, fast, most=11)
