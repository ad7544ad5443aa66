"""However `run` ends, it leaves no process and no temporary file."""

import os
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

from tests.cluster import COMMAND, PATIENCE, environment, eventually

# A half-written file appears with its first stripe, which this link soon brings.
SLOW_LINK = ("--scheme", "none", "--files", "1", "--file-size", "100MiB", "--link-rate", "3MB/s")
SLOW_FILLING = ("--file-size", "1MiB", "--placement-rate", "10kB/s")


class Run:
    """A run that would take long, caught while it delivers or places."""

    def __init__(self, folder, *flags):
        self.temporary, self.out, self.log = folder / "tmp", folder / "out", folder / "log"
        self.temporary.mkdir()
        self.children = []
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*COMMAND, "run", "--out", self.out, *flags],
                env=environment(TMPDIR=self.temporary),
                stderr=log,
                process_group=0,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def reach(self, condition):
        eventually(lambda: condition() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        self.children = psutil.Process(self.process.pid).children(recursive=True)
        assert len(self.children) >= 4 and any(self.temporary.iterdir())

    def reach_delivery(self):
        self.reach(lambda: len(list(self.out.rglob("*.part"))) == 3)

    def child(self, argument):
        return next(child for child in self.children if argument in child.cmdline())

    def leftovers(self):
        files = [*self.temporary.iterdir(), *(p for p in self.out.rglob("*") if p.is_file())]
        for child in self.children:
            with suppress(psutil.NoSuchProcess):
                if child.is_running() and child.status() != psutil.STATUS_ZOMBIE:
                    files.append(child)
        return files


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_run_clears_up_before_it_ends(tmp_path, number, status):
    with Run(tmp_path, *SLOW_LINK) as run:
        run.reach_delivery()
        os.killpg(run.process.pid, number)
        assert run.process.wait(PATIENCE) == status
        assert run.leftovers() == []
        assert "Traceback" not in run.log.read_text()


def test_a_killed_run_is_cleared_up_after(tmp_path):
    with Run(tmp_path, *SLOW_LINK) as run:
        run.reach_delivery()
        run.child("client-1").suspend()
        os.killpg(run.process.pid, signal.SIGKILL)
        eventually(lambda: not run.leftovers(), "the clearing up")


@pytest.mark.parametrize(
    ("flags", "argument", "name"),
    [
        (SLOW_LINK, "client-2", "client-2"),
        (SLOW_FILLING, "client-3", "client-3"),
        (SLOW_LINK, "codedcast_server.main", "the server"),
    ],
)
def test_a_process_that_dies_fails_the_run_by_name(tmp_path, flags, argument, name):
    with Run(tmp_path, *flags) as run:
        if flags == SLOW_LINK:
            run.reach_delivery()
        else:
            run.reach(lambda: "Filling" in run.log.read_text())
        run.child(argument).kill()
        assert run.process.wait(PATIENCE) == 1
        assert run.log.read_text().splitlines()[-1].startswith(f"error: {name} died")
        assert run.leftovers() == []


@pytest.mark.slow
def test_a_client_that_stops_answering_fails_the_run_by_name(tmp_path):
    with Run(tmp_path, *SLOW_LINK, "--file-size", "24MiB") as run:
        run.reach_delivery()
        run.child("client-2").suspend()
        assert run.process.wait(2 * PATIENCE) == 1
        assert "client-2 did not get" in run.log.read_text()
