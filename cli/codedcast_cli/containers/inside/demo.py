"""The container that waits for the placement, plays the rounds, prints the report and ends."""

import argparse
import json
import os
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

from codedcast.demand.model import Round
from codedcast.errors import CodedcastError
from codedcast.events import Progress
from codedcast.scenario.demands import scenario_rounds
from codedcast.scenario.model import (
    ClientSpec,
    Demands,
    ListedRound,
    Pattern,
    Scenario,
    parse_pattern,
)
from codedcast_cli.containers.inside import weights
from codedcast_cli.containers.inside.tokens import repeat_hint, token_file
from codedcast_cli.flags import resolve_address
from codedcast_cli.output import note, progress
from codedcast_cli.tables.run import print_run, warn_of_trouble
from codedcast_client.api import Document
from codedcast_client.api.calls import Remote, UnavailableError
from codedcast_client.api.status import placing_progress, raise_if_failed
from codedcast_lab.emulation.driver import round_order, summarise

_POLL_SECONDS = 0.2
# Long enough for the server to generate a large library, and for a swarm to fetch the image.
_START_SECONDS = 600
_LATE_SECONDS = 60
_USUAL = (Demands(pattern=Pattern("worst-case")), Demands(rounds=2))
_USUAL_BY_WEIGHT = (Demands(rounds=3),)


def main(arguments: Sequence[str]) -> int:
    given = _parse(arguments)
    with progress() as say:
        _patiently(_require_token, say)
        address = resolve_address(os.environ["CODEDCAST_SERVER"], token_file=token_file())
        with closing(Remote(address)) as remote:
            status = await_placement(remote, given.client, say)
            files = remote.call("/files")["files"]
            demands = choose_rounds(given, status, files)
            rounds = _play(remote, given.client, [file["name"] for file in files], demands, say)
    result = summarise(status, rounds, given.client)
    for line in result["notes"]:
        note(f"note: {line}")
    print_run(result)
    warn_of_trouble(result)
    if given.published not in (None, "0"):
        print(f"\nThe server stays up, with its dashboard at http://127.0.0.1:{given.published}/")
    if given.gateway not in (None, "0"):
        print(f"Read the library through {given.client[0]} at http://127.0.0.1:{given.gateway}/")
    repeat_hint()
    return 0 if result["ok"] else 1


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser("demo")
    parser.add_argument("--client", action="append", required=True)
    parser.add_argument("--listed", action="append", type=json.loads, default=[])
    parser.add_argument("--pattern", type=lambda text: parse_pattern(text, "--pattern"))
    parser.add_argument("--rounds", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--per-round", type=int)
    parser.add_argument("--published")
    parser.add_argument("--gateway")
    weights.add_arguments(parser)
    return parser.parse_args(arguments)


def await_placement(remote: Remote, names: list[str], say: Progress) -> Document:
    """Old volumes may hold a placement for other clients or older files. A new one replaces it."""

    def gathered() -> Document:
        status = remote.call("/status")
        connected = {client["name"] for client in status["clients"] if client["connected"]}
        if absent := [name for name in names if name not in connected]:
            raise _AbsentError(f"no connection from {', '.join(absent)}")
        return status

    ordered = False
    while True:
        status = _patiently(gathered, say)
        if status["state"] != "planning":
            if not ordered and _is_outdated(status, names):
                say("Ordering a new placement")
                status, ordered = remote.call("/placements", {"clients": names}), True
            elif set(names) <= {client["name"] for client in status["clients"] if client["placed"]}:
                return status
            raise_if_failed(status)
        say(placing_progress(status))
        time.sleep(_POLL_SECONDS)


def _is_outdated(status: Document, names: list[str]) -> bool:
    if (placement := status["placement"]) is None:
        return False
    return bool(placement["changed_files"]) or not set(names) <= set(placement["clients"])


def choose_rounds(
    given: argparse.Namespace, status: Document, files: list[Document]
) -> list[Round]:
    """They are drawn here, as the library may be one that the file's writer never saw."""
    caches = {client["name"]: client["cache"] for client in status["clients"]}
    clients = tuple(ClientSpec(name, caches[name]) for name in given.client)
    scenario = Scenario(clients, seed=given.seed, per_round=given.per_round)
    cells = ((tuple(c) if isinstance(c, list) else c for c in asked) for asked in given.listed)
    listed = tuple(ListedRound(tuple(asked), lambda: "a listed round") for asked in cells)
    stated = Demands(listed=listed, pattern=given.pattern, rounds=given.rounds)
    catalogue = weights.weighted(given, [f["name"] for f in files], [f["size"] for f in files])
    usual = _USUAL_BY_WEIGHT if catalogue.weights else _USUAL
    return [
        requested
        for demands in (usual if stated == Demands() else (stated,))
        for requested in scenario_rounds(replace(scenario, demands=demands), catalogue)[0]
    ]


def _play(
    remote: Remote, names: list[str], files: list[str], demands: list[Round], say: Progress
) -> list[Document]:
    """Up to the first round that fails. A client that is late has a while to catch up."""
    reports = []
    for number, demand in enumerate(demands, 1):
        say(f"Delivering: round {number} of {len(demands)}")
        report = remote.call("/rounds", round_order(names, demand, files))
        route = f"/rounds/{report['id']}"
        while report["state"] != "done":
            report = remote.insist(route, wait=10, say=say)
        deadline = time.monotonic() + _LATE_SECONDS
        while any(c["state"] == "late" for c in report["clients"]) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            report = remote.insist(route, say=say)
        reports.append(report)
        if not report["ok"]:
            break
    return reports


class _AbsentError(UnavailableError):
    """The server answers, but not every client has reached it."""


def _require_token() -> Document:
    if not token_file().exists():
        raise UnavailableError("the server has not started")
    return {}


def _patiently(attempt: Callable[[], Document], say: Progress) -> Document:
    deadline = time.monotonic() + _START_SECONDS
    while True:
        try:
            return attempt()
        except UnavailableError as error:
            if time.monotonic() > deadline:
                raise CodedcastError(f"{error}: the container's own log says why") from None
            absent = isinstance(error, _AbsentError)
            say(f"Waiting for the clients: {error}" if absent else "Waiting for the server")
        time.sleep(_POLL_SECONDS)
