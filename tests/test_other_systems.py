"""The commands, with what Windows lacks hidden. That is no run on Windows, but the nearest here."""

import json
import subprocess
import sys

import pytest

from codedcast_cli.main import COMMANDS
from tests.cluster import Cluster, environment, write_library

# The libraries come first: they choose their Windows code by `sys.platform`, which is still Linux.
_WITHOUT_UNIX = """
import asyncio, contextlib, io, json, multiprocessing, os, shutil, signal, socket, subprocess, sys
import tempfile, numpy, psutil
for name in "fcntl grp pty pwd readline resource syslog termios tty uvloop".split():
    sys.modules[name] = None
for module, names in {
    os: "fork killpg setsid getuid geteuid getpgid nice pread preadv pwrite pwritev fchmod mkfifo "
        "fdatasync sync uname getloadavg sched_getaffinity register_at_fork posix_fallocate "
        "O_DIRECTORY O_NOFOLLOW O_NONBLOCK O_CLOEXEC",
    signal: "SIGHUP SIGKILL SIGPIPE SIGALRM SIGSTOP SIGCHLD pthread_sigmask setitimer",
    socket: "AF_UNIX",
}.items():
    for name in names.split():
        delattr(module, name)
shutil._use_fd_functions = False
import codedcast_lab
from codedcast_cli.main import execute
answers = []
for arguments in json.loads(sys.argv[1]):
    out, err = (io.TextIOWrapper(io.BytesIO(), write_through=True) for _ in range(2))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = execute(arguments)
    answers.append([status, *(stream.buffer.getvalue().decode() for stream in (out, err))])
print(json.dumps(answers))
"""


def without_unix(folder, *commands):
    """Each command's status, output and errors."""
    words = json.dumps([command.split() for command in commands])
    done = subprocess.run(
        [sys.executable, "-c", _WITHOUT_UNIX, words],
        cwd=folder,
        env=environment(),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return dict(zip(commands, json.loads(done.stdout), strict=True))


def test_commands_that_need_no_server_work(tmp_path):
    write_library(tmp_path / "films", {"a": 900, "deep/b": 1000, "c": 950})
    answers = without_unix(
        tmp_path,
        "--help",
        "--version",
        *(f"{command} --help" for command in COMMANDS),
        "plan --caches 0.2,0.5 --files 3 --save scheme.json",
        "plan --caches 0.2,0.5 --library films --popularity zipf:1",
        "verify scheme.json",
        "compose --library films --channel multicast",
    )
    for command, (status, out, err) in answers.items():
        assert status == 0 and out, (command, err)


def test_commands_that_start_a_server_or_a_client_say_why_they_cannot(tmp_path):
    answers = without_unix(
        tmp_path,
        "run",
        "serve --library . --clients 1",
        "client --name a --cache 0 --cache-dir cache --out out",
        "sweep --vary cache=0.2 --measure --out swept",
        "figures",
        "loadtest",
        "bench",
    )
    for command, (status, _, err) in answers.items():
        assert status == 1 and err.count("\n") == 1 and "needs Unix" in err, (command, err)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_sweeps_and_calls_to_a_server_elsewhere_work(tmp_path):
    with Cluster(tmp_path, {"a": 1000, "b": 1000}) as cluster:
        cluster.start({"one": "0.5"})
        calls = (
            f"{words} --server {cluster.url}" for words in ("status", "place", "get --client one a")
        )
        for command, (status, _, err) in without_unix(
            tmp_path, *calls, "sweep --vary cache=0.2,0.4 --out swept"
        ).items():
            assert status == 0, (command, err)
        cluster.assert_delivered({"one": "a"})
    assert list((tmp_path / "swept").glob("*.png"))
