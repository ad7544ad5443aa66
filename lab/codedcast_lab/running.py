"""Before and after a run's rounds."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from codedcast.errors import InputError
from codedcast.limits import require_within
from codedcast.scenario.model import Demands, Scenario
from codedcast.values.option_names import named
from codedcast.values.settings import declared
from codedcast_lab.emulation import Emulation, Setup, prepare
from codedcast_lab.options import resolve_scenario
from codedcast_lab.reports.page import write_report
from codedcast_lab.reports.provenance import provenance
from codedcast_lab.reports.rows import run_rows
from codedcast_lab.reports.targets import check_targets
from codedcast_lab.spreadsheet import write_csv

# Each is a thread with a connection and a file.
_MOST_AT_ONCE = 3_000


def prepare_run(
    given: Mapping[str, Any],
    out: Path | None,
    targets: Mapping[str, Path | None],
    as_json: bool = False,
) -> Setup:
    """`given` has the options by their keywords, and `targets` the files to write afterwards."""
    own = None if isinstance(given.get("scheme", ""), str) else given["scheme"]
    scenario = resolve_scenario(**{**given, "scheme": "auto"} if own else given)
    files = {named(option): path for option, path in targets.items()}
    check_targets(files, scenario, given.get("scenario"), as_json)
    _check_viewers(scenario)
    return prepare(scenario, out, own)


def _check_viewers(scenario: Scenario) -> None:
    """A run plays viewers or rounds, and no setting of the other may go unheeded."""
    if not scenario.viewers:
        for name in "bitrate", "duration", "spool":
            if getattr(scenario, name) is not None:
                raise InputError(f"{named(name)} is about viewers: give {named('viewers')} too")
        return
    for name, each in declared(Demands).items():
        if getattr(scenario.demands, each.field):
            raise InputError(
                f"a run plays viewers or rounds: give {named('viewers')} or {named(name)}, not both"
            )
    require_within(math.ceil(scenario.viewers * len(scenario.clients)), _MOST_AT_ONCE, "viewers")


def write_targets(
    emulation: Emulation,
    result: dict[str, Any],
    given: Mapping[str, Any],
    targets: Mapping[str, Path | None],
    call: str | None = None,
) -> list[str]:
    """Returns warnings. The report's drawings come from the server, which must still be up.

    The report says how to repeat the run: by `call`, or else by a command with the given options.
    """
    if (csv := targets["csv"]) is not None:
        write_csv(csv, run_rows(result))
    if (report := targets["report"]) is None:
        return []
    origin = provenance({"scenario": None, "file_size": None, **given}, emulation.setup.scenario)
    origin = replace(origin, command=call or origin.command)
    return write_report(report, result, origin, emulation.call)
