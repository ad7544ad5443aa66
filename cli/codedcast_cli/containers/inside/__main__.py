"""A container's first process: `server`, `client` or `demo`, with its arguments."""

import os
import signal
import sys
from importlib import import_module

# The first process ignores a signal that it has no handler for, and would be killed in the end.
# Until the server or the client sets its own handlers, there is nothing to finish.
for number in (signal.SIGTERM, signal.SIGINT):
    signal.signal(number, lambda *_: os._exit(0))


def main(program: str, *arguments: str) -> int:
    from codedcast.errors import CodedcastError, InputError
    from codedcast_cli.output import note

    try:
        return int(import_module(f"codedcast_cli.containers.inside.{program}").main(arguments))
    except (CodedcastError, OSError) as error:
        note(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1


sys.exit(main(*sys.argv[1:]))
