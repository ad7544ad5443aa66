"""The service under load: many callers, many small files, many clients, and syncing requests."""

import asyncio
import filecmp
import json
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from codedcast.errors import CodedcastError
from codedcast.scenario.model import Scenario
from codedcast_client.settings import Settings
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.peers import installed
from codedcast_lab.bench.rig import (
    CODEDCAST,
    MB,
    MIB,
    Rig,
    UnmeasurableError,
    Usage,
    column,
    memory_figures,
    on_disk,
    peak_memory,
    played,
    run,
    scratch,
    timed,
)
from codedcast_lab.emulation import Emulation, prepare, started
from codedcast_lab.loadtest import Traffic, load_emulation
from codedcast_lab.reports.summary import percentiles
from codedcast_server.concurrency.waiting import Notifier
from codedcast_server.metrics import Metrics
from codedcast_server.state.jobs import Job
from codedcast_server.state.ledger import Ledger
from codedcast_server.state.reports import RequestReport
from codedcast_server.state.store import Rows, Store

_FLEET, _IN_A_PROCESS, _FLEET_SECONDS = 1_000, 125, 600


def service(rig: Rig) -> Iterator[Figure]:
    with on_disk(rig.caches(3), 4, rig.size(256 * MIB)) as scenario:
        samples = [_status_p99(scenario, rig.size(300)) for _ in rig.times("Status")]
    yield Figure("Status at p99, during a broadcast", "ms", samples, most=100)

    traffic = Traffic(requests=rig.size(10_000), callers=200, duration=3_600)
    runs = [load_emulation(traffic) for _ in rig.times("Many callers")]
    name = "10,000 requests, 200 callers"
    missing = sum(traffic.requests - each["delivered"] for each in runs)
    yield Figure(f"{name}: lost or wrong, in all", "requests", [missing], most=0)
    yield Figure(f"{name}: throughput", "a second", column(runs, "requests_per_second"))
    latencies = [each["latency"] for each in runs if each["latency"]]
    for rank in ("p50", "p95", "p99"):
        yield Figure(f"{name}: {rank}", "s", column(latencies, rank))
    memories = [each["server_memory_bytes"] for each in runs]
    if not all(memories):
        raise UnmeasurableError("the server's memory is read from Linux's /proc")
    # The first reading is from before the callers had connected.
    late, early = ([memory[index] / MB for memory in memories] for index in (-1, 1))
    ours = Figure(f"{name}: server memory at the end", "MB", late)
    yield ours.beside("after a tenth", early, most=1.1)


def _status_p99(scenario: Scenario, calls: int) -> float:
    """Only answers that show a round under way are counted."""
    waits: list[float] = []
    with played(scenario) as (emulation, _):
        demands = {name: number for number, name in enumerate(emulation.names, 1)}
        while len(waits) < calls:
            seconds, status = timed(emulation.call, "/status")
            if status["round"] is not None:
                waits.append(seconds)
            if status["pending_requests"] <= len(demands):
                emulation.call("/rounds", {"demands": demands})
            time.sleep(0.005)
    ranks = percentiles(waits)
    assert ranks is not None
    return ranks["p99"] * 1000


def small_files(rig: Rig) -> Iterator[Figure]:
    """Both are whole commands. codedcast syncs what it delivers, and `rsync -r` does not."""
    rsync, samples = installed("rsync"), defaultdict(list)
    with on_disk(rig.caches(3), rig.size(2_000), 16 << 10) as scenario, scratch() as folder:
        for number in rig.times("2,000 small files"):
            usage = _get_all(scenario, folder / f"get-{number}")
            samples["ours"].append(usage.seconds)
            requests = json.loads(usage.output)["requests"]
            samples["rounds"].append(len({request["round"] for request in requests}))
            for kind, flags in ("plain", ["-r"]), ("synced", ["-r", "--fsync"]):
                copy = _run_synced(
                    rsync, *flags, f"{scenario.library}/", folder / f"{kind}-{number}"
                )
                samples[kind].append(copy.seconds)
    ours = Figure("get of 2,000 files of 16 KiB", "s", samples["ours"])
    yield Figure(ours.name, "rounds", samples["rounds"], most=10)
    yield ours.beside("rsync -r", samples["plain"], most=5)
    yield ours.beside("rsync -r --fsync", samples["synced"])


