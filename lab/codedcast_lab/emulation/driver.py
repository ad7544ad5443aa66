"""Take an emulation from its start to its result, through the server's own API."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from codedcast.errors import CodedcastError
from codedcast.filesystem.library import generate_library
from codedcast.scenario.model import Round, Scenario
from codedcast.values.units import format_bytes
from codedcast_client.address import Address
from codedcast_client.download import partial_path
from codedcast_lab.emulation.launch import folder_name, start_clients, start_server
from codedcast_lab.emulation.processes import Crew
from codedcast_lab.emulation.setup import Setup, prepare
from codedcast_server.web.ports import listen

if TYPE_CHECKING:
    from codedcast_lab.remote import Document

Progress = Callable[[str], None]

_FIRST_POLL, _LONGEST_POLL = 0.02, 0.25
_START_SECONDS = 120
_ABSENCE_SECONDS = 10


def emulate(
    scenario: Scenario, *, out: Path | None = None, progress: Progress | None = None
) -> Document:
    """Play a scenario, and return what `run --json` prints."""
    say = progress or (lambda _: None)
    with Emulation(prepare(scenario, out)) as emulation:
        emulation.start(say)
        return emulation.play(say)


class Emulation:
    """A browser cannot be handed a token, so with `open_to_browser` the server has none."""

    def __init__(self, setup: Setup, port: int = 0, open_to_browser: bool = False) -> None:
        self.setup = setup
        self._port = port
        self._token = None if open_to_browser else secrets.token_urlsafe()
        self._names = [client.name for client in setup.scenario.clients]
        self._stack = ExitStack()
        self.url = ""

    def __enter__(self) -> Emulation:
        out = self.setup.out
        strays = [partial_path(out / folder_name(name), name) for name in self._names if out]
        self.crew = self._stack.enter_context(closing(Crew(strays)))
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self, say: Progress) -> None:
        """Start every process. They join, plan and place by themselves."""
        scenario, crew = self.setup.scenario, self.crew
        secret = {"CODEDCAST_TOKEN": self._token} if self._token else {}
        # The socket is open before anything starts, so nobody can take the port or knock too soon.
        with listen("127.0.0.1", self._port) as listening:
            self.url = f"http://127.0.0.1:{listening.getsockname()[1]}"
            library = scenario.library or crew.folder / "library"
            if scenario.library is None:
                assert scenario.files and scenario.file_size
                say(f"Making {scenario.files:,} files of {format_bytes(scenario.file_size)}")
                generate_library(library, scenario.files, scenario.file_size, scenario.seed)
            say("Starting the server and the clients")
            start_server(crew, scenario, library, listening, secret)
        start_clients(crew, scenario, self.url, self.setup.out or crew.folder / "out", secret)

        # httpx takes a while to import, and by now the children have work to do meanwhile.
        from codedcast_lab.remote import Remote

        remote = Remote(Address.parse(self.url, self._token))
        self._remote = self._stack.enter_context(closing(remote))

    def play(self, say: Progress) -> Document:
        """Wait for the placement, play the rounds up to the first that fails, and sum up."""
        status = self._await_placement(say)
        rounds = []
        for number, demand in enumerate(self.setup.rounds, 1):
            rounds.append(self._round(demand, f"round {number} of {len(self.setup.rounds)}", say))
            if not rounds[-1]["ok"]:
                break
        return summarise(status, rounds, self._names) | {"seed": self.setup.scenario.seed}

    def linger(self) -> NoReturn:
        while True:
            self.crew.check()
            time.sleep(_LONGEST_POLL)

    def call(self, path: str, body: object = None, wait: float | None = None) -> Document:
        """A child that has died is named, in place of whatever its death caused."""
        try:
            answer = self._remote.call(path, body, wait)
        except CodedcastError:
            time.sleep(_LONGEST_POLL)
            self.crew.check()
            raise
        self.crew.check()
        return answer

    def _await_placement(self, say: Progress) -> Document:
        from codedcast_lab.placement_progress import placing_progress, raise_if_failed

        began = time.monotonic()
        deadlines = dict.fromkeys(self._names, began + _START_SECONDS)
        while not (status := self.call("/status"))["ready"]:
            raise_if_failed(status)
            say(placing_progress(status))
            now = time.monotonic()
            deadlines |= {
                c["name"]: now + _ABSENCE_SECONDS for c in status["clients"] if c["connected"]
            }
            if missing := [name for name, deadline in deadlines.items() if deadline < now]:
                raise CodedcastError(f"no answer from {', '.join(missing)}")
            time.sleep(min(max((now - began) / 20, _FIRST_POLL), _LONGEST_POLL))
        return status

    def _round(self, demand: Round, label: str, say: Progress) -> Document:
        say(f"Delivering: {label}")
        files = zip(self._names, demand, strict=True)
        order = {"demands": {name: file + 1 for name, file in files if file is not None}}
        report = self.call("/rounds", order, _LONGEST_POLL)
        while report["state"] != "done":
            say(f"Delivering: {label}, {format_bytes(report['broadcast_bytes'])} sent")
            report = self.call(f"/rounds/{report['id']}", wait=_LONGEST_POLL)
        if not report["ok"]:
            time.sleep(_LONGEST_POLL)
            self.crew.check()
        if self.setup.out is None:
            for client in report["clients"]:
                client["path"] = None
        return report


def summarise(status: Document, rounds: list[Document], names: list[str]) -> Document:
    """A run's result, with the clients in the order of `names`."""
    position = {name: index for index, name in enumerate(names)}

    def in_order(clients: list[Document]) -> list[Document]:
        return sorted(clients, key=lambda client: position.get(client["name"], len(names)))

    facts = dict(status["placement"])
    for key in ("id", "clients", "changed_files"):
        del facts[key]
    return {
        "ok": all(played["ok"] for played in rounds),
        **facts,
        "link_rate": status["link_rate"],
        "link_delay": status["link_delay"],
        "clients": [
            {key: client[key] for key in ("name", "cache", "cache_bytes", "cache_budget")}
            for client in in_order(status["clients"])
        ],
        "rounds": [played | {"clients": in_order(played["clients"])} for played in rounds],
    }
