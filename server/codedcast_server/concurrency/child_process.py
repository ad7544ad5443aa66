"""Run functions in another process, where they can neither stall a delivery nor outlive us."""

import asyncio
import os
import pickle
from contextlib import suppress
from typing import Any

from codedcast.child import LENGTH, Call, command, packed
from codedcast.errors import CodedcastError, InputError
from codedcast.events import Progress


class ChildProcess:
    """Calls the functions of `module`, one at a time. It stays from one call to the next."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._child: asyncio.subprocess.Process | None = None

    async def call(
        self, function: str, *arguments: object, progress: Progress = lambda _: None
    ) -> Any:
        """Call `function(*arguments, progress)`.

        A call that is cancelled ends the process, and the next one starts another.
        """
        try:
            kind, value = await self._exchange(Call(self._module, function, arguments), progress)
        except BaseException:
            await self.aclose()
            raise
        if kind != "result":
            raise (InputError if kind == "bad input" else CodedcastError)(value)
        return value

    async def aclose(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()

    async def start(self) -> asyncio.subprocess.Process:
        """A call does this by itself. Doing it sooner has the module imported by then."""
        if self._child is None or self._child.returncode is not None:
            self._child = await asyncio.create_subprocess_exec(
                *command(self._module),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        return self._child

    async def _exchange(self, call: Call, progress: Progress) -> tuple[str, Any]:
        child = await self.start()
        assert child.stdin is not None and child.stdout is not None
        # The pipe of a child that has just died is closed, and reading then tells of its death.
        if not child.stdin.is_closing():
            child.stdin.write(packed(call))
        try:
            while True:
                (length,) = LENGTH.unpack(await child.stdout.readexactly(LENGTH.size))
                data = await child.stdout.readexactly(length)
                kind, value = await asyncio.to_thread(pickle.loads, data)
                if kind != "progress":
                    return kind, value
                progress(value)
        except asyncio.IncompleteReadError:
            raise CodedcastError(f"the planner ended with status {await child.wait()}") from None
