"""The commands and the core that need no server: starting, planning, proving and bounding."""

import json
import sys
import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

from codedcast.bounds import search, shipped
from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_round
from codedcast.errors import CodedcastError
from codedcast.planning.planner import plan_scheme, required_load
from codedcast.planning.programme.formulation import Problem, formulate
from codedcast.scheme.system import System
from codedcast.verification.verifier import verify
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.rig import (
    CODEDCAST,
    MB,
    MIB,
    Rig,
    UnmeasurableError,
    Usage,
    commas,
    run,
    scratch,
    spaced,
    timed,
)

# Clients, and the seconds that their plan may take.
_PLAN_SECONDS = {3: 1, 8: 5, 10: 30, 64: 30, 256: 90}
# Clients, and the part of one solve of the whole programme for ten that their plan may cost.
_PLAN_SOLVES = {10: 0.42, 64: 0.17, 256: 1}
# Clients, their smallest and largest cache, and the load of grids without the two savings.
_LOADS = (
    (25, "0.2", "0.2", 4),
    (64, "0.05", "0.7", 10),
    (64, "0.05", "0.2", 19),
    (64, "0.25", "0.25", 9),
    (256, "0.05", "0.7", 32.97),
)
# Files, caches, and the bound to reach. The last two are the load in the wedge.
_BOUNDS = (
    (2, "1/2,1/2,1/2", "2/3"),
    (2, "1/3,1/3,1/3,1/3", "1"),
    (3, "4/9,4/9,4/9,4/9", "5/6"),
    (4, "0.24,0.56,0.56", "89/100"),
    (4, "0.24,0.54,0.58", "269/300"),
)
_SEARCH_SECONDS = 30
_SAMPLE = 1000
_SIGNAL = '{"lanes":[{"client":1,"pieces":["a"]}]}'
# The command, and then its own peak. A child's ru_maxrss would include this process's memory.
_WITH_ITS_PEAK = """
import re, sys
from codedcast_cli.main import execute
status = execute(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""


def startup(rig: Rig) -> Iterator[Figure]:
    for argument, most in (("run", 3), ("--help", 0.3)):
        name = f"codedcast {argument}"
        # The first start compiles the sources.
        run(*CODEDCAST, argument)
        seconds = [run(*CODEDCAST, argument).seconds for _ in rig.times(name)]
        yield Figure(name, "s", seconds, most=most)


def _plans(rig: Rig, clients: int) -> list[Usage]:
    caches = commas(f"{k}/{2 * clients}" for k in range(1, clients + 1))
    command = (*CODEDCAST, "plan", "--caches", caches, "--files", clients + 1, "--json")
    return [run(*command) for _ in rig.times(f"Planning, K = {clients}")]


def planning(rig: Rig) -> Iterator[Figure]:
    for clients, most in rig.cases(_PLAN_SECONDS.items()):
        seconds = [usage.seconds for usage in _plans(rig, clients)]
        yield Figure(f"codedcast plan, K = {clients}", "s", seconds, most=most)


def planner(rig: Rig) -> Iterator[Figure]:
    """Its time beside a plain solve, its loads, and what they come to in real bytes."""
    whole, solves = 5 if rig.quick else 10, []
    problem = Problem([k / (2 * whole) for k in range(1, whole + 1)], whole + 1, whole)
    for _ in rig.times("The whole programme"):
        start = time.process_time()
        formulate(problem)[0].solve()
        solves.append(time.process_time() - start)
    for clients, most in [(whole, 1)] if rig.quick else _PLAN_SOLVES.items():
        name = f"codedcast plan with its comparisons, processor time, K = {clients}"
        ours = Figure(name, "s", [usage.processor_seconds for usage in _plans(rig, clients)])
        yield ours.beside("solving the whole programme for ten clients", solves, most=most)

    sizes = [8 * MIB] * 300
    for clients, low, high, most in rig.cases(_LOADS):
        rig.say(f"The load for {clients} clients")
        caches = spaced(clients, low, high)
        what = f"{clients} caches " + (f"of {low}" if low == high else f"from {low} to {high}")
        load = float(required_load(System.of(caches, len(sizes)), "auto"))
        yield Figure(f"Load, {what}", "files", [load], most=most)
        if clients <= 64:
            scheme = plan_scheme(System.for_library(caches, sizes))
            length = plan_round(Layout(scheme, sizes), [[k] for k in range(clients)]).length
            ours = Figure(f"Broadcast of 8 MiB files, {what}", "files", [length / sizes[0]])
            yield ours.beside("the planned load", [float(scheme.load)], most=1.02)


def proofs(rig: Rig) -> Iterator[Figure]:
    """How long a proof takes, and a refusal."""
    if not Path("/proc/self/status").exists():
        raise UnmeasurableError("memory is read from Linux's /proc")
    command = (sys.executable, "-P", "-c", _WITH_ITS_PEAK, "verify")
    four = ("--caches", "0.1,0.2,0.3,0.4", "--files", 5)
    seconds = [run(*command, *four).seconds for _ in rig.times("Proving, K = 4")]
    yield Figure("codedcast verify, K = 4", "s", seconds, most=4)

    clients = 4 if rig.quick else 6
    scheme = plan_scheme(System.of([f"{k}/10" for k in range(1, clients + 1)], clients))

    def prove(demands: int | None) -> float:
        seconds, verdict = timed(verify, scheme, demands=demands)
        if not verdict or verdict.exhaustive != (demands is None):
            raise CodedcastError(f"a proof in the benchmark gave {verdict!r}")
        return seconds

    pairs = [(prove(None), prove(rig.size(_SAMPLE))) for _ in rig.times(f"Proving, K = {clients}")]
    complete, sampled = zip(*pairs, strict=True)
    ours = Figure(f"Proof of every demand, K = {clients}", "s", complete)
    yield ours.beside(f"a sample of {_SAMPLE:,} demands", sampled, most=1)

    signals = 60_000 if rig.quick else 3_200_000
    head = {"version": 1, "files": 1, "caches": [0], "pieces": [{"name": "a", "size": 1}]}
    with scratch() as folder:
        with (path := folder / "scheme.json").open("w") as file:
            file.write(f'{json.dumps(head)[:-1]}, "signals": [')
            file.writelines(f"{_SIGNAL}," for _ in range(signals - 1))
            file.write(_SIGNAL + "]}")
        runs = [run(*command, path, status=2) for _ in rig.times("Refusing a scheme file")]
    name = f"Refusing {signals:,} signals"
    yield Figure(name, "s", [usage.seconds for usage in runs], most=2)
    peaks = [int(usage.output.split()[-1]) * 1024 / MB for usage in runs]
    yield Figure(f"{name}, memory", "MB", peaks, most=300)


def bounds(rig: Rig) -> Iterator[Figure]:
    """How soon a search from nothing reaches known bounds, and what the shipped proofs cost."""
    for files, caches, bound in rig.cases(_BOUNDS):
        system, samples = System.of(caches.split(","), files), []
        name = f"Proving {bound} for N = {files} and the caches {caches}"
        for seed in rig.times(name):
            seconds, proof = timed(
                search.search, system, Fraction(bound), 2 * _SEARCH_SECONDS, seed
            )
            if proof.bound < Fraction(bound) and seconds < 2 * _SEARCH_SECONDS:
                raise CodedcastError(f"a search in the benchmark gave up at {proof!r}")
            samples.append(seconds)
        yield Figure(name, "s", samples, most=_SEARCH_SECONDS)
    samples = []
    for _ in rig.times("Reading the shipped proofs"):
        shipped.read_inequalities.cache_clear()
        reading = map(shipped.read_inequalities, range(1, search.MAX_FILES_AND_CLIENTS))
        samples.append(timed(list, reading)[0])
    yield Figure("Reading all shipped proofs", "s", samples, most=0.5)
