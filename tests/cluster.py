"""A real server and real clients, as processes on loopback, for tests to drive."""

import asyncio
import os
import random
import re
import subprocess
import sys
import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from unittest.mock import patch

import httpx
import psutil

from tests.forks import PROGRAMS, Forked

COMMAND = [sys.executable, "-m", "codedcast_cli"]
PATIENCE = 60


def environment(**variables):
    kept = {key: value for key, value in os.environ.items() if not key.startswith("CODEDCAST_")}
    return kept | {key: str(value) for key, value in variables.items()}


def codedcast(*arguments, cwd=None, timeout=120, **variables):
    """Run the command to its end."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=environment(**variables),
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


def eventually(condition, what="the condition", timeout=PATIENCE):
    """The condition's value, once it is true."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{what} did not come to hold"
        time.sleep(0.02)
    return value


async def until(condition):
    """Like `eventually`, but lets the event loop run meanwhile."""
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)


async def looked_at(kind, name, times):
    """Until an attribute of this class's objects has been read so many times from now.

    To show that a loop does nothing, wait with this for its turns. A sleep may end before any.
    """

    def read(self):
        looks.append(self)
        return vars(self)[name] if original is None else original.__get__(self)

    looks, original = [], vars(kind).get(name)
    with patch.object(kind, name, property(read), create=True):
        await until(lambda: len(looks) >= times)


@lru_cache(maxsize=4)
def _random_bytes(seed, size):
    """One test after another asks for the same large files."""
    return random.Random(seed).randbytes(size)


def write_library(folder, sizes, seed=0):
    """Random files. `sizes` maps each name to its size."""
    for name, size in sizes.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(_random_bytes(f"{seed} {name}", size))
    return folder


def metric_in(text, name):
    return float(re.search(rf"^{re.escape(name)} (\S+)$", text, re.M)[1])


class Cluster:
    """The server keeps its port and its state over restarts, and each client its folders."""

    def __init__(self, folder: Path, sizes=None):
        self.folder = folder
        self.library = write_library(folder / "library", sizes or {})
        self.processes = {}
        self.port = 0
        self.url = None
        self.http = None

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        planners = self._children_of("server")
        for name in list(self.processes):
            self.kill(name)
        # A planner would end by itself, but only after its imports.
        for planner in planners:
            with suppress(psutil.NoSuchProcess):
                planner.kill()
        if self.http is not None:
            self.http.close()
        for path in sorted(self.folder.glob("*.log")):
            text = path.read_text()
            if kind is not None:
                print(f"== {path.name}\n{text[-4000:]}")
            else:
                assert "Traceback" not in text, text[text.find("Traceback") :][:4000]

    def spawn(self, name, *arguments, prelude="", **popen):
        """With options for `Popen` it starts afresh, since they may bear on its imports."""
        assert name not in self.processes or self.processes[name].poll() is not None
        arguments = list(map(str, arguments))
        with self._log_path(name).open("ab") as log:
            if arguments[0] in PROGRAMS and not popen:
                self.processes[name] = Forked(arguments, log, environment(), prelude)
            else:
                assert not prelude
                self.processes[name] = subprocess.Popen(
                    [*COMMAND, *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    **{"env": environment(), **popen},
                )
        return self.processes[name]

    def serve(self, clients, *flags, token=None, verify=False, **popen):
        before = len(self.log("server"))
        server = self.spawn(
            "server",
            *("serve", "--library", self.library, "--clients", clients, "--port", self.port),
            *("--state", self.folder / "state", *flags, *(["--token", token] if token else [])),
            **popen,
        )

        def listening():
            assert server.poll() is None, self.log("server")
            return re.search(r"listening url=(\S+:(\d+))", self.log("server")[before:])

        found = eventually(listening, "the server's start")
        self.url, self.port = found[1], int(found[2])
        if self.http is not None:
            self.http.close()
        self.http = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {token}"} if token else {},
            verify=verify,
            timeout=PATIENCE,
            trust_env=False,
        )
        return server

    def client(self, name, cache, *flags, server=None, **popen):
        return self.spawn(
            name,
            *("client", "--server", server or self.url, f"--name={name}", "--cache", cache),
            *("--cache-dir", self.cache_dir(name), "--out", self.out(name), *flags),
            **popen,
        )

    def start(self, caches, *flags, token=None):
        """A server and the clients in `caches`, by name, once all are placed."""
        self.serve(len(caches), *flags, token=token)
        for name, cache in caches.items():
            self.client(name, cache, *(["--token", token] if token else []))
        return self.await_ready()

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def log(self, name):
        path = self._log_path(name)
        return path.read_text() if path.exists() else ""

    def cache_dir(self, name):
        return self.folder / "caches" / name.encode().hex()

    def out(self, name):
        return self.folder / "out" / name.encode().hex()

    def get(self, path, **params):
        return self.http.get(f"/api/v1{path}", params=params).raise_for_status().json()

    def post(self, path, body=None, **params):
        return self.http.post(f"/api/v1{path}", json=body, params=params).raise_for_status().json()

    def status(self):
        return self.get("/status")

    def await_ready(self):
        return eventually(lambda: (status := self.status())["ready"] and status, "readiness")

    def round(self, demands, wait=True):
        return self.post("/rounds", {"demands": demands}, wait=wait)

    def await_round(self, number):
        """Its report, once the late clients have their files too."""

        def settled():
            report = self.get(f"/rounds/{number}")
            over = all(c["state"] in ("idle", "delivered", "failed") for c in report["clients"])
            return over and report["state"] == "done" and report

        return eventually(settled, f"the end of round {number}")

    def metric(self, name):
        return metric_in(self.http.get("/metrics").text, name)

    def assert_delivered(self, demands):
        for name, file in demands.items():
            same = (self.out(name) / file).read_bytes() == (self.library / file).read_bytes()
            assert same, f"{name} has a wrong {file}"

    def _children_of(self, name):
        with suppress(psutil.NoSuchProcess):
            if name in self.processes and self.processes[name].poll() is None:
                return psutil.Process(self.processes[name].pid).children()
        return []

    def _log_path(self, name):
        return self.folder / f"{re.sub(r'[^A-Za-z0-9-]', '_', name)}.log"