def _get_all(scenario: Scenario, out: Path) -> Usage:
    """Get the library to the smallest cache."""
    with Emulation(prepare(scenario, out), open_to_browser=True) as emulation:
        emulation.start()
        emulation.await_placement()
        client, names = emulation.names[0], os.listdir(emulation.library)
        flags = ("--json", "--server", emulation.url, "--client", client)
        usage = _run_synced(*CODEDCAST, "get", "./", *flags)
    if filecmp.cmpfiles(emulation.library, out / client, names, False)[0] != names:
        raise CodedcastError("`get` did not deliver every file right in the benchmark")
    return usage


def _run_synced(*command: object) -> Usage:
    # Otherwise this command would pay for what the one before it left unwritten.
    os.sync()
    return run(*command)


def durability(rig: Rig) -> Iterator[Figure]:
    """The ledger alone, on the temporary folder's disk, so that nothing hides the cost."""
    for callers in (1, 200):
        rates: dict[type[Store], list[float]] = {Store: [], _Unsynced: []}
        for _ in rig.times(f"Syncing requests, {callers} at once"):
            for kind, samples in rates.items():
                with scratch() as folder, closing(kind(folder / "state")) as store:
                    samples.append(asyncio.run(_accept(store, callers, rig.size(2_000))))
        ours = Figure(f"Requests put on the disk, {callers} at once", "a second", rates[Store])
        yield ours.beside("never synced", rates[_Unsynced])


class _Unsynced(Store):
    def save(self, rows: Iterable[Rows], durable: bool) -> None:
        super().save(rows, durable=False)


async def _accept(store: Store, callers: int, requests: int) -> float:
    ledger, unasked = Ledger(store, Notifier(), Metrics()), iter(range(requests))

    async def call() -> None:
        for _ in unasked:
            await ledger.accept(Job(RequestReport, {"client": ["file"]}))

    start = time.perf_counter()
    await asyncio.gather(*(call() for _ in range(callers)))
    return ledger.pending / (time.perf_counter() - start)


def fleet(rig: Rig) -> Iterator[Figure]:
    """A push to every client. All but three join after the placement, and share a few processes."""
    count, seconds, peaks = rig.size(_FLEET), [], []
    order = {"all": True, "files": ["./"], "update": True}
    with on_disk(["0.1"] * 3, files=4, file_size=256 << 10) as scenario:
        for _ in rig.times(f"A push to {count:,} clients"):
            with started(scenario, open_to_browser=True) as emulation:
                _grow(emulation, count)
                spent, report = timed(emulation.call, "/batches", order, _FLEET_SECONDS)
                if not report["ok"] or len(report["clients"]) != count:
                    raise CodedcastError(f"a push to {count:,} clients did not complete")
                seconds.append(spent)
                peaks.append(peak_memory(emulation.crew))
    yield Figure(f"A push of 1 MiB to {_FLEET:,} clients", "s", seconds)
    yield from memory_figures(f"{_FLEET:,} clients", peaks, server=500)


def _grow(emulation: Emulation, count: int) -> None:
    homes = [emulation.crew.folder / f"guest-{n}" for n in range(count - len(emulation.names))]
    guests = [Settings(emulation.address, h.name, "0", h / "cache", h / "out") for h in homes]
    for first in range(0, len(guests), _IN_A_PROCESS):
        emulation.start_clients(guests[first : first + _IN_A_PROCESS])

    def have_joined() -> bool:
        return len(emulation.call("/status")["clients"]) >= count

    emulation.crew.wait_until(have_joined, f"{count:,} clients did not join", _FLEET_SECONDS, 0.5)
