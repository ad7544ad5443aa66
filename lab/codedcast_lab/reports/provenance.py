"""What someone needs to have the same run again."""

import platform
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from codedcast.coding import kernel
from codedcast.errors import InputError
from codedcast.formats.text import read_text
from codedcast.scenario.model import Scenario
from codedcast.version import __version__
from codedcast_lab.reports.targets import input_files

# The first two decide the scheme, and the others the times.
_PACKAGES = ("highspy", "numpy", "fastapi", "uvicorn", "websockets")


@dataclass(frozen=True)
class Provenance:
    """`inputs` are the files and folders that the command reads, as it names them."""

    command: str
    seed: int
    versions: dict[str, str]
    inputs: tuple[str, ...]
    scenario_text: str | None


def provenance(flags: Mapping[str, Any], scenario: Scenario) -> Provenance:
    """`flags` are the options as given, and `scenario` is what came of them and the defaults."""
    source = flags.get("scenario")
    stated = {**flags, "seed": scenario.seed}
    if source is None:
        # A later release may have other defaults.
        stated["caches"] = ",".join(scenario.caches)
        if scenario.catalogue is None:
            size = flags.get("file_size") or scenario.file_size
            stated |= {"files": scenario.files, "file_size": size}
    inputs = dict.fromkeys((scenario.library, *input_files(scenario, source).values()))
    return Provenance(
        command=_command(stated),
        seed=scenario.seed,
        versions={
            "codedcast": __version__,
            "field kernel": kernel.name(),
            "Python": platform.python_version(),
            "system": f"{platform.system()} {platform.machine()}",
            **{package: version(package) for package in _PACKAGES},
        },
        inputs=tuple(str(path) for path in inputs if path is not None),
        scenario_text=_text(source),
    )


def _command(flags: Mapping[str, Any]) -> str:
    words = ["codedcast", "run"]
    for name, given in flags.items():
        flag = f"--{name.replace('_', '-')}"
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is True:
                words.append(flag)
            elif value is not None and value is not False:
                text = shlex.quote(str(value))
                words.append(f"{flag}={text}" if str(value).startswith("-") else f"{flag} {text}")
    return " ".join(words)


def _text(source: Path | None) -> str | None:
    """A pipe cannot be read again, and a file may have gone since."""
    with suppress(InputError):
        if source is not None and source.is_file():
            return read_text(source, "the scenario file", fallback=True)
    return None
