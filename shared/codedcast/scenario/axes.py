"""The quantities that a sweep can vary, and how their values are written."""

import re
from fractions import Fraction
from functools import partial

from codedcast.demand.model import parse_exponent
from codedcast.errors import InputError
from codedcast.limits import MAX_SITE_CLIENTS, require_within
from codedcast.scenario.model import Axis, Scenario
from codedcast.values.names import suggestion
from codedcast.values.settings import Kind, count, declared
from codedcast.values.units import (
    Number,
    parse_between,
    parse_budget,
    parse_cache,
    parse_fraction,
)

MAX_AXIS_VALUES = 1000
_SIZES = {"cache": parse_cache, "budget": parse_budget}
_SETTINGS = {name.replace("_", "-"): each.kind for name, each in declared(Scenario).items()}
_KINDS = {
    "alpha": Kind("", Number, partial(parse_between, low=0, high=1)),
    "files": _SETTINGS["files"],
    "clients": count("K", MAX_SITE_CLIENTS, "clients"),
    **{name: _SETTINGS[name] for name in ("file-size", "link-rate")},
    "zipf": Kind("", Number, parse_exponent),
    **{name: _SETTINGS[name] for name in ("per-round", "viewers", "loss")},
}
_NAMES = ("cache", *_KINDS, "budget")
_LETTERS = {
    "m": "cache",
    "α": "alpha",
    "n": "files",
    "k": "clients",
    "b": "per-round",
    "v": "viewers",
}


def _value(name: str, unit: str, text: str, what: str) -> Fraction:
    text = text.strip()
    if name in _SIZES:
        if (size := _SIZES[name](text, what)).amount and size.unit != unit:
            raise InputError(
                f"{what} is {text}, but other values are in {unit}; write them all in one unit"
            )
        return size.amount
    kind = _KINDS[name]
    if kind.form is int and not re.fullmatch(r"[0-9]{1,18}", text):
        raise InputError(f"{what} is {text!r}, but it must be a whole number")
    value = kind.parse(int(text) if kind.form is int else text, what)
    # The steps of a range would drift in floats, and miss its end.
    return Fraction(value) if name == "link-rate" else parse_fraction(value, what)


def parse_axis(text: str) -> Axis:
    """`NAME=VALUES`, with commas between values. A value may be a range, FROM:TO:STEP."""
    written, equals, listed = text.partition("=")
    name = written.strip().lower().replace("_", "-")
    name = _LETTERS.get(name, name)
    if name not in _NAMES:
        hint = suggestion(name, _NAMES) or f"; it can vary {', '.join(_NAMES)}"
        raise InputError(f"a sweep cannot vary {written[:80]!r}{hint}")
    if not equals:
        raise InputError(f"{name} has no values; write {name}=A,B,C or {name}=FROM:TO:STEP")
    sizes = (_SIZES[name](value, name) for value in re.split("[,:]", listed) if name in _SIZES)
    unit = min({size.unit for size in sizes} - {"share"}, default="share")
    values: set[Fraction] = set()
    for item in listed.split(","):
        values.update(_range(name, unit, item) if ":" in item else [_value(name, unit, item, name)])
        require_within(len(values), MAX_AXIS_VALUES, f"values of {name}")
    # A cache with a unit is a quantity of its own, as its share depends on the library.
    return Axis(name if unit == "share" else f"{name}-{unit}", tuple(sorted(values)))


def _range(name: str, unit: str, text: str) -> list[Fraction]:
    parts = text.split(":")
    if len(parts) == 2 and name in _KINDS and _KINDS[name].form is int:
        parts.append("1")
    if len(parts) != 3:
        raise InputError(f"the range {text[:80]!r} of {name} must be written FROM:TO:STEP")
    first, last = (_value(name, unit, part, name) for part in parts[:2])
    step = _value(name, unit, parts[2], f"the step of {name}")
    if step == 0 or last < first:
        raise InputError(f"the range {text} of {name} must go upwards, in steps above 0")
    steps = (last - first) // step + 1
    require_within(steps, MAX_AXIS_VALUES, f"values of {name}")
    return [first + step * index for index in range(steps)]
