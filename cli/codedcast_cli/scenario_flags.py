"""The flags of a scenario's settings, which are keywords of `codedcast_lab` too."""

from pathlib import Path
from typing import Any

from codedcast.errors import InputError
from codedcast.scenario.model import Scenario
from codedcast.values.settings import declared
from codedcast_cli.flags import Flags, Given, argument, of_setting, option, takes
from codedcast_cli.output import note
from codedcast_lab.options import resolve_scenario

_SETTINGS = declared(Scenario)
# They have no defaults, which would override a file.
EVERY = {name: of_setting(each) for name, each in _SETTINGS.items()}
_FILE = {
    "path": (
        Path,
        argument("[SCENARIO]", "A scenario in TOML. Flags override what it says.", None),
    ),
    "scenario": (Path, option("FILE", "The same as SCENARIO.")),
}


def group(*names: str) -> Flags:
    """A setting that names no group is only for the commands that take them all."""
    return {key: EVERY[key] for name in names for key in EVERY if _SETTINGS[key].group == name}


def only(*keywords: str) -> Flags:
    return {keyword: EVERY[keyword] for keyword in keywords}


def file_and(flags: Flags) -> Any:
    """As `takes`, for a scenario file and these flags."""

    def given(path: Path | None = None, **others: object) -> Given:
        if path is not None and "scenario" in others:
            raise InputError("give either a scenario file or --scenario, not both")
        return others if path is None else {"scenario": path, **others}

    return takes(_FILE | flags, given)


def scenario_of(given: Given) -> Scenario:
    scenario = resolve_scenario(**given)
    for line in scenario.notes:
        note(line)
    return scenario
