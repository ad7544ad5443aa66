"""Child processes and a temporary folder, none of which outlives this process."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Self, TypeVar

from codedcast.child import Call, packed
from codedcast.errors import CodedcastError, InputError
from codedcast_lab.emulation import janitor

START_SECONDS = 120
_LOG_TAIL = 8192

T = TypeVar("T")


@dataclass(frozen=True)
class Child:
    name: str
    process: "subprocess.Popen[bytes]"
    log: Path

    def run(self, module: str, function: str, *arguments: object) -> None:
        """Give a `codedcast.child` its program. If it has died meanwhile, `check` says why."""
        assert self.process.stdin is not None
        with suppress(BrokenPipeError), self.process.stdin as pipe:
            pipe.write(packed(Call(module, function, arguments, program=True)))


class Crew:
    """`strays` are each a folder, and how the names of half-written files under it start."""

    def __init__(self, strays: Sequence[Path] = ()) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="codedcast-")).absolute()
        self.children: list[Child] = []
        # The user's own CODEDCAST_… settings are for other servers, and are not passed on.
        self.environment = {
            key: value
            for key, value in os.environ.items()
            if not key.startswith("CODEDCAST_") or key == "CODEDCAST_KERNEL"
        }
        self._numbers = count()
        self._strays = [str(path.absolute()) for path in strays]
        ending, self._alive = os.pipe()
        self._janitor = subprocess.Popen(
            [sys.executable, "-IS", janitor.__file__, str(ending), self.folder, *self._strays],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[ending],
            process_group=0,
        )
        os.close(ending)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(
        self,
        name: str,
        command: Sequence[object],
        descriptors: Sequence[int] = (),
        log: Path | None = None,
        environment: Mapping[str, str] | None = None,
    ) -> Child:
        """All that it prints is added to its `log`."""
        log = log or self.folder / f"{next(self._numbers)}.log"
        with log.open("ab") as output:
            process = subprocess.Popen(
                list(map(str, command)),
                env=environment or self.environment,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                pass_fds=[self._alive, *descriptors],
                process_group=self._janitor.pid,
            )
        self.children.append(Child(name, process, log))
        return self.children[-1]

    def kill(self, child: Child) -> None:
        """Without warning, and without `check` taking it for a failure."""
        child.process.kill()
        child.process.wait()
        if child.process.stdin is not None:
            child.process.stdin.close()
        self.children.remove(child)

    def check(self) -> None:
        """Raise, with its name and its last words, if a child has ended."""
        for child in self.children:
            if (status := child.process.poll()) is None:
                continue
            with child.log.open("rb") as log:
                log.seek(max(0, child.log.stat().st_size - _LOG_TAIL))
                last = log.read().decode(errors="replace").strip().rpartition("\n")[2]
            if status < 0:
                raise CodedcastError(f"{child.name} died: {signal.strsignal(-status)}")
            reason = last.removeprefix("error: ") if status else "it was told to stop"
            raise (InputError if status == 2 else CodedcastError)(f"{child.name} ended: {reason}")

    def wait_until(
        self,
        condition: Callable[[], T | None],
        failure: str,
        seconds: float = START_SECONDS,
        pause: float = 0.02,
    ) -> T:
        """Return the condition's first true value. The wait also ends if a child does."""
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            self.check()
            if time.monotonic() > deadline:
                raise CodedcastError(f"{failure} in {seconds:g} s")
            time.sleep(pause)
        return found

    def close(self) -> None:
        """The janitor goes last, so that it can finish this if a second Ctrl-C cuts it short."""
        for child in self.children:
            child.process.kill()
        for child in list(self.children):
            self.kill(child)
        janitor.remove(str(self.folder), self._strays)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._janitor.pid, signal.SIGKILL)
        self._janitor.communicate()
        os.close(self._alive)
