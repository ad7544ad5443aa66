"""Take an emulation from its start to its result, through the server's own API."""

import re
import secrets
import socket
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any, NoReturn, Self

from codedcast import child
from codedcast.demand.catalogue import write_catalogue
from codedcast.demand.model import Round
from codedcast.drafting.offer import silent
from codedcast.errors import CodedcastError, InputError
from codedcast.events import Progress
from codedcast.filesystem.library import generate_files
from codedcast.filesystem.unix import require_unix
from codedcast.scenario.model import CommonSettings, Scenario
from codedcast.values.option_names import named
from codedcast.values.settings import declared
from codedcast.values.units import format_bytes
from codedcast_client.address import Address
from codedcast_client.api import Document
from codedcast_client.api.status import placing_progress, raise_if_failed
from codedcast_client.settings import Settings as ClientSettings
from codedcast_lab.emulation.processes import START_SECONDS, Child, Crew
from codedcast_lab.emulation.setup import Setup, prepare
from codedcast_server.settings import Settings as ServerSettings

_MOST_PROCESSES = 64
_SERVER, _CLIENT = "codedcast_server.main", "codedcast_client.main"
# One machine runs them all, so a client that lags is more likely waiting for a core than stuck.
_PATIENCE_SECONDS = 30
_FIRST_POLL, _LONGEST_POLL = 0.02, 0.25
_LISTENING = re.compile(r"^\S+ info listening url=(\S+) ", re.M)
_ABSENCE_SECONDS = 10
# What the status says of a placement's past and future, which a run has not.
_NOT_OF_A_RUN = {"id", "clients", "changed_files", "kept", "fresh", "appraising"}
_OF_A_CLIENT = ("name", "cache", "cache_bytes", "cache_budget", "head_files", "head_bytes")


def emulate(setup: Setup, progress: Progress) -> Document:
    """Play a setup's rounds, and return what `run --json` prints."""
    with Emulation(setup) as emulation:
        emulation.start(progress)
        return emulation.play(progress)


@contextmanager
def started(
    scenario: Scenario, say: Progress = silent, open_to_browser: bool = False
) -> Iterator["Emulation"]:
    """A system whose caches are filled."""
    with Emulation(prepare(scenario), open_to_browser=open_to_browser) as emulation:
        emulation.start(say)
        emulation.await_placement(say)
        yield emulation


