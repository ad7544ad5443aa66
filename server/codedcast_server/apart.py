"""Run functions in a process of their own, where they can neither stall a delivery nor outlive us.

The child is this module. It reads pickled calls, and writes pickled (kind, value) pairs.
"""

import asyncio
import os
import pickle
import signal
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from typing import Any

from codedcast.errors import CodedcastError, InputError

_LENGTH = struct.Struct("<Q")

Progress = Callable[[str], None]


class Apart:
    """A process that stays from one call to the next, with its imports. One call at a time."""

    def __init__(self) -> None:
        self._child: asyncio.subprocess.Process | None = None

    async def call(self, module: str, function: str, *arguments: object, progress: Progress) -> Any:
        """Call `function(*arguments, progress)`. It is named, so that only the child imports it.

        A call that is cancelled ends the process, and the next one starts another.
        """
        try:
            kind, value = await self._exchange(_packed((module, function, arguments)), progress)
        except BaseException:
            await self.close()
            raise
        if kind != "result":
            raise (InputError if kind == "bad input" else CodedcastError)(value)
        return value

    async def close(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()

    async def _exchange(self, call: bytes, progress: Progress) -> tuple[str, Any]:
        if self._child is None or self._child.returncode is not None:
            self._child = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", __name__),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        child = self._child
        assert child.stdin is not None and child.stdout is not None
        # The pipe of a child that has just died is closed, and reading then tells of its death.
        if not child.stdin.is_closing():
            child.stdin.write(call)
        try:
            while True:
                (length,) = _LENGTH.unpack(await child.stdout.readexactly(_LENGTH.size))
                data = await child.stdout.readexactly(length)
                kind, value = await asyncio.to_thread(pickle.loads, data)
                if kind != "progress":
                    return kind, value
                progress(value)
        except asyncio.IncompleteReadError:
            raise CodedcastError(f"the planner ended with status {await child.wait()}") from None


async def call_apart(module: str, function: str, *arguments: object, progress: Progress) -> Any:
    """One call, in a process that ends with it."""
    apart = Apart()
    try:
        return await apart.call(module, function, *arguments, progress=progress)
    finally:
        await apart.close()


def _packed(value: object) -> bytes:
    data = pickle.dumps(value)
    return _LENGTH.pack(len(data)) + data


def _listen(calls: SimpleQueue[bytes]) -> None:
    """The parent's end, however it comes, closes the pipe, and that ends any call at once."""
    pipe = open(os.dup(0), "rb")  # noqa: SIM115
    while len(header := pipe.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(header)
        if len(call := pipe.read(length)) == length:
            calls.put(call)
    os._exit(1)


def _answer() -> None:
    # Ctrl-C reaches the whole process group, and the parent decides what follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(5)
    answers = open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(2, 1)

    def say(kind: str, value: object) -> None:
        answers.write(_packed((kind, value)))
        answers.flush()

    calls: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    while True:
        module, function, arguments = pickle.loads(calls.get())
        try:
            work = getattr(import_module(module), function)
            say("result", work(*arguments, lambda message: say("progress", message)))
        except CodedcastError as error:
            say("bad input" if isinstance(error, InputError) else "failure", str(error))


if __name__ == "__main__":
    _answer()
