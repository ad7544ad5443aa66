"""One job at a time in a process apart, with bounds on the queue, the time and what is kept."""

import asyncio
import time
from collections.abc import Hashable

from codedcast.errors import CodedcastError, InputError
from codedcast_server.concurrency.child_process import ChildProcess
from codedcast_server.errors import BusyError

MOST_CALLERS = 4
_JOBS = "codedcast_server.dashboard.jobs"
# Starting the process takes many times as long as a small plan, so it stays while it is in use.
_WARM_SECONDS = 60
_KEPT_BYTES = 16 << 20
_KEPT_ANSWERS = 256


class Worker:
    """Calls one function of `jobs`. `seconds` is for a caller's wait and its job together."""

    def __init__(self, function: str, seconds: float) -> None:
        self._function = function
        self._seconds = seconds
        self._turn = asyncio.Lock()
        self._callers = 0
        self._child = ChildProcess(_JOBS)
        self._keeper: asyncio.Task[None] | None = None
        self._used = 0.0
        self._answers: dict[Hashable, bytes] = {}

    async def answer(self, key: Hashable, *arguments: object) -> bytes:
        """Calls with the same `key` have the same answer."""
        if key in self._answers:
            return self._keep(key, self._answers.pop(key))
        if self._callers >= MOST_CALLERS:
            raise BusyError(f"the limit of {MOST_CALLERS} drawings under way is reached")
        self._callers += 1
        self._keeper = self._keeper or asyncio.create_task(self._keep_warm())
        try:
            async with asyncio.timeout(self._seconds), self._turn:
                return self._keep(key, self._answers.pop(key, b"") or await self._call(arguments))
        except TimeoutError:
            raise BusyError(
                f"the limit of {self._seconds:g} s for a drawing is reached: "
                "try fewer clients, or use `codedcast plan`"
            ) from None
        finally:
            self._callers -= 1
            self._used = time.monotonic()

    async def _call(self, arguments: tuple[object, ...]) -> bytes:
        try:
            answer: bytes = await self._child.call(self._function, *arguments)
        except InputError:
            raise
        except (CodedcastError, OSError) as error:
            raise BusyError(f"the drawing could not be made: {error}") from None
        return answer

    async def _keep_warm(self) -> None:
        try:
            while self._callers or time.monotonic() - self._used < _WARM_SECONDS:
                await asyncio.sleep(_WARM_SECONDS / 4)
        finally:
            self._keeper = None
            await self._child.aclose()

    def _keep(self, key: Hashable, answer: bytes) -> bytes:
        kept = self._answers
        kept[key] = answer
        while len(kept) > _KEPT_ANSWERS or sum(map(len, kept.values())) > _KEPT_BYTES:
            del kept[next(iter(kept))]
        return answer
