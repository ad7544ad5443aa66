"""Clears up after a parent that was killed. It is run as a script, so it starts in no time.

It leads the process group of the parent's children. Its standard input ends when the parent dies,
and the descriptor in its first argument ends when the last of the children has. The other
arguments are the temporary folder, and `Crew`'s strays.
"""

import os
import signal
import sys
from collections.abc import Iterable


def remove(folder: str, strays: Iterable[str]) -> None:
    import shutil
    from contextlib import suppress

    shutil.rmtree(folder, ignore_errors=True)
    for top, prefix in map(os.path.split, strays):
        for place, _, names in os.walk(top):
            for name in names:
                if name.startswith(prefix):
                    with suppress(OSError):
                        os.unlink(os.path.join(place, name))


def _watch(children: int, folder: str, files: list[str]) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    os.read(0, 1)
    group = os.getpid()
    if os.fork() != 0:
        signal.pause()
    os.setpgid(0, 0)
    os.killpg(group, signal.SIGKILL)
    os.read(children, 1)
    remove(folder, files)


if __name__ == "__main__":
    _watch(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
