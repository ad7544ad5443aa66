"""What every part measures with: its sizes and libraries, a played system, and the meters."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, TypeVar

from codedcast.errors import CodedcastError
from codedcast.events import Progress
from codedcast.filesystem.library import generate_library
from codedcast.scenario.model import Scenario, numbered_clients
from codedcast_client.api import Document
from codedcast_lab.bench.figure import Figure
from codedcast_lab.emulation import Emulation, started
from codedcast_lab.emulation.processes import Crew
from codedcast_lab.emulation.setup import DEMO_CACHES

MIB = 1 << 20
MB = 1e6
DATA = Path(__file__).with_name("data")
CODEDCAST = (sys.executable, "-P", "-m", "codedcast_cli")
_QUICK_SHRINK = 64
_QUICK_CLIENTS = 4

T = TypeVar("T")


class UnmeasurableError(CodedcastError):
    """This machine lacks something that a measurement needs."""


@dataclass(frozen=True)
class Rig:
    """A `quick` run only shows that the benchmark works, on sizes too small to judge by."""

    repeats: int
    quick: bool
    say: Progress
    note: Callable[[str], None]

    def size(self, full: int) -> int:
        return max(1, full // _QUICK_SHRINK) if self.quick else full

    def cases(self, every: Iterable[T]) -> list[T]:
        return list(every)[: 1 if self.quick else None]

    def caches(self, clients: int) -> list[str]:
        """Beyond the demo's three, the paper's second figure: 0.1, and each 0.7 of the next."""
        if clients == 3:
            return DEMO_CACHES.split(",")
        count = min(clients, _QUICK_CLIENTS) if self.quick else clients
        return [str(Fraction(1, 10) * Fraction(7, 10) ** k) for k in reversed(range(count))]

    def times(self, what: str) -> Iterator[int]:
        for number in range(1, self.repeats + 1):
            self.say(f"{what}: {number} of {self.repeats}")
            yield number


def spaced(clients: int, low: str = "0.05", high: str = "0.4") -> list[Fraction]:
    step = (Fraction(high) - Fraction(low)) / (clients - 1)
    return [Fraction(low) + step * k for k in range(clients)]


def commas(caches: Iterable[object]) -> str:
    return ",".join(map(str, caches))


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder that goes even if this process is killed, as it may hold gigabytes."""
    with Crew() as crew:
        yield crew.folder


@contextmanager
def on_disk(caches: Sequence[str], files: int, file_size: int) -> Iterator[Scenario]:
    """A scenario whose library is made once, and serves every repeat."""
    with scratch() as folder:
        generate_library(folder / "library", files, file_size, seed=0)
        # Otherwise the system would write the library out during the first measurement.
        os.sync()
        if shutil.disk_usage(folder).free < 2 * files * file_size:
            raise UnmeasurableError(f"{folder.parent} has too little room")
        yield Scenario(clients=numbered_clients(caches), library=folder / "library")


@contextmanager
def played(scenario: Scenario, **changes: Any) -> Iterator[tuple[Emulation, Document]]:
    """A system that has played its rounds and is still up. A disturbed round is no measurement."""
    with started(replace(scenario, **changes)) as emulation:
        result = emulation.play()
        if not result["ok"] or any(r["repair_bytes"] or r["late"] for r in result["rounds"]):
            raise CodedcastError("a delivery in the benchmark failed or needed repairs")
        yield emulation, result


def play(scenario: Scenario, **changes: Any) -> Document:
    """The run's result, with its first round's report laid over it."""
    with played(scenario, **changes) as (_, result):
        return {**result, **result["rounds"][0]}


def column(runs: Iterable[Mapping[str, float]], key: str) -> list[float]:
    return [each[key] for each in runs]


def timed(work: Callable[..., T], *arguments: object, **keywords: object) -> tuple[float, T]:
    start = time.perf_counter()
    result = work(*arguments, **keywords)
    return time.perf_counter() - start, result


@dataclass(frozen=True)
class Usage:
    """Of a whole command. `memory` is its peak in MB, which is at least this process's own."""

    seconds: float
    processor_seconds: float
    memory: float
    output: bytes


def run(*command: object, stdin: bytes = b"", status: int = 0) -> Usage:
    with TemporaryFile() as given, TemporaryFile() as output, TemporaryFile() as errors:
        given.write(stdin)
        given.seek(0)
        start, words = time.perf_counter(), list(map(str, command))
        with subprocess.Popen(words, stdin=given, stdout=output, stderr=errors) as process:
            _, ending, used = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(ending)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if process.returncode != status:
            last = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise CodedcastError(f"a command failed in the benchmark: {last}")
        memory = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / MB
        return Usage(seconds, used.ru_utime + used.ru_stime, memory, output.read())


def peak_memory(crew: Crew) -> dict[str, float]:
    """In MB: of the `server`, which is the first child, and of the `client` that needs most."""

    def peak(process: int) -> float:
        try:
            status = Path(f"/proc/{process}/status").read_text()
        except OSError:
            raise UnmeasurableError("memory is read from Linux's /proc") from None
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / MB

    server, *clients = (peak(child.process.pid) for child in crew.children)
    return {"server": server, "client": max(clients)}


def memory_figures(
    what: str, peaks: Sequence[Mapping[str, float]], **most: float
) -> Iterator[Figure]:
    """`most` has the targets, for the `server` or the `client`."""
    for who, limit in most.items():
        yield Figure(f"Peak memory, {who}, {what}", "MB", column(peaks, who), most=limit)
