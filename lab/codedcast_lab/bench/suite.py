"""Run parts of the benchmark, and describe the machine that they ran on."""

import os
import platform
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from codedcast.coding import kernel
from codedcast.errors import InputError
from codedcast.values.names import suggestion
from codedcast.version import __version__
from codedcast_client.api import Document
from codedcast_lab.bench import (
    demand,
    field,
    gateway,
    libraries,
    multicast,
    planning,
    rounds,
    service,
    viewers,
)
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.rig import Rig, UnmeasurableError

PARTS: dict[str, Callable[[Rig], Iterator[Figure]]] = {
    "link": rounds.link,
    "rates": rounds.unequal_links,
    "throughput": rounds.throughput,
    "placement": rounds.placement,
    "field": field.field,
    "overhead": rounds.overhead,
    "memory": rounds.memory,
    "scaling": rounds.scaling,
    "startup": planning.startup,
    "planning": planning.planning,
    "planner": planning.planner,
    "proofs": planning.proofs,
    "bounds": planning.bounds,
    "service": service.service,
    "demand": demand.demand,
    "changes": libraries.changes,
    "unequal": libraries.unequal,
    "many-files": libraries.many_files,
    "files": service.small_files,
    "durability": service.durability,
    "bucket": libraries.bucket,
    "multicast": multicast.multicast,
    "push": multicast.push,
    "fleet": service.fleet,
    "first-byte": gateway.first_byte,
    "gateway": gateway.speed,
    "readers": gateway.readers,
    "forecast": viewers.forecast,
    "viewers": viewers.link_bytes,
    "thin-link": viewers.thin_link,
    "signals": viewers.signals,
}


def run_suite(
    parts: Sequence[str], repeats: int, quick: bool, say: Callable[[str], None]
) -> Document:
    for part in parts:
        if part not in PARTS:
            raise InputError(
                f"the benchmark has no part {part[:80]!r}: its parts are {', '.join(PARTS)}"
                + suggestion(part, PARTS)
            )
    notes: list[str] = []
    rig, figures = Rig(repeats, quick, say, notes.append), []
    for part in dict.fromkeys(parts or PARTS):
        try:
            for figure in PARTS[part](rig):
                judged = replace(figure, least=None, most=None) if quick else figure
                figures.append({"part": part} | judged.document())
        except UnmeasurableError as error:
            notes.append(f"{part} is not measured: {error}")
    return {
        "ok": all(figure["met"] is not False for figure in figures),
        "quick": quick,
        "repeats": repeats,
        "machine": _machine(),
        "figures": figures,
        "notes": notes,
    }


def _machine() -> Document:
    processor = platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = found[1]
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "system": platform.system(),
        "python": platform.python_version(),
        "codedcast": __version__,
        "kernel": kernel.name(),
    }
