"""A server, or some clients, as a child process. Standard input brings the pickled call.

The first argument is the module of the program, which loads while the parent still works out the
settings. The others only name the process for `ps`. This module lies outside `emulation`, whose
imports a child does not need.
"""

import pickle
import socket
import sys
from importlib import import_module

from codedcast import events
from codedcast.errors import CodedcastError, InputError
from codedcast.memory import uncollected


def _main(module: str) -> int:
    with uncollected(for_good=True):
        program = import_module(module)
    function, settings, *descriptors = pickle.load(sys.stdin.buffer)
    events.log_to_stderr()
    try:
        getattr(program, function)(settings, *(socket.socket(fileno=fd) for fd in descriptors))
    except (CodedcastError, OSError) as error:
        sys.stderr.write(f"error: {error}\n")
        return 2 if isinstance(error, InputError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(_main(sys.argv[1]))
