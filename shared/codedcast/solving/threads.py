"""Long solves run in worker threads, so that two overlap and the caller still hears Ctrl-C."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Generic, TypeVar, cast

_Result = TypeVar("_Result")
_Other = TypeVar("_Other")
_WORKERS = 2
_thread = threading.local()


class _Job:
    """All the work that one outside call started, however deeply nested. It stops as one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stopped = False
        self._brakes: list[Callable[[], None]] = []

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for brake in self._brakes:
                brake()

    def check(self) -> None:
        if self._stopped:
            raise CancelledError

    @contextmanager
    def braking(self, brake: Callable[[], None]) -> Iterator[None]:
        with self._lock:
            self.check()
            self._brakes.append(brake)
        try:
            yield
        finally:
            with self._lock:
                self._brakes.remove(brake)
        self.check()


def together(
    tasks: Sequence[Callable[[], _Result]], done: Callable[[int], None] | None = None
) -> list[_Result]:
    """The tasks' results in their order. `done` is told how many have finished.

    If a task fails or the caller is interrupted, the others are stopped before this returns.
    """
    outer: _Job | None = getattr(_thread, "job", None)
    job = outer or _Job()

    def work(task: Callable[[], _Result]) -> _Result:
        _thread.job = job
        job.check()
        return task()

    with ThreadPoolExecutor(_WORKERS, "planner") as pool:
        try:
            futures = [pool.submit(work, task) for task in tasks]
            for count, future in enumerate(as_completed(futures), 1):
                # A task that was only stopped must not hide the failure that stopped it.
                if not isinstance(future.exception(), CancelledError):
                    future.result()
                    if done:
                        done(count)
            return [future.result() for future in futures]
        except BaseException:
            job.stop()
            raise


def both(first: Callable[[], _Result], second: Callable[[], _Other]) -> tuple[_Result, _Other]:
    """`together` for two tasks whose results differ in type."""
    one, other = together([first, second])
    return cast(_Result, one), cast(_Other, other)


def checkpoint() -> None:
    """Give up if this thread's job was stopped. Long loops call it: a worker hears no Ctrl-C."""
    if job := getattr(_thread, "job", None):
        job.check()


def stoppable(run: Callable[[], object], brake: Callable[[], None]) -> None:
    """Call `run`, which is deaf to signals. `brake` makes it return early, from another thread."""
    job: _Job | None = getattr(_thread, "job", None)
    if job is None:
        together([lambda: stoppable(run, brake)])
    else:
        with job.braking(brake):
            run()


class Memo(Generic[_Result]):
    """The latest results by their keys. Threads that want the same one compute it once."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = threading.Lock()
        self._slots: dict[object, tuple[threading.Lock, list[_Result]]] = {}

    def get(self, key: object, compute: Callable[[], _Result]) -> _Result:
        with self._lock:
            slot = self._slots.pop(key, (threading.Lock(), []))
            lock, found = self._slots[key] = slot
            if len(self._slots) > self._size:
                del self._slots[next(iter(self._slots))]
        with lock:
            if not found:
                found.append(compute())
            return found[0]