class Emulation:
    """A browser cannot be handed a token, so with `open_to_browser` the server has none."""

    def __init__(self, setup: Setup, port: int = 0, open_to_browser: bool = False) -> None:
        require_unix("an emulation")
        self.setup = setup
        self.names = [client.name for client in setup.scenario.clients]
        self.url = ""
        self._port = port
        self._token = None if open_to_browser else secrets.token_urlsafe()
        self._processes: dict[range, Child | None] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        strays = []
        if (out := self.setup.out) is not None:
            # It brings the client's coding with it, which would delay every other run.
            from codedcast_client.download import partial_prefix

            strays = [out / _folder_name(name) / partial_prefix(name) for name in self.names]
        self.crew = self._stack.enter_context(Crew(strays))
        self.library = self.setup.scenario.library or self.crew.folder / "library"
        self.out = out or self.crew.folder / "out"
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self, say: Progress = silent, **server_settings: Any) -> None:
        """Start every process. They join, plan and place by themselves."""
        # Only Unix can import it, and a sweep that calculates runs anywhere.
        from codedcast.web.ports import listen

        # The socket is open before anything starts, so nobody can take the port or knock too soon.
        with listen("127.0.0.1", self._port) as listening:
            self.url = f"http://127.0.0.1:{listening.getsockname()[1]}"
            self._start_server(listening, say, server_settings)
        say("Starting the server and the clients")
        self.address = Address.parse(self.url, self._token)
        count = len(self.names)
        each = 1 if count <= _MOST_PROCESSES else -(-count // (_MOST_PROCESSES // 2))
        for first in range(0, count, each):
            self._start_group(range(first, min(first + each, count)))

        # It takes a while to import, and by now the children have work to do meanwhile.
        from codedcast_client.api.calls import Remote

        self.remote = self._stack.enter_context(closing(Remote(self.address)))

    def _start_server(self, listening: socket.socket, say: Progress, more: dict[str, Any]) -> None:
        """Its imports take longest of all, so they go on while the files are made."""
        server = self.crew.start("the server", child.command(_SERVER), [listening.fileno()])
        scenario, files = self.setup.scenario, self.setup.catalogue
        weights = self.crew.folder / "weights.csv"
        if scenario.library is None:
            say(f"Making {len(files.names):,} files, {format_bytes(sum(files.sizes))} in all")
            generate_files(self.library, files.names, files.sizes, scenario.seed)
        if files.weights is not None:
            write_catalogue(weights, files)
        common = (each.field for each in declared(CommonSettings).values())
        settings = ServerSettings(
            library=self.library,
            clients=len(scenario.clients),
            scheme=self.setup.scheme,
            popularity=None if files.weights is None else str(weights),
            per_round=self.setup.per_round,
            patience=_PATIENCE_SECONDS,
            token=self._token,
            **{field: getattr(scenario, field) for field in common},
        )
        server.run(_SERVER, "serve", replace(settings, **more), listening.fileno())

    def _start_group(self, group: range) -> None:
        """These clients, counted from 0, share a process. With viewers, each has a gateway."""
        scenario = self.setup.scenario
        everyone = [
            ClientSettings(
                self.address,
                self.names[k],
                scenario.clients[k].cache,
                self.crew.folder / f"cache-{k + 1}",
                self.out / _folder_name(self.names[k]),
                rate=float(scenario.rates.values[k]) if scenario.rates else None,
                loss=scenario.loss,
                loss_seed=scenario.seed,
            )
            for k in group
        ]
        if scenario.viewers:
            spool = self.setup.site().spool
            everyone = [replace(each, listen=("127.0.0.1", 0), spool=spool) for each in everyone]
        self._processes[group] = self.start_clients(everyone)

    def start_clients(self, everyone: Sequence[ClientSettings]) -> Child:
        """All in one process."""
        names = [settings.name for settings in everyone]
        name = names[0] if len(names) == 1 else f"the process of {', '.join(names)}"
        process = self.crew.start(name, child.command(_CLIENT, *names))
        process.run(_CLIENT, "run_clients", everyone)
        return process

    def play(self, say: Progress = silent, rounds: Sequence[Round] | None = None) -> Document:
        """Once it is placed, play the viewers, or else the rounds up to the first that fails."""
        status, reports, streaming = self.await_placement(say), [], None
        if rounds is None and self.setup.scenario.viewers:
            rounds, streaming = (), self._stream(say)
        rounds = self.setup.rounds if rounds is None else rounds
        for number, demand in enumerate(rounds, 1):
            reports.append(self._round(demand, f"round {number} of {len(rounds)}", say))
            if not reports[-1]["ok"]:
                break
        result, scenario = summarise(status, reports, self.names), self.setup.scenario
        own = (*_advice(self.setup, result), *self._fallbacks())
        notes = dict.fromkeys((*self.setup.notes, *result["notes"], *own))
        # The server knows only the file of weights that it was handed.
        source = scenario.popularity or str(scenario.catalogue)
        return result | {
            "ok": result["ok"] and not (streaming and streaming["failed_viewings"]),
            "streaming": streaming,
            "notes": list(notes),
            "seed": scenario.seed,
            "popularity": None if self.setup.catalogue.weights is None else source,
            "channel": scenario.channel,
            "loss": scenario.loss,
        }

    def gateways(self) -> dict[str, str]:
        """The address of each living client's gateway, once it knows the library."""
        # Only a run with viewers waits for the players' imports.
        from codedcast_lab.emulation.players import knows_library

        def of_process(group: range, process: Child) -> Iterator[tuple[str, str]]:
            def answering() -> list[str] | None:
                found = _LISTENING.findall(process.log.read_text(errors="replace"))
                is_up = len(found) == len(group) and all(map(knows_library, found))
                return found if is_up else None

            urls = self.crew.wait_until(answering, f"no answer from the gateway of {process.name}")
            # The gateways of a process start in the order of its clients.
            return zip((self.names[k] for k in group), urls, strict=True)

        groups = self._processes.items() if self.setup.scenario.viewers else ()
        return dict(pair for group, alive in groups if alive for pair in of_process(group, alive))

    def _stream(self, say: Progress) -> Document:
        from codedcast_lab.emulation.players import play_viewers

        def tick(text: str) -> None:
            self.crew.check()
            say(text)

        if self.killed:
            raise InputError(f"{self.killed[0]} is killed, so nobody can watch there: restart it")
        return play_viewers(self.setup, self.library, self.gateways(), self.remote.metric, tick)

    def _fallbacks(self) -> list[str]:
        """Why the multicast channel has served anyone by websocket."""
        if self.setup.scenario.channel != "multicast":
            return []
        return [
            f"{client['name']} hears no multicast, and uses its websocket: {problem}"
            for client in self.call("/status")["clients"]
            if (problem := client["channel_problem"])
        ]

    def kill(self, client: int) -> None:
        group = self._alone(client)
        if (process := self._processes[group]) is not None:
            self.crew.kill(process)
            self._processes[group] = None

    def restart(self, client: int) -> None:
        """It finds its cache as it left it."""
        self.kill(client)
        group, name = self._alone(client), self.names[client]
        # Until the server has seen it go, the status would show the dead one as ready.
        while any(c["name"] == name and c["connected"] for c in self.call("/status")["clients"]):
            time.sleep(_FIRST_POLL)
        self._start_group(group)

    @property
    def killed(self) -> list[str]:
        return [
            self.names[k] for group, alive in self._processes.items() if not alive for k in group
        ]

    def _alone(self, client: int) -> range:
        if (group := range(client, client + 1)) not in self._processes:
            raise InputError(
                f"{self.names[client]} shares its process: only up to {_MOST_PROCESSES} clients "
                "have one each, and can be killed"
            )
        return group

    def linger(self) -> NoReturn:
        while True:
            self.crew.check()
            time.sleep(_LONGEST_POLL)

    def call(self, path: str, body: object = None, wait: float | None = None) -> Document:
        """A child that has died is named, in place of whatever its death caused."""
        try:
            answer = self.remote.call(path, body, wait)
        except CodedcastError:
            time.sleep(_LONGEST_POLL)
            self.crew.check()
            raise
        self.crew.check()
        return answer

    def await_placement(self, say: Progress = silent) -> Document:
        began = time.monotonic()
        deadlines = {name: began + START_SECONDS for name in self.names if name not in self.killed}
        while not _is_ready(status := self.call("/status"), self.killed):
            raise_if_failed(status)
            say(placing_progress(status))
            now = time.monotonic()
            deadlines |= {
                c["name"]: now + _ABSENCE_SECONDS
                for c in status["clients"]
                if c["connected"] and c["name"] in deadlines
            }
            if missing := [name for name, deadline in deadlines.items() if deadline < now]:
                raise CodedcastError(f"no answer from {', '.join(missing)}")
            time.sleep(min(max((now - began) / 20, _FIRST_POLL), _LONGEST_POLL))
        return status

    def _round(self, demand: Round, label: str, say: Progress) -> Document:
        say(f"Delivering: {label}")
        order = round_order(self.names, demand, self.setup.catalogue.names)
        report = self.call("/rounds", order, _LONGEST_POLL)
        while report["state"] != "done":
            say(f"Delivering: {label}, {format_bytes(report['broadcast_bytes'])} sent")
            report = self.call(f"/rounds/{report['id']}", wait=_LONGEST_POLL)
        if not report["ok"]:
            time.sleep(_LONGEST_POLL)
            self.crew.check()
        if self.setup.out is None:
            for client in report["clients"]:
                for delivered in (client, *client["files"]):
                    delivered["path"] = None
        return report


def _folder_name(client: str) -> str:
    """A client's name as one folder, which no other name gives."""
    return re.sub(r"[/%]|^\.", lambda match: f"%{ord(match[0]):02X}", client)


def _advice(setup: Setup, result: Document) -> list[str]:
    """`auto` never takes a linear scheme, which with few files can be the best."""
    sizes, planned = setup.catalogue.sizes, result["planned_load"]
    if setup.catalogue.weights is not None or len(sizes) > setup.system.clients or not any(sizes):
        return []
    # Most runs have more files than clients, and start sooner without the planner.
    from codedcast.planning.planner import better_linear

    if not (better := better_linear(setup.system, planned)):
        return []
    name, load = better
    return [
        f"the scheme {name} would send {1 - load / planned:.1%} less for the worst "
        f"demand, a load of {float(load):.4f}: set {named('scheme')} to {name}"
    ]


def _is_ready(status: Document, killed: Collection[str]) -> bool:
    if not killed:
        return bool(status["ready"])
    living = [client for client in status["clients"] if client["name"] not in killed]
    return all(client["connected"] and client["placed"] for client in living)


def round_order(clients: Sequence[str], demand: Round, files: Sequence[str]) -> Document:
    """By name, since a catalogue's order need not be the server's."""
    requested = zip(clients, demand, strict=True)
    return {
        "demands": {name: [files[file] for file in asked] for name, asked in requested if asked}
    }


def summarise(status: Document, rounds: list[Document], names: list[str]) -> Document:
    """A run's result, with the clients in the order of `names`."""
    position = {name: index for index, name in enumerate(names)}

    def in_order(clients: list[Document]) -> list[Document]:
        return sorted(clients, key=lambda client: position.get(client["name"], len(names)))

    return {
        "ok": all(played["ok"] for played in rounds),
        **{key: fact for key, fact in status["placement"].items() if key not in _NOT_OF_A_RUN},
        "link_rate": status["link_rate"],
        "link_delay": status["link_delay"],
        "clients": [
            {key: client[key] for key in _OF_A_CLIENT} for client in in_order(status["clients"])
        ],
        "rounds": [played | {"clients": in_order(played["clients"])} for played in rounds],
    }
