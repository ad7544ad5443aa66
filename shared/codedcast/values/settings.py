"""A setting is declared once, as a field of the dataclass that holds its value.

Its flag, its variable, its key in a scenario file, its keyword in the lab and its row in the
reference all come from `declared`, which reads those fields.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from codedcast.errors import InputError
from codedcast.limits import require_within
from codedcast.values.arguments import refusal, require, whole
from codedcast.values.units import Number, parse_bytes, parse_rate, parse_seconds


@dataclass(frozen=True)
class Kind:
    """How a value is written.

    `form` is what `parse` takes: `str`, `Number` (a text or a number), `int`, `bool`, `Path` or
    `list[str]` (a flag that may be repeated). `parse` also gets the name to use in an error.
    `write` gives a text that parses to the same value.
    """

    metavar: str
    form: Any = str
    parse: Callable[[Any, str], Any] = lambda value, _what: value
    write: Callable[[Any], str] = str


@dataclass(frozen=True)
class Setting:
    kind: Kind
    help: str
    name: str
    field: str
    part: str | None
    """The field of the dataclass that holds this one's, where it is nested."""
    default: object
    required: bool
    hidden: bool
    key: str | None
    group: str

    def value(self, given: object, what: str) -> Any:
        """Check what a flag, a variable or a Python caller gave."""
        form = self.kind.form
        if form is int:
            given = whole(given, what)
        elif form is Path:
            given = parse_path(given, what)
        elif form is bool:
            given = require(given, bool, what, "True or False")
        elif form is str:
            text = os.fspath(given) if isinstance(given, os.PathLike) else given
            given = require(text, str, what, "a text")
        return self.kind.parse(given, what)


def setting(
    kind: Kind,
    help: str,
    *,
    default: object = None,
    unset: object = None,
    required: bool = False,
    hidden: bool = False,
    name: str = "",
    key: str | None = None,
    group: str = "",
) -> Any:
    """A dataclass's field that users can set.

    `default` is written as a user would write it. Without one the field holds `unset`.
    `name` is the keyword, where that is not the field's name. `key` is its place in a scenario
    file, as in "link.delay". `group` says which commands take a scenario's setting:
    see `codedcast_cli.scenario_flags`.
    """
    stated = Setting(kind, help, name, "", None, default, required, hidden, key, group)
    value = unset if default is None else stated.value(default, "the default")
    return field(default=MISSING if required else value, metadata={Setting: stated})


def declared(holder: type[Any]) -> dict[str, Setting]:
    """The settings of a dataclass and of those nested in it, by keyword. Inherited ones go last."""
    settings = {}
    for each in sorted(fields(holder), key=lambda each: each.kw_only is True):
        if (stated := each.metadata.get(Setting)) is not None:
            name = stated.name or each.name
            settings[name] = replace(stated, name=name, field=each.name)
        elif is_dataclass(each.default):
            nested = declared(type(each.default))
            settings |= {name: replace(inner, part=each.name) for name, inner in nested.items()}
    return settings


def parse_settings(
    holder: type[Any], given: Mapping[str, object], named: Callable[[str], str]
) -> dict[str, Any]:
    """From keywords and what was given for them to the dataclass's fields and their values."""
    settings = declared(holder)
    return {
        settings[name].field: settings[name].value(value, named(name))
        for name, value in given.items()
    }


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def variable(keyword: str) -> str:
    return "CODEDCAST_" + keyword.removeprefix("--").replace("-", "_").upper()


def parse_path(value: object, what: str) -> Path:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if "\0" in (text := require(text, str, what, "a text or a Path")):
        raise refusal(value, what, "a path without a null character")
    return Path(text)


def check_count(count: int, what: str, limit: int, things: str) -> int:
    if count < 1:
        raise InputError(f"{what} is {count}, but it must be at least 1")
    require_within(count, limit, things)
    return count


def count(metavar: str, limit: int, things: str) -> Kind:
    """A whole number from 1 to `limit`."""
    return Kind(metavar, int, lambda number, what: check_count(number, what, limit, things))


SWITCH = Kind("", bool)
FILE = Kind("FILE", Path)
FOLDER = Kind("DIR", Path)
SIZE = Kind("SIZE", Number, parse_bytes)
TIME = Kind("TIME", Number, parse_seconds, lambda seconds: f"{seconds!r}s")
RATE = Kind("RATE", Number, parse_rate, lambda rate: f"{rate!r}B/s")
