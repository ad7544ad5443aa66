"""The options that describe a scenario, and how they combine with a scenario file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from codedcast.constructions.registry import SCHEME_NAMES
from codedcast.errors import InputError
from codedcast_cli.output import note

if TYPE_CHECKING:
    from codedcast.scenario.model import Demands, Scenario

T = TypeVar("T")
Value = TypeVar("Value")

SCHEME_HELP = f"One of {', '.join(SCHEME_NAMES)}. The default is auto."

_SCENARIO_HELP = "A scenario in TOML. Flags override what it says."

ScenarioArgument = Annotated[
    Path | None, typer.Argument(metavar="[SCENARIO]", help=_SCENARIO_HELP, show_default=False)
]
ScenarioOption = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="The same as SCENARIO.")
]
Caches = Annotated[
    str | None,
    typer.Option(
        "--caches",
        metavar="SIZES",
        help="Each client's cache, with commas between: 0.25, 1/4, 25%, 1.5files or 64MiB.",
    ),
]
Library = Annotated[
    Path | None, typer.Option("--library", metavar="DIR", help="A folder of real files.")
]
Files = Annotated[
    int | None,
    typer.Option("--files", metavar="N", help="The number of files, in place of --library."),
]
FileSize = Annotated[
    str | None,
    typer.Option("--file-size", metavar="SIZE", help="The size of each such file, as in 8MiB."),
]
Seed = Annotated[
    int | None,
    typer.Option("--seed", metavar="S", help="Seeds generated files and drawn demands."),
]
SchemeName = Annotated[str | None, typer.Option("--scheme", metavar="NAME", help=SCHEME_HELP)]
SchemeFile = Annotated[
    Path | None,
    typer.Option("--scheme-file", metavar="FILE", help="A scheme saved by `plan --save`."),
]
DemandList = Annotated[
    list[str] | None,
    typer.Option(
        "--demands",
        metavar="1,2,-",
        help="One round: each client's file by path or number, or - if idle. Repeat for more.",
    ),
]
Rounds = Annotated[
    int | None, typer.Option("--rounds", metavar="R", help="Draw this many random rounds.")
]
PatternName = Annotated[
    str | None,
    typer.Option(
        "--pattern",
        metavar="NAME",
        help="How rounds are drawn: uniform, zipf, zipf:EXPONENT or worst-case.",
    ),
]
Trace = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="Demands as CSV: round, client and file."),
]
LinkRate = Annotated[
    str | None,
    typer.Option(
        "--link-rate", metavar="RATE", help="Limit the shared link, as in 100Mbit or 12.5MB/s."
    ),
]
LinkDelay = Annotated[
    str | None,
    typer.Option("--link-delay", metavar="TIME", help="The link's one-way delay, as in 20ms."),
]
PlacementRate = Annotated[
    str | None,
    typer.Option("--placement-rate", metavar="RATE", help="Limit the filling of the caches."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


def resolve_scenario(
    path: Path | None = None,
    *,
    scenario: Path | None = None,
    caches: str | None = None,
    library: Path | None = None,
    files: int | None = None,
    file_size: str | None = None,
    seed: int | None = None,
    scheme: str | None = None,
    scheme_file: Path | None = None,
    demands: Sequence[str] | None = None,
    rounds: int | None = None,
    pattern: str | None = None,
    trace: Path | None = None,
    link_rate: str | None = None,
    link_delay: str | None = None,
    placement_rate: str | None = None,
) -> Scenario:
    """The file's scenario, if there is a file, with each flag that is not None laid over it."""
    from codedcast.constructions.registry import check_scheme_name
    from codedcast.scenario import model
    from codedcast.values.units import parse_rate, parse_seconds

    _refuse_both("a scenario file", path, "--scenario", scenario)
    _refuse_both("--library", library, "--files", files)
    _refuse_both("--library", library, "--file-size", file_size)
    _refuse_both("--scheme", scheme, "--scheme-file", scheme_file)

    base = model.Scenario()
    if (source := path or scenario) is not None:
        from codedcast.scenario.reader import read_scenario

        base = read_scenario(source)
        for line in base.notes:
            note(line)
    if library is not None:
        base = replace(base, library=library, files=None, file_size=None)
    elif files is not None or file_size is not None:
        base = replace(base, library=None)
    if scheme is not None or scheme_file is not None:
        name = "auto" if scheme is None else check_scheme_name(scheme.strip().lower())
        base = replace(base, scheme=name, scheme_file=scheme_file)
    return replace(
        base,
        clients=base.clients if caches is None else model.with_caches(base.clients, caches),
        files=_over(base.files, files, model.check_files, "--files"),
        file_size=_over(base.file_size, file_size, model.parse_file_size, "--file-size"),
        seed=base.seed if seed is None else seed,
        link_rate=_over(base.link_rate, link_rate, parse_rate, "--link-rate"),
        link_delay=_over(base.link_delay, link_delay, parse_seconds, "--link-delay"),
        placement_rate=_over(base.placement_rate, placement_rate, parse_rate, "--placement-rate"),
        demands=_resolve_demands(base.demands, demands or (), rounds, pattern, trace),
    )


def _resolve_demands(
    base: Demands,
    listed: Sequence[str],
    rounds: int | None,
    pattern: str | None,
    trace: Path | None,
) -> Demands:
    """A flag that says where demands come from replaces what the file says about that."""
    from codedcast.scenario.demands import parse_round
    from codedcast.scenario.model import Demands, check_rounds, parse_pattern

    if listed or trace is not None:
        base = Demands(
            listed=tuple(parse_round(text, f"--demands {text[:200]}") for text in listed),
            trace=trace,
            pattern=None if rounds is None else base.pattern,
        )
    elif pattern is not None or rounds is not None:
        base = Demands(pattern=base.pattern, rounds=base.rounds)
    return replace(
        base,
        pattern=_over(base.pattern, pattern, parse_pattern, "--pattern"),
        rounds=_over(base.rounds, rounds, check_rounds, "--rounds"),
    )


def _over(stated: T, flag: Value | None, parse: Callable[[Value, str], T], name: str) -> T:
    return stated if flag is None else parse(flag, name)


def _refuse_both(first: str, first_value: object, second: str, second_value: object) -> None:
    if first_value is not None and second_value is not None:
        raise InputError(f"give either {first} or {second}, not both")
