"""Many callers ask one server for files, wait and ask again, and every answer is checked."""

import random
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from codedcast.drafting.offer import silent
from codedcast.errors import CodedcastError
from codedcast.events import Progress
from codedcast.scenario.model import Scenario
from codedcast_client.address import Address
from codedcast_client.api import Document
from codedcast_client.api.calls import Remote, TooManyError
from codedcast_lab.emulation import started
from codedcast_lab.reports.summary import percentiles

MAX_REQUESTS = 1_000_000
MAX_CALLERS = 1_000
# Small files, so that the service is measured and not the coding.
_SMALL_FILES = Scenario(files=8, file_size=64 << 10)
_LONGEST_WAIT = 30.0
_RETRY_SECONDS = 0.25
_ANSWER_SECONDS = 20
_WATCH_SECONDS = 0.1
_MEMORY_STEPS = 10
_PROBLEMS_SHOWN = 10


@dataclass(frozen=True)
class Traffic:
    """None is sent after `duration` seconds, and one that takes `timeout` seconds is lost."""

    requests: int = 1_000
    callers: int = 20
    duration: float = 300.0
    timeout: float = 60.0
    seed: int = 0


@dataclass(frozen=True, slots=True)
class Reply:
    """What the checks need of a request's report."""

    id: int
    client: str
    file: str
    state: str
    ok: bool
    round: int | None
    digest: str | None
    error: str | None
    finished_at: float | None

    @classmethod
    def of(cls, report: Document) -> "Reply":
        return cls(*(report[key] for key in cls.__slots__))


@dataclass(frozen=True, slots=True)
class Outcome:
    """`trouble` says why there is no answer."""

    client: str
    file: str
    seconds: float
    answer: Reply | None
    trouble: str | None = None


@dataclass
class Callers:
    """Each is a thread with a connection of its own."""

    traffic: Traffic
    clients: Sequence[str]
    files: Sequence[str]
    outcomes: list[Outcome] = field(default_factory=list)
    refused: int = 0

    def __post_init__(self) -> None:
        self._random = random.Random(self.traffic.seed)
        self._unsent = self.traffic.requests
        self._end = time.monotonic() + self.traffic.duration
        self._lock = threading.Lock()
        self._running = 0
        self.over = threading.Event()

    def start(self, connect: Callable[[], Remote]) -> None:
        self._running = min(self.traffic.callers, self.traffic.requests)
        for remote in [connect() for _ in range(self._running)]:
            # Ctrl-C must not wait for calls that the server is holding.
            threading.Thread(target=self._call, args=[remote], daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._unsent = 0

    def _call(self, remote: Remote) -> None:
        try:
            while (order := self._draw()) is not None:
                outcome = self._ask(remote, *order)
                self.outcomes.append(outcome)
                if outcome.answer is None:
                    return
        finally:
            remote.close()
            with self._lock:
                self._running -= 1
                if not self._running:
                    self.over.set()

    def _draw(self) -> tuple[str, str] | None:
        with self._lock:
            if not self._unsent or time.monotonic() > self._end:
                return None
            self._unsent -= 1
            return self._random.choice(self.clients), self._random.choice(self.files)

    def _ask(self, remote: Remote, client: str, file: str) -> Outcome:
        began = time.monotonic()
        answer, trouble = None, None
        try:
            answer = self._follow(remote, {"client": client, "file": file}, began)
            if answer is None:
                trouble = f"the server had no room for it within {self.traffic.timeout:g} s"
        except CodedcastError as error:
            trouble = str(error)
        except KeyError as error:
            trouble = f"its report has no {error}"
        return Outcome(client, file, time.monotonic() - began, answer, trouble)

    def _follow(self, remote: Remote, order: Document, began: float) -> Reply | None:
        """A request is sent again only after a 429: after any other failure it may be stored."""
        answer = None
        remote.deadline = deadline = began + self.traffic.timeout
        while (left := deadline - time.monotonic()) > 0:
            call = remote.call if answer is None else remote.insist
            path, body = (
                ("/requests", order) if answer is None else (f"/requests/{answer.id}", None)
            )
            try:
                answer = Reply.of(call(path, body, round(min(left, _LONGEST_WAIT), 3)))
            except TooManyError:
                with self._lock:
                    self.refused += 1
                time.sleep(min(left, _RETRY_SECONDS))
                continue
            if answer.finished_at is not None:
                break
        return answer


@dataclass(frozen=True)
class BadOutcome:
    kind: Literal["lost", "wrong"]
    message: str


def problems(outcomes: Sequence[Outcome], digests: Mapping[str, str]) -> Iterator[BadOutcome]:
    """At most one for each request. `digests` has the hash of every file in the library."""
    seen: set[int] = set()
    latest: dict[str, Reply] = {}
    for outcome in sorted(outcomes, key=lambda outcome: outcome.answer.id if outcome.answer else 0):
        asked, answer = f"{outcome.file} for {outcome.client}", outcome.answer
        if answer is None:
            yield BadOutcome("lost", f"a request ({asked}): {outcome.trouble}")
            continue
        label = f"request {answer.id} ({asked})"
        if answer.id in seen:
            yield BadOutcome("wrong", f"{label} has the id of another")
        elif answer.state != "delivered":
            why = answer.error or f"it is still {answer.state} after {outcome.seconds:.1f} s"
            yield BadOutcome("lost", f"{label}: {why}")
        elif flaw := _flaw(outcome, answer, digests[outcome.file], latest.get(outcome.client)):
            yield BadOutcome("wrong", f"{label} {flaw}")
        else:
            latest[outcome.client] = answer
        seen.add(answer.id)


def _flaw(asked: Outcome, answer: Reply, digest: str, before: Reply | None) -> str | None:
    """Ids rise as requests are accepted, and a round carries one file for each client."""
    if (answer.client, answer.file) != (asked.client, asked.file):
        return f"was answered with {answer.file} for {answer.client}"
    if not answer.ok or answer.round is None or answer.finished_at is None:
        return "is called delivered, but is not ok or has no round or end"
    if answer.digest != digest:
        return f"has the hash {answer.digest}, but the library's file {digest}"
    if before is not None and (
        answer.round <= (before.round or 0) or answer.finished_at < (before.finished_at or 0)
    ):
        return f"was not served after request {before.id}, which that client made earlier"
    return None


def load_emulation(traffic: Traffic, say: Progress = silent) -> Document:
    """Start a server and its clients, and return what `loadtest --json` prints."""
    with started(_SMALL_FILES, say, open_to_browser=True) as emulation:
        return load_server(emulation.address, traffic, say)


def load_server(address: Address, traffic: Traffic, say: Progress = silent) -> Document:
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
        # A server that places newcomers by itself is ready while some of its clients are away.
        clients = [client["name"] for client in status["clients"] if client["placed"]]
        callers = Callers(traffic, clients, list(digests))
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
