"""One client's connection, and what is known of the client for as long as it lasts."""

from __future__ import annotations

import asyncio
import time
from typing import TYPE_CHECKING, Literal, TypeVar

from codedcast.coding.cache import CacheMap
from codedcast.errors import WireError
from codedcast.wire.frames import control_frames
from codedcast.wire.messages import (
    Audit,
    Close,
    Control,
    End,
    Hello,
    Incoming,
    Placed,
    PlacementEnd,
)
from codedcast_server.channel.outbox import Outbox
from codedcast_server.model.placement import Placement

if TYPE_CHECKING:
    from codedcast_server.channel.broadcast import Seat

_Answer = TypeVar("_Answer")
# Only a `ready` client can be given a seat in a round.
State = Literal["standby", "placing", "blocked", "ready", "receiving", "catching_up"]


class Dismissal(Exception):
    """Ends a connection with one of our close codes."""

    def __init__(self, code: Close, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class Session:
    """`share` and `position` say what the client's cache holds, or will once the outbox is sent."""

    def __init__(self, hello: Hello, delay: float) -> None:
        self.hello = hello
        self.name = hello.name
        self.share = hello.share
        self.position = hello.position
        self.described = hello.described
        self.state: State = "standby"
        self.problem: str | None = None
        self.placement: Placement | None = None
        self.cache: CacheMap | None = None
        self.placed: Placed | None = None
        self.seat: Seat | None = None
        self.outbox = Outbox()
        self.woken = asyncio.Event()
        self.replaced = asyncio.Event()
        self.gone = asyncio.Event()
        self._delay = delay
        self._questioned = False
        self._answers: asyncio.Queue[Incoming] = asyncio.Queue()

    @property
    def unanswered_seconds(self) -> float:
        """How long ago a question left the server, if its answer has not come."""
        return self.outbox.empty_seconds if self._questioned else 0.0

    def tell(self, message: Control) -> None:
        self._questioned = isinstance(message, PlacementEnd | End | Audit)
        for frame in control_frames(message):
            self.outbox.put(frame, time.monotonic() + self._delay)

    def hear(self, message: Incoming) -> None:
        if not self._questioned:
            raise WireError(f"{type(message).__name__} came unasked")
        self._questioned = False
        self._answers.put_nowait(message)

    async def answer(self, kind: type[_Answer]) -> _Answer:
        message = await self._answers.get()
        if not isinstance(message, kind):
            raise WireError(f"{type(message).__name__} came in place of {kind.__name__}")
        return message

    async def ask(self, question: Control, kind: type[_Answer]) -> _Answer:
        self.tell(question)
        return await self.answer(kind)
