"""What a scenario comes to in containers, checked as far as it can be before they start."""

import json
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from codedcast.errors import InputError, LimitError
from codedcast.filesystem.library import generated_names, scan_folder
from codedcast.scenario.demands import draw_rounds
from codedcast.scenario.model import Demands, Scenario
from codedcast.values.names import printable
from codedcast.values.units import format_bytes
from codedcast_lab.emulation.setup import prepare

# Swarm puts the stack's name before a service's, and allows 63 characters for both.
_SERVICE_NAME = re.compile(r"[a-z]([a-z0-9-]{0,30}[a-z0-9])?")
_TAKEN = {"server", "demo", "token", "localhost", "tasks"}
# The rounds are a container's arguments, and Linux allows a process 2 MiB of those.
_MOST_LISTED_BYTES = 512 << 10


@dataclass(frozen=True)
class Deployment:
    """Its scenario has absolute paths, and either a library or the files to generate."""

    scenario: Scenario
    services: tuple[str, ...]
    """Each client's service and volume."""
    demo: tuple[str, ...]
    """The arguments of the container that plays the rounds."""


def plan_deployment(scenario: Scenario) -> Deployment:
    scenario = prepare(scenario).scenario
    scenario = replace(
        scenario, library=_absolute(scenario.library), scheme_file=_absolute(scenario.scheme_file)
    )
    names = [client.name for client in scenario.clients]
    services = names
    if not all(_SERVICE_NAME.fullmatch(name) and name not in _TAKEN for name in names):
        services = [f"client-{number}" for number in range(1, len(names) + 1)]
    demands = scenario.demands
    flags = {"pattern": demands.pattern, "rounds": demands.rounds, "seed": scenario.seed or None}
    demo = (
        *(f"--client={name}" for name in names),
        *_listed_rounds(scenario),
        *(f"--{flag}={value}" for flag, value in flags.items() if value is not None),
    )
    return Deployment(scenario, tuple(services), demo)


def find_checkout(folder: Path) -> str | None:
    """The way from `folder` to the source that the image is built from, if it is at hand."""
    folder = folder.resolve()
    for place in (folder, *folder.parents, Path.cwd(), *Path(__file__).resolve().parents[3:4]):
        if (place / "Dockerfile").is_file() and (place / "cli" / "codedcast_cli").is_dir():
            inside = folder.is_relative_to(place)
            return os.path.relpath(place, folder) if inside else str(_absolute(place))
    return None


def _absolute(path: Path | None) -> Path | None:
    if path is None:
        return None
    text = str(path.resolve())
    if text != printable(text):
        raise InputError(f"Docker cannot be given the path {text!r}: rename it in printable UTF-8")
    return Path(text)


def _listed_rounds(scenario: Scenario) -> list[str]:
    """A trace is written out, so that no container needs it. A real file keeps its name."""
    stated = Demands(listed=scenario.demands.listed, trace=scenario.demands.trace)
    if stated == Demands():
        return []
    labels: tuple[str | int, ...]
    if scenario.library is None:
        names = generated_names(scenario.files or 0)
        labels = tuple(range(1, len(names) + 1))
    else:
        labels = names = scan_folder(scenario.library).names
    rounds = [
        [None if file is None else labels[file] for file in demand]
        for demand in draw_rounds(replace(scenario, demands=stated), names, ())
    ]
    listed = [f"--listed={json.dumps(files, separators=(',', ':'))}" for files in rounds]
    if sum(map(len, listed)) > _MOST_LISTED_BYTES:
        raise LimitError(
            f"{len(listed):,} listed rounds are too many for a container: the limit is "
            f"{format_bytes(_MOST_LISTED_BYTES)} of them; list fewer, or draw them with --rounds"
        )
    return listed
