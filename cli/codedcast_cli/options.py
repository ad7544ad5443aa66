"""The flags that describe a scenario. Each is a keyword of `codedcast_lab` too."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from codedcast.constructions.registry import SCHEME_NAMES
from codedcast.errors import InputError
from codedcast_cli.output import note

if TYPE_CHECKING:
    from codedcast.scenario.model import Scenario

T = TypeVar("T")
Given = dict[str, Any]
# For each keyword: the type of its value, the value's name in the help, and the help.
Flags = dict[str, tuple[Any, str, str]]

SCHEME_HELP = f"One of {', '.join(SCHEME_NAMES)}. The default is auto."

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]

FILE: Flags = {"scenario": (Path, "FILE", "The same as SCENARIO.")}
SYSTEM: Flags = {
    "caches": (
        str,
        "SIZES",
        "Each client's cache, with commas between: 0.25, 1/4, 25%, 1.5files or 64MiB.",
    ),
    "library": (Path, "DIR", "A folder of real files."),
    "catalogue": (Path, "FILE", "In place of real files, a CSV of file, bytes and maybe weight."),
    "files": (int, "N", "The number of files, in place of --library."),
    "file_size": (str, "SIZE", "The size of each such file, as in 8MiB."),
    "popularity": (
        str,
        "SOURCE",
        "How files are wanted: uniform, zipf:EXPONENT, a CSV of file and weight, or a trace. "
        "With one, auto minimises the mean bytes of a round, not the worst case.",
    ),
    "per_round": (int, "B", "How many files each client asks for in a round."),
}
SCHEME: Flags = {"scheme": (str, "NAME", SCHEME_HELP)}
OWN_SCHEME: Flags = {
    "scheme_file": (Path, "FILE", "A scheme saved by `plan --save`."),
    "pda": (Path, "FILE", "A placement delivery array: a table with * or a label in each cell."),
}
TRACE: Flags = {
    "trace": (Path, "FILE", "Demands as CSV: round or time, client and file."),
    "columns": (str, "NAMES", "What the trace calls them, as in time=date,client=user,file=id."),
    "window": (str, "TIME", "Gather a trace's times into rounds of this length, as in 10s."),
    "no_positions": (bool, "", "Never take a number for a file's or a client's position."),
}
ROUNDS: Flags = {
    "seed": (int, "S", "Seeds generated files and drawn demands."),
    "demands": (
        list[str],
        "1,2,-",
        "One round: each client's file by path or number, or - if idle. Repeat for more.",
    ),
    "rounds": (int, "R", "Draw this many random rounds."),
    "pattern": (str, "NAME", "How rounds are drawn: uniform, zipf, zipf:EXPONENT or worst-case."),
}
LINK: Flags = {
    "link_rate": (str, "RATE", "Limit the shared link, as in 100Mbit or 12.5MB/s."),
    "link_delay": (str, "TIME", "The link's one-way delay, as in 20ms."),
    "placement_rate": (str, "RATE", "Limit the filling of the caches."),
    "channel": (str, "NAME", "What carries the broadcast: websocket, the default, or multicast."),
    "multicast_group": (str, "ADDRESS:PORT", "The multicast channel's group."),
    "loss": (str, "SHARE", "Drop this part of the datagrams at each client, as in 0.05 or 5%."),
}
EVERY = FILE | SYSTEM | SCHEME | OWN_SCHEME | ROUNDS | TRACE | LINK

_ARGUMENT = typer.Argument(
    metavar="[SCENARIO]",
    help="A scenario in TOML. Flags override what it says.",
    show_default=False,
)


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def only(*keywords: str) -> Flags:
    return {keyword: EVERY[keyword] for keyword in keywords}


def takes(flags: Flags) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Give a command these flags. Its first parameter gets those that were given, by keyword."""
    shared = {
        name: Annotated[kind | None, typer.Option(flag(name), metavar=metavar, help=meaning)]
        for name, (kind, metavar, meaning) in flags.items()
    }
    if "scenario" in flags:
        shared = {"path": Annotated[Path | None, _ARGUMENT], **shared}

    def decorate(command: Callable[..., T]) -> Callable[..., T]:
        @wraps(command)
        def with_flags(**values: Any) -> T:
            given = {name: value for name in shared if (value := values.pop(name)) is not None}
            if "path" in given:
                if "scenario" in given:
                    raise InputError("give either a scenario file or --scenario, not both")
                given = {"scenario": given.pop("path"), **given}
            return command(given, **values)

        declared = signature(command, eval_str=True)
        _, *own = declared.parameters.values()
        first = [
            Parameter(name, Parameter.POSITIONAL_OR_KEYWORD, default=None, annotation=kind)
            for name, kind in shared.items()
        ]
        with_flags.__signature__ = declared.replace(parameters=first + own)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in first + own}
        return with_flags

    return decorate


def scenario_of(given: Given) -> "Scenario":
    from codedcast_lab.options import resolve_scenario

    scenario = resolve_scenario(**given)
    for line in scenario.notes:
        note(line)
    return scenario
