"""Real libraries: what a change costs, and what unequal files, many files and a bucket cost."""

import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from codedcast.demand.catalogue import read_catalogue, write_catalogue
from codedcast.demand.model import Catalogue
from codedcast.demand.scattering import REFILLED
from codedcast.errors import CodedcastError
from codedcast.scenario.model import Scenario, numbered_clients
from codedcast_client.api.status import raise_if_failed
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.peers import BUCKET, Minio, installed
from codedcast_lab.bench.rig import (
    DATA,
    MB,
    MIB,
    Rig,
    UnmeasurableError,
    column,
    memory_figures,
    on_disk,
    peak_memory,
    play,
    played,
    run,
    scratch,
    timed,
)
from codedcast_lab.emulation import Emulation, prepare
from codedcast_lab.emulation.processes import Crew

_CACHES = ("0.1", "0.2", "0.3", "0.4")
# It sorts first, so it is the most wanted.
_CHANGED = "file-0.bin"
_CHANGED_BYTES = 200_000
_ALLOWANCE = 4_000
_POLL_SECONDS = 0.02
_WAIT_SECONDS = 600


def changes(rig: Rig) -> Iterator[Figure]:
    """The allowance must hold whatever the library's size, so there is a small and a large one."""
    for files in rig.cases([200, 20_000]):
        rig.say(f"Changes to {files:,} files")
        with on_disk(_CACHES, files, 10_000) as scenario:
            assert scenario.library is not None
            (scenario.library / _CHANGED).write_bytes(os.urandom(_CHANGED_BYTES))
            refills = REFILLED * (files * 10_000 + _CHANGED_BYTES) < _CHANGED_BYTES
            with played(_by_demand(scenario)) as (emulation, _):
                yield from _changes(emulation, f"of {files:,}", refills)


def _changes(emulation: Emulation, label: str, refills: bool) -> Iterator[Figure]:
    """If removing the file frees so much that a cache `refills`, it may cost that room."""

    def cost(change: Callable[[], object]) -> list[int]:
        before = _received(emulation)
        change()
        emulation.call("/placements", {}, _WAIT_SECONDS)
        return [now - then for now, then in zip(_received(emulation), before, strict=True)]

    def held(name: str) -> float:
        """Each client's share of a file is what a round does not have to send to it alone."""
        rounds = (
            emulation.call("/rounds", {"demands": {client: name}}, _WAIT_SECONDS)
            for client in emulation.names
        )
        return sum(_CHANGED_BYTES - report["broadcast_bytes"] for report in rounds)

    def within_shares(what: str, sent: int, shares: float) -> Figure:
        if not shares:
            raise CodedcastError(f"no cache holds {path.name}, so its change measures nothing")
        allowed = 1.1 * shares + _ALLOWANCE * len(emulation.names)
        ours = Figure(f"{what} file {label}: to the caches", "B", [sent])
        return ours.beside("1.1× their shares, and 4 kB each", [allowed], most=1)

    def written(what: str) -> Figure:
        sent = sum(cost(lambda: path.write_bytes(os.urandom(_CHANGED_BYTES))))
        return within_shares(what, sent, held(path.name))

    def moved(what: str, change: Callable[[], object]) -> Figure:
        name = f"{what} file {label}: most to one cache"
        return Figure(name, "B", [max(cost(change))], most=_ALLOWANCE)

    # It is added under a name that has a weight, or no cache would want it.
    path, renamed = emulation.library / _CHANGED, emulation.library / "renamed"
    yield written("An edited")
    yield moved("A renamed", lambda: path.rename(renamed))
    if refills:
        shares = held(renamed.name)
        yield within_shares("A removed", sum(cost(renamed.unlink)), shares)
    else:
        yield moved("A removed", renamed.unlink)
    yield written("An added")


def _received(emulation: Emulation) -> list[int]:
    """What the system has counted on each client's connection to the server."""
    port = emulation.url.rpartition(":")[2]
    lines = run(installed("ss"), "-tinpHO", "state", "established", f"dport = :{port}").output
    counts = dict(re.findall(r"pid=(\d+),.* bytes_received:(\d+)", lines.decode()))
    pids = [str(child.process.pid) for child in emulation.crew.children[1:]]
    if not counts.keys() >= set(pids):
        raise UnmeasurableError("`ss` does not show the bytes that sockets have received")
    return [int(counts[pid]) for pid in pids]


