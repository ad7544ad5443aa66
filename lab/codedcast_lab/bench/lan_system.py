"""A server and its clients on a LAN of namespaces, as the programs that a user would start."""

import filecmp
import json
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from codedcast.errors import CodedcastError
from codedcast_client.api import Document
from codedcast_lab.bench.lan import Host, Lan
from codedcast_lab.bench.rig import CODEDCAST
from codedcast_lab.emulation.processes import Crew

GATEWAY_PORT = 8080
_START_SECONDS = 300
# Only a process inside the LAN can reach the server.
_CALL = """
import http.client, sys
host, port, path, body = sys.argv[1:]
connection = http.client.HTTPConnection(host, int(port))
try:
    headers = {"Content-Type": "application/json", "Authorization": "Bearer " + input()}
    connection.request("POST" if body else "GET", path, body or None, headers)
    print(connection.getresponse().read().decode())
except ConnectionError:
    print("{}")
"""
# Nothing outside the LAN can reach it, so it guards nothing.
_TOKEN = "a-token-for-a-closed-network"


class LanSystem:
    """Several can share a LAN, each with a `port` of its own. Its files go when it ends."""

    def __init__(self, lan: Lan, library: Path, port: int = 8000, ipv6: bool = False) -> None:
        self.lan = lan
        self.library = library
        self._host = lan.server.address6 if ipv6 else lan.server.address
        self._port = port

    def __enter__(self) -> Self:
        self.crew = Crew()
        self.folder = self.crew.folder
        return self

    def __exit__(self, *_: object) -> None:
        self.crew.close()

    @property
    def processes(self) -> dict[str, subprocess.Popen[bytes]]:
        return {child.name: child.process for child in self.crew.children}

    def start(self, caches: Sequence[object], *flags: object, spool: int | None = None) -> None:
        """One client on each of the first hosts, which with a `spool` is a gateway too.

        It returns once all are placed.
        """
        self.serve(len(caches), *flags)
        server = f"[{self._host}]" if ":" in self._host else self._host
        for host, cache in zip(self.lan.clients, caches, strict=False):
            gateway = ("--listen", f"{host.address}:{GATEWAY_PORT}", "--public")
            self._spawn(
                host,
                *("client", "--server", f"http://{server}:{self._port}", "--name", host.name),
                *("--cache", cache, "--cache-dir", self.folder / "caches" / host.name),
                *("--out", self.folder / "out" / host.name),
                *(() if spool is None else (*gateway, "--spool", f"{spool}B")),
            )
        self.await_ready()

    def serve(self, clients: int, *flags: object) -> None:
        """It takes the place of any earlier server, whose state it keeps."""
        for earlier in [child for child in self.crew.children if child.name == "server"]:
            self.crew.kill(earlier)
        self._spawn(
            self.lan.server,
            *("serve", "--library", self.library, "--clients", clients, "--host", self._host),
            *("--port", self._port, "--state", self.folder / "state", *flags),
        )

    def await_ready(self) -> None:
        def is_ready() -> bool:
            status = self.call("/status")
            if not status.get("ready") and status.get("error") and status["state"] != "planning":
                raise CodedcastError(f"the placement failed: {status['error']['message']}")
            return bool(status.get("ready"))

        self.crew.wait_until(is_ready, "the caches were not filled", _START_SECONDS, 0.2)

    def await_multicast(self) -> None:
        def all_hear() -> bool:
            return self.metric("codedcast_multicast_clients") >= len(self.processes) - 1

        self.crew.wait_until(all_hear, "multicast did not reach every client", 60, 0.2)

    def call(self, path: str, body: Document | None = None) -> Document:
        answer = self._ask(f"/api/v1{path}", "" if body is None else json.dumps(body))
        document: Document = json.loads(answer)
        return document

    def metric(self, name: str) -> float:
        lines = self._ask("/metrics").splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"{name} "))

    def play(self, demands: Mapping[str, str]) -> Document:
        """A round's report, with the `interface_bytes` that the server's interface counted."""
        before = self.lan.server.sent_bytes()
        report = self.call("/rounds?wait=true", {"demands": dict(demands)})
        report["interface_bytes"] = self.lan.server.sent_bytes() - before
        if not report.get("ok") or not self.has_delivered(demands):
            raise CodedcastError(f"a round on the LAN failed: {json.dumps(report)[:500]}")
        return report

    def has_delivered(self, demands: Mapping[str, str]) -> bool:
        """The copies are then removed, so that the next round must bring them again."""
        for client, file in demands.items():
            copy = self.folder / "out" / client / file
            if not copy.exists() or not filecmp.cmp(copy, self.library / file, shallow=False):
                return False
        for client, file in demands.items():
            (self.folder / "out" / client / file).unlink()
        return True

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def _ask(self, path: str, body: str = "") -> str:
        arguments = (self._host, self._port, path, body)
        return self.lan.server.run(sys.executable, "-Sc", _CALL, *arguments, script=_TOKEN)

    def _spawn(self, host: Host, *arguments: object) -> None:
        command = host.command(*CODEDCAST, *arguments, "--token", _TOKEN)
        self.crew.start(host.name, command, log=self.folder / f"{host.name}.log")
