"""Ways to wait: for a condition, for the first of several things, and for work in a thread."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

_Item = TypeVar("_Item")
# More threads would spend their time passing the GIL round.
_MAKER = ThreadPoolExecutor(1, "encoder")


class Notifier:
    """Whoever changes something calls `notify`, and every waiter looks at its condition again."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def notify(self) -> None:
        self._event.set()
        self._event.clear()

    async def wait(self) -> None:
        await self._event.wait()

    async def until(self, condition: Callable[[], object], timeout: float | None = None) -> bool:
        """Say whether the condition came to hold in time."""
        if not condition():
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    while not condition():
                        await self._event.wait()
        return bool(condition())


async def first_of(*outcomes: Awaitable[object], timeout: float | None = None) -> None:
    """Wait until one ends, and raise its error if it has one. The others are cancelled."""
    tasks = [asyncio.ensure_future(outcome) for outcome in outcomes]
    try:
        done, _ = await asyncio.wait(tasks, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    for task in done:
        task.result()


async def one_ahead(items: Iterator[_Item]) -> AsyncGenerator[_Item, None]:
    """The items, each made in a thread while the one before it is being used. None may be None."""
    loop = asyncio.get_running_loop()
    coming = loop.run_in_executor(_MAKER, next, items, None)
    try:
        while (item := await coming) is not None:
            coming = loop.run_in_executor(_MAKER, next, items, None)
            yield item
    finally:
        if not coming.cancel() and not coming.cancelled():
            coming.exception()
