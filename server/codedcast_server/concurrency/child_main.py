"""The child process. It reads pickled calls, and writes pickled (kind, value) pairs.

A placement waits for it to start, so it imports little.
"""

import os
import pickle
import signal
import struct
import sys
import threading
from importlib import import_module
from queue import SimpleQueue

from codedcast.errors import CodedcastError, InputError

LENGTH = struct.Struct("<Q")


def packed(value: object) -> bytes:
    data = pickle.dumps(value)
    return LENGTH.pack(len(data)) + data


def _listen(calls: SimpleQueue[bytes]) -> None:
    """The parent's end, however it comes, closes the pipe, and that ends any call at once."""
    pipe = open(os.dup(0), "rb")  # noqa: SIM115
    while len(header := pipe.read(LENGTH.size)) == LENGTH.size:
        (length,) = LENGTH.unpack(header)
        if len(call := pipe.read(length)) == length:
            calls.put(call)
    os._exit(1)


def _answer() -> None:
    # Ctrl-C reaches the whole process group, and the parent decides what follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # An answer to a parent that has died ends it without a word.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.nice(5)
    answers = open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(2, 1)

    def say(kind: str, value: object) -> None:
        answers.write(packed((kind, value)))
        answers.flush()

    calls: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    for module in sys.argv[1:]:
        import_module(module)
    while True:
        module, function, arguments = pickle.loads(calls.get())
        try:
            work = getattr(import_module(module), function)
            say("result", work(*arguments, lambda message: say("progress", message)))
        except CodedcastError as error:
            say("bad input" if isinstance(error, InputError) else "failure", str(error))


if __name__ == "__main__":
    _answer()
