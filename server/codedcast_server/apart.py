"""Run a function in a process of its own, where it can neither stall a delivery nor outlive us.

The child is this module. It reads one pickled call, and writes pickled (kind, value) pairs.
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
from typing import Any

from codedcast.errors import CodedcastError, InputError

_LENGTH = struct.Struct("<Q")


async def call_apart(
    module: str, function: str, *arguments: object, progress: Callable[[str], None]
) -> Any:
    """Call `function(*arguments, progress)`. It is named, so that only the child imports it."""
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert child.stdin is not None and child.stdout is not None
    try:
        child.stdin.write(_packed((module, function, arguments)))
        while True:
            (length,) = _LENGTH.unpack(await child.stdout.readexactly(_LENGTH.size))
            data = await child.stdout.readexactly(length)
            kind, value = await asyncio.to_thread(pickle.loads, data)
            if kind == "result":
                return value
            if kind != "progress":
                raise (InputError if kind == "bad input" else CodedcastError)(value)
            progress(value)
    except asyncio.IncompleteReadError:
        raise CodedcastError(f"the planner ended with status {await child.wait()}") from None
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()


def _packed(value: object) -> bytes:
    data = pickle.dumps(value)
    return _LENGTH.pack(len(data)) + data


def _end_with_parent() -> None:
    os.read(0, 1)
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

    with suppress(EOFError):
        sys.stdin.buffer.read(_LENGTH.size)
        module, function, arguments = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        try:
            work = getattr(import_module(module), function)
            say("result", work(*arguments, lambda message: say("progress", message)))
        except CodedcastError as error:
            say("bad input" if isinstance(error, InputError) else "failure", str(error))


if __name__ == "__main__":
    _answer()
