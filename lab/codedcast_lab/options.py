"""The options that describe a scenario, and how they combine with a scenario file."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from typing import Any, TypedDict

from codedcast.constructions.registry import check_scheme_name
from codedcast.demand.model import check_per_round, parse_columns, parse_popularity, parse_window
from codedcast.errors import InputError
from codedcast.scenario import model
from codedcast.scenario.demands import parse_round
from codedcast.scenario.model import IDLE, Demands, ListedRound, Scenario, Wanted
from codedcast.values.arguments import ordered, refusal, require, whole
from codedcast.values.names import suggestion
from codedcast.values.units import Number, parse_rate, parse_seconds
from codedcast_lab.spelling import named

AnyPath = str | os.PathLike[str]
Wishes = Wanted | Iterable[Wanted] | None


class Options(TypedDict, total=False):
    """Each overrides its part of a scenario file. None is the same as leaving it out."""

    caches: str | Iterable[Number] | None
    library: AnyPath | None
    catalogue: AnyPath | None
    files: int | None
    file_size: Number | None
    popularity: AnyPath | None
    per_round: int | None
    seed: int | None
    scheme_file: AnyPath | None
    pda: AnyPath | None
    demands: Iterable[str | Iterable[Wishes]] | None
    rounds: int | None
    pattern: str | None
    trace: AnyPath | None
    columns: str | None
    window: Number | None
    no_positions: bool | None
    link_rate: str | None
    link_delay: Number | None
    placement_rate: str | None
    channel: str | None
    multicast_group: str | None
    loss: Number | None


def parse_path(value: object, what: str) -> Path:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if "\0" in (text := require(text, str, what, "a text or a Path")):
        raise refusal(value, what, "a path without a null character")
    return Path(text)


def _text(value: object, what: str) -> str:
    return require(value, str, what, "a text")


def _caches(value: object, what: str) -> object:
    expected = 'a list such as [0.2, "1/3"], with one for each client'
    return value if isinstance(value, str) else ordered(value, what, expected)


def _listed(value: object, what: str) -> tuple[ListedRound, ...]:
    rounds = ordered(value, what, "a list of rounds, such as [[1, 2, None]]")
    return tuple(
        listed_round(each, f"{what} {each[:200]}" if isinstance(each, str) else f"{what}[{place}]")
        for place, each in enumerate(rounds)
    )


def listed_round(wishes: object, what: str) -> ListedRound:
    """A text such as "1,2,-", or for each client a file, a list of files or None."""

    def file(value: object, where: str) -> Wanted:
        expected = "a file's name, its number from 1, a list of those, or None"
        return value if isinstance(value, str) else whole(value, where, expected)

    def cell(value: object, where: str) -> Wanted | tuple[Wanted, ...] | None:
        if isinstance(value, Iterable) and not isinstance(value, str):
            return tuple(file(each, where) for each in ordered(value, where, "a list of files"))
        return None if value is None or value == IDLE else file(value, where)

    if isinstance(wishes, str):
        return parse_round(wishes, what)
    asked = ordered(wishes, what, "a list with a file for each client, such as [1, 2, None]")
    return ListedRound(tuple(cell(v, f"{what}[{k}]") for k, v in enumerate(asked)), lambda: what)


def _popularity(value: object, what: str) -> str:
    source = os.fspath(value) if isinstance(value, os.PathLike) else value
    return parse_popularity(_text(source, what), what)


_PARSERS: dict[str, Callable[[Any, str], Any]] = {
    "caches": _caches,
    "library": parse_path,
    "catalogue": parse_path,
    "files": lambda value, what: model.check_files(whole(value, what), what),
    "file_size": model.parse_file_size,
    "popularity": _popularity,
    "per_round": lambda value, what: check_per_round(whole(value, what), what),
    "seed": whole,
    "scheme": lambda value, what: check_scheme_name(_text(value, what).strip().lower()),
    "scheme_file": parse_path,
    "pda": parse_path,
    "demands": _listed,
    "rounds": lambda value, what: model.check_rounds(whole(value, what), what),
    "pattern": lambda value, what: model.parse_pattern(_text(value, what), what),
    "trace": parse_path,
    "columns": lambda value, what: parse_columns(_text(value, what), what),
    "window": parse_window,
    "no_positions": lambda value, what: require(value, bool, what, "True or False"),
    "link_rate": parse_rate,
    "link_delay": parse_seconds,
    "placement_rate": parse_rate,
    "channel": lambda value, what: model.parse_channel(_text(value, what), what),
    "multicast_group": lambda value, what: model.parse_group(_text(value, what), what),
    "loss": model.parse_loss,
}
# The ways to say one thing. Taking one of them puts aside what the file says in the others.
_CHOICES = (
    (("library",), ("catalogue",), ("files", "file_size")),
    (("scheme",), ("scheme_file",), ("pda",)),
)


def resolve_scenario(scenario: AnyPath | None = None, **options: object) -> Scenario:
    """The file's scenario, if there is a file, with each option that is not None laid over it."""
    for name in options.keys() - _PARSERS.keys():
        raise TypeError(f"there is no option {name!r}{suggestion(name, _PARSERS)}")
    given = {name: value for name, value in options.items() if value is not None}
    unsaid = {name: getattr(Scenario(), name) for name in _put_aside(given)}
    base = Scenario()
    if scenario is not None:
        from codedcast.scenario.reader import read_scenario

        base = read_scenario(parse_path(scenario, named("scenario")))
    values = {name: _PARSERS[name](value, named(name)) for name, value in given.items()}
    if "caches" in values:
        values["clients"] = model.with_caches(base.clients, values.pop("caches"))
    if "no_positions" in values:
        values["positions"] = not values.pop("no_positions")
    trace_format = replace(base.trace_format, **_take(values, base.trace_format))
    demands = _take_demands(base.demands, values)
    return replace(base, demands=demands, trace_format=trace_format, **unsaid | values)


def _take(values: dict[str, Any], part: Any) -> dict[str, Any]:
    return {field.name: values.pop(field.name) for field in fields(part) if field.name in values}


def _put_aside(given: Mapping[str, object]) -> Iterable[str]:
    for ways in _CHOICES:
        for way in ways:
            others = [name for other in ways if other != way for name in other]
            for first, second in product(way, others):
                if first in given and second in given:
                    raise InputError(f"give either {named(first)} or {named(second)}, not both")
                if first in given:
                    yield second


def _take_demands(base: Demands, values: dict[str, Any]) -> Demands:
    """An option that says where demands come from replaces what the file says about that."""
    if listed := values.pop("demands", None):
        values["listed"] = listed
    stated = _take(values, base)
    if stated:
        base = replace(base, listed=(), trace=None)
    if stated.keys() & {"listed", "trace"}:
        base = replace(base, pattern=base.pattern if "rounds" in stated else None, rounds=None)
    return replace(base, **stated)
