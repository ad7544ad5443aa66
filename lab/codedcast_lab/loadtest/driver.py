"""Run a load test, watch the server meanwhile, and sum up."""

import math
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial

from codedcast.errors import CodedcastError
from codedcast.events import Progress
from codedcast.scenario.model import Scenario
from codedcast_client.address import Address
from codedcast_client.api import Document
from codedcast_client.api.calls import Remote
from codedcast_lab.emulation import started
from codedcast_lab.loadtest.callers import Callers, Traffic
from codedcast_lab.loadtest.checks import problems

# Small files, so that the service is measured and not the coding.
_SMALL_FILES = Scenario(files=8, file_size=64 << 10)
_ANSWER_SECONDS = 20
_WATCH_SECONDS = 0.1
_MEMORY_STEPS = 10
_PROBLEMS_SHOWN = 10


def load_emulation(traffic: Traffic, say: Progress = lambda _: None) -> Document:
    """Start a server and its clients, and return what `loadtest --json` prints."""
    with started(_SMALL_FILES, say, open_to_browser=True) as emulation:
        return load_server(emulation.address, traffic, say)


def load_server(address: Address, traffic: Traffic, say: Progress = lambda _: None) -> Document:
    """The same for a server that runs already. Its clients really receive the files."""
    connect = partial(Remote, address, address.tls(), _ANSWER_SECONDS)
    with closing(connect()) as remote:
        status = remote.call("/status")
        if not status["ready"]:
            raise CodedcastError(
                f"the server at {remote.url} is not ready ({status['state']}): "
                "`codedcast status` shows what it waits for"
            )
        digests = {file["name"]: file["digest"] for file in remote.call("/files")["files"]}
        watch = _Watch(remote)
        watch.note_memory()
        callers = Callers(traffic, status["placement"]["clients"], list(digests))
        began, cpu = time.monotonic(), time.process_time()
        try:
            callers.start(connect)
            while not callers.over.wait(_WATCH_SECONDS):
                done = len(callers.outcomes)
                say(f"Asking: {done:,} of {traffic.requests:,} requests")
                watch.look(done / traffic.requests)
        finally:
            callers.stop()
        seconds, cpu = time.monotonic() - began, time.process_time() - cpu
        watch.note_memory()

    found = list(problems(callers.outcomes, digests))
    sent = len(callers.outcomes)
    return {
        "ok": sent > 0 and not found,
        "requests": traffic.requests,
        "callers": min(traffic.callers, traffic.requests),
        "sent": sent,
        "delivered": sent - len(found),
        "lost": sum(problem.kind == "lost" for problem in found),
        "wrong": sum(problem.kind == "wrong" for problem in found),
        "refused": callers.refused,
        "problems": [f"{problem.kind}: {problem.message}" for problem in found[:_PROBLEMS_SHOWN]],
        "seconds": seconds,
        "requests_per_second": (sent - len(found)) / seconds,
        "latency": percentiles(
            [o.seconds for o in callers.outcomes if o.answer and o.answer.state == "delivered"]
        ),
        "status_latency": percentiles(watch.status_seconds),
        "server_memory_bytes": watch.memory,
        "cpu_share": cpu / seconds,
    }


def percentiles(seconds: Sequence[float]) -> dict[str, float] | None:
    """By nearest rank, so each figure is a time that was measured."""
    if not (ranked := sorted(seconds)):
        return None
    shares = {"p50": 50, "p95": 95, "p99": 99, "max": 100}
    return {key: ranked[math.ceil(len(ranked) * n / 100) - 1] for key, n in shares.items()}


class _Watch:
    """A server that stops answering shows in the callers' results, so failures are passed over."""

    def __init__(self, remote: Remote) -> None:
        self._remote = remote
        self._step = 0
        self.status_seconds: list[float] = []
        self.memory: list[int] = []

    def look(self, share_done: float) -> None:
        with suppress(CodedcastError):
            began = time.monotonic()
            self._remote.call("/status")
            self.status_seconds.append(time.monotonic() - began)
        if self._step < (step := int(share_done * _MEMORY_STEPS)) < _MEMORY_STEPS:
            self._step = step
            self.note_memory()

    def note_memory(self) -> None:
        with suppress(CodedcastError):
            if (resident := self._remote.metric("process_resident_memory_bytes")) is not None:
                self.memory.append(int(resident))
