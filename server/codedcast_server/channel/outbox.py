"""The frames on their way to one client. Senders keep it bounded by waiting for room."""

import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence

from codedcast.wire.frames import is_continued
from codedcast_server.concurrency.waiting import Notifier

# More than any broadcast queues, so it only stops answers to a client that does not read.
MOST_QUEUED_BYTES = 80 << 20
_TIMER_RESOLUTION = 0.001

# Frames that nothing comes between, and when they are due.
_Entry = tuple[Sequence[bytes], float]


class Outbox:
    """`size` is the bytes that wait, and `sent` those that the socket has taken.

    `on_sent` is told the length of each frame that leaves.
    """

    def __init__(self) -> None:
        self.size = 0
        self.sent = 0
        self.on_sent: Callable[[int], None] = lambda _: None
        self._urgent: deque[_Entry] = deque()
        self._ordinary: deque[_Entry] = deque()
        self._filled = Notifier()
        self._drained = Notifier()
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

    def put(self, frame: bytes, due: float, urgent: bool = False, before: bytes = b"") -> None:
        """An `urgent` frame overtakes ordinary ones. Another may go just `before` it."""
        frames = (before, frame) if before else (frame,)
        (self._urgent if urgent else self._ordinary).append((frames, due))
        self.size += len(before) + len(frame)
        self._filled.notify()

    async def until_below(self, size: int, timeout: float | None = None) -> bool:
        return await self._drained.until(lambda: self.size < size, timeout)

    async def drain(self, send: Callable[[bytes], Awaitable[None]]) -> None:
        """Send each frame once it is due, for ever. Nothing comes between a message's parts."""
        queues = both = [self._urgent, self._ordinary]
        while True:
            queue = await self._next_due(queues)
            frames, _ = queue.popleft()
            for frame in frames:
                self._sending_since = time.monotonic()
                await send(frame)
                self._sending_since, self._sent_at = None, time.monotonic()
                self.size -= len(frame)
                self.sent += len(frame)
                self.on_sent(len(frame))
            self._drained.notify()
            queues = [queue] if is_continued(frames[-1]) else both

    async def _next_due(self, queues: list[deque[_Entry]]) -> deque[_Entry]:
        while True:
            now, soonest, size = time.monotonic(), None, self.size
            for queue in filter(None, queues):
                if (early := queue[0][1] - now) <= 0:
                    return queue
                soonest = min(soonest or early, early)
            wait = soonest and max(soonest, _TIMER_RESOLUTION)
            await self._filled.until(lambda: self.size != size, wait)  # noqa: B023
