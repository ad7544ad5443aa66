"""Start the server and the clients of a scenario."""

import re
import socket
from collections.abc import Mapping
from pathlib import Path

from codedcast.scenario.model import Scenario
from codedcast_lab.emulation.processes import Crew

MOST_PROCESSES = 64
# One machine runs them all, so a client that lags is more likely waiting for a core than stuck.
_PATIENCE = "30s"


def folder_name(client: str) -> str:
    """A client's name as one folder, which no other name gives."""
    return re.sub(r"[/%]|^\.", lambda match: f"%{ord(match[0]):02X}", client)


def start_server(
    crew: Crew,
    scenario: Scenario,
    library: Path,
    listening: socket.socket,
    secret: Mapping[str, str],
) -> None:
    def rate(value: float | None) -> str | None:
        return None if value is None else f"{value!r}B/s"

    flags = {
        "library": library,
        "clients": len(scenario.clients),
        "scheme": None if scenario.scheme_file else scenario.scheme,
        "scheme-file": scenario.scheme_file,
        "link-rate": rate(scenario.link_rate),
        "link-delay": scenario.link_delay,
        "placement-rate": rate(scenario.placement_rate),
        "patience": _PATIENCE,
        "fd": listening.fileno(),
    }
    arguments = [f"--{flag}={value}" for flag, value in flags.items() if value is not None]
    crew.start("the server", "codedcast_cli", ["serve", *arguments], secret, [listening.fileno()])


def start_clients(
    crew: Crew, scenario: Scenario, url: str, out: Path, secret: Mapping[str, str]
) -> None:
    rows = [
        (c.name, c.cache, str(crew.folder / f"cache-{number}"), str(out / folder_name(c.name)))
        for number, c in enumerate(scenario.clients, 1)
    ]
    if len(rows) <= MOST_PROCESSES:
        for row in rows:
            flags = zip(("server", "name", "cache", "cache-dir", "out"), (url, *row), strict=True)
            arguments = [f"--{flag}={value}" for flag, value in flags]
            crew.start(row[0], "codedcast_cli", ["client", *arguments], secret)
        return
    each = -(-len(rows) // (MOST_PROCESSES // 2))
    for start in range(0, len(rows), each):
        crowd = rows[start : start + each]
        name = f"the process of {', '.join(row[0] for row in crowd)}"
        fields = [field for row in crowd for field in row]
        crew.start(name, "codedcast_lab.emulation.client_pool", [url, *fields], secret)
