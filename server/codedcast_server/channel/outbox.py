"""The frames on their way to one client. Senders keep it bounded by waiting for room."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable

from codedcast_server.concurrency.waiting import Pulse

_TIMER_RESOLUTION = 0.001


class Outbox:
    """`size` is the bytes that wait, and `sent` those that the socket has taken."""

    def __init__(self) -> None:
        self.size = 0
        self.sent = 0
        self._frames: deque[tuple[bytes, float]] = deque()
        self._filled = Pulse()
        self._drained = Pulse()
        self._sending_since: float | None = None
        self._sent_at = time.monotonic()

    @property
    def empty_seconds(self) -> float:
        """How long ago the socket took the last frame, if none is left."""
        return 0.0 if self.size else time.monotonic() - self._sent_at

    @property
    def blocked_seconds(self) -> float:
        """How long the socket has refused the frame that is due."""
        return 0.0 if self._sending_since is None else time.monotonic() - self._sending_since

    @property
    def keeps_up(self) -> bool:
        """Whether the client has been given every frame that is due."""
        return self._sending_since is None

    def put(self, frame: bytes, due: float) -> None:
        self._frames.append((frame, due))
        self.size += len(frame)
        self._filled.beat()

    async def until_below(self, size: int, timeout: float | None = None) -> bool:
        return await self._drained.until(lambda: self.size < size, timeout)

    async def drain(self, send: Callable[[bytes], Awaitable[None]]) -> None:
        """Send each frame once it is due, for ever."""
        while True:
            await self._filled.until(lambda: self._frames)
            frame, due = self._frames.popleft()
            while (early := due - time.monotonic()) > 0:
                await asyncio.sleep(max(early, _TIMER_RESOLUTION))
            self._sending_since = time.monotonic()
            await send(frame)
            self._sending_since, self._sent_at = None, time.monotonic()
            self.size -= len(frame)
            self.sent += len(frame)
            self._drained.beat()