def unequal(rig: Rig) -> Iterator[Figure]:
    real = read_catalogue(DATA / "packages.csv")
    files = rig.size(len(real.names))
    assert real.weights is not None
    sizes = tuple(map(rig.size, real.sizes[:files]))
    with scratch() as folder:
        scenarios = []
        for number, chosen in enumerate((sizes, (sum(sizes) // files,) * files)):
            path = folder / f"{number}.csv"
            write_catalogue(path, Catalogue(real.names[:files], chosen, real.weights[:files]))
            scenarios.append(Scenario(clients=numbered_clients(_CACHES), catalogue=path))
        pairs = [
            [play(scenario)["placement_seconds"] for scenario in scenarios]
            for _ in rig.times("Placing packages.csv")
        ]
    ours, equal = zip(*pairs, strict=True)
    placing = Figure("Placing packages.csv", "s", ours)
    yield placing.beside("as many bytes in equal files", equal, most=1.5)


def many_files(rig: Rig) -> Iterator[Figure]:
    first, second = (on_disk(_CACHES[:3], rig.size(n), 4096) for n in (100_000, 10_000))
    with first as large, second as small:
        runs = [(_life(large), _life(small)) for _ in rig.times("100,000 files")]
    many, few = zip(*runs, strict=True)
    name, what = "100,000 files", "hashing, planning, placement, a round and an update"
    ours = Figure(f"{name}: {what}", "s", column(many, "seconds"))
    yield ours.beside("10,000 files", column(few, "seconds"), most=11)
    yield Figure(f"{name}: slowest answer of the server meanwhile", "s", column(many, "slowest"))
    yield from memory_figures(name, many, server=400, client=200)


def _life(scenario: Scenario) -> dict[str, float]:
    """Start-up is left out: it is the same for any library, and would flatter the ratio."""
    answers: list[float] = []

    def wait_for(*states: str) -> None:
        while True:
            seconds, status = timed(emulation.call, "/status")
            answers.append(seconds)
            raise_if_failed(status)
            if status["state"] in states:
                return
            time.sleep(_POLL_SECONDS)

    with Emulation(prepare(_by_demand(scenario))) as emulation:
        emulation.start()
        wait_for("planning", "placing", "ready")
        began = time.monotonic()
        answers.clear()
        wait_for("ready")
        if not emulation.play()["ok"]:
            raise CodedcastError("a delivery in the benchmark failed")
        (emulation.library / emulation.setup.catalogue.names[0]).write_bytes(os.urandom(4096))
        emulation.call("/placements", {})
        wait_for("ready")
        seconds = time.monotonic() - began
        return {"seconds": seconds, "slowest": max(answers)} | peak_memory(emulation.crew)


def _by_demand(scenario: Scenario) -> Scenario:
    return replace(scenario, popularity="zipf:0.4", per_round=8)


def bucket(rig: Rig) -> Iterator[Figure]:
    """Delivery from an S3 server on loopback, beside the same files in a folder."""
    size, url = rig.size(128 * MIB), f"s3://{BUCKET}"
    for name, caches in (("one client with no cache", ["0"]), ("K = 3", rig.caches(3))):
        with (
            on_disk(caches, 3, size) as scenario,
            Crew() as crew,
            Emulation(prepare(scenario)) as local,
            Emulation(prepare(scenario)) as remote,
        ):
            minio = Minio(crew)
            minio.admit(remote.crew)
            for path in local.library.iterdir():
                minio.store().put(path.name, path)
            # The first start hashes and places. Each later one begins with nothing in memory.
            _deliver(local, local.library)
            _deliver(remote, url)
            times = rig.times(f"From a bucket, {name}")
            pairs = [(_deliver(local, local.library), _deliver(remote, url)) for _ in times]
        folders, buckets = zip(*pairs, strict=True)
        ours = Figure(f"From a bucket, cold, {name}", "MB/s", column(buckets, "speed"))
        yield ours.beside("a folder", column(folders, "speed"), least=0.5)
        fetched = Figure(f"{ours.name}: fetched", "MB", column(buckets, "fetched"))
        yield fetched.beside("delivered", [3 * size / MB] * rig.repeats, most=1.2)


def _deliver(emulation: Emulation, library: Path | str) -> dict[str, float]:
    """Start it, deliver each of three files once, and stop it. Its state and caches stay."""
    crew, names = emulation.crew, emulation.names
    emulation.start(library=library, state=crew.folder / "state")
    emulation.await_placement()
    demands = {name: [1, 2, 3][k :: len(names)] for k, name in enumerate(names)}
    seconds, report = timed(emulation.call, "/rounds", {"demands": demands}, _WAIT_SECONDS)
    fetched = emulation.remote.metric("codedcast_fetched_bytes_total")
    if not report["ok"] or fetched is None:
        raise CodedcastError("a delivery in the benchmark failed")
    for child in list(crew.children):
        crew.kill(child)
    shutil.rmtree(emulation.out)
    return {"speed": sum(emulation.setup.catalogue.sizes) / MB / seconds, "fetched": fetched / MB}
