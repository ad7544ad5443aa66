"""How the settings that a caller gives combine with a scenario file."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

from codedcast.demand.model import IDLE
from codedcast.errors import InputError
from codedcast.scenario import model
from codedcast.scenario.demands import parse_round
from codedcast.scenario.model import Demands, ListedRound, Scenario, Wanted
from codedcast.scenario.reader import read_scenario
from codedcast.values.arguments import ordered, refusal, whole
from codedcast.values.names import suggestion
from codedcast.values.option_names import named
from codedcast.values.settings import declared, parse_path, parse_settings

AnyPath = str | os.PathLike[str]
Requested = Wanted | Iterable[Wanted] | None


def _caches(value: object, what: str) -> Any:
    expected = 'a list such as [0.2, "1/3"], with one for each client'
    caches = value if isinstance(value, str) else ordered(value, what, expected)
    if caches == ():
        raise refusal(value, what, expected)
    return caches


def _listed(value: object, what: str) -> tuple[ListedRound, ...]:
    rounds = ordered(value, what, "a list of rounds, such as [[1, 2, None]]")
    return tuple(
        listed_round(each, f"{what} {each[:200]}" if isinstance(each, str) else f"{what}[{place}]")
        for place, each in enumerate(rounds)
    )


def listed_round(requested: object, what: str) -> ListedRound:
    """A text such as "1,2,-", or for each client a file, a list of files or None."""

    def file(value: object, where: str) -> Wanted:
        expected = "a file's name, its number from 1, a list of those, or None"
        return value if isinstance(value, str) else whole(value, where, expected)

    def cell(value: object, where: str) -> Wanted | tuple[Wanted, ...] | None:
        if isinstance(value, Iterable) and not isinstance(value, str):
            return tuple(file(each, where) for each in ordered(value, where, "a list of files"))
        return None if value is None or value == IDLE else file(value, where)

    if isinstance(requested, str):
        return parse_round(requested, what)
    asked = ordered(requested, what, "a list with a file for each client, such as [1, 2, None]")
    return ListedRound(tuple(cell(v, f"{what}[{k}]") for k, v in enumerate(asked)), lambda: what)


def resolve_scenario(scenario: AnyPath | None = None, **options: object) -> Scenario:
    """The file's scenario, if there is a file, with each option that is not None laid over it."""
    settings = declared(Scenario)
    for name in options.keys() - settings.keys():
        raise TypeError(f"there is no option {name!r}{suggestion(name, settings)}")
    given = {name: value for name, value in options.items() if value is not None}
    unsaid = {name: getattr(Scenario(), name) for name in _put_aside(given)}
    base = Scenario()
    if scenario is not None:
        base = read_scenario(parse_path(scenario, named("scenario")))
    values = parse_settings(Scenario, given, named)
    if "clients" in values:
        caches = _caches(values["clients"], named("caches"))
        values["clients"] = model.with_caches(base.clients, caches)
    trace_format = replace(base.trace_format, **_take(values, base.trace_format))
    demands = _take_demands(base.demands, values)
    found = replace(base, demands=demands, trace_format=trace_format, **unsaid | values)
    return model.with_clients(found)


def _take(values: dict[str, Any], part: Any) -> dict[str, Any]:
    return {field.name: values.pop(field.name) for field in fields(part) if field.name in values}


def _put_aside(given: Mapping[str, object]) -> Iterable[str]:
    for first, second in model.exclusions():
        if first in given and second in given:
            raise InputError(f"give either {named(first)} or {named(second)}, not both")
        if first in given or second in given:
            yield second if first in given else first


def _take_demands(base: Demands, values: dict[str, Any]) -> Demands:
    """An option that says where demands come from replaces what the file says about that."""
    if listed := _listed(values.pop("listed", ()), named("demands")):
        values["listed"] = listed
    stated = _take(values, base)
    if stated:
        base = replace(base, listed=(), trace=None)
    if stated.keys() & {"listed", "trace"}:
        base = replace(base, pattern=base.pattern if "rounds" in stated else None, rounds=None)
    return replace(base, **stated)
