"""Typed values out of a JSON document. Each mistake says where it is and what would work."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeVar

from codedcast.errors import InputError, SchemeError
from codedcast.formats.json_text import Numeral, Repeated, Where
from codedcast.limits import require_within
from codedcast.values.names import suggestion
from codedcast.values.units import parse_cache, parse_fraction

# Products of two such numbers stay within what Python agrees to print.
MAX_DIGITS = 1500
_RATIO = re.compile(rf"([0-9]{{1,{MAX_DIGITS}}})/([0-9]{{1,{MAX_DIGITS}}})")
_WITH_UNIT = re.compile(r".*(%|files?)\s*")

_Value = TypeVar("_Value")
# It takes a value and its place in the document.
Reader = Callable[[object, Where], _Value]
_Keys = Mapping[str, Reader[object]]


class KeyMistake(SchemeError):
    """The key at the end of `where` is at fault, not its value."""


def quoted(value: object) -> str:
    if isinstance(value, Numeral):
        text = value.text
    elif isinstance(value, dict | Repeated):
        return "an object"
    elif isinstance(value, list | tuple):
        return "a list"
    elif isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    else:
        text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:59] + "…"


def wrong(value: object, where: Where, expected: str) -> SchemeError:
    if not where:
        what = "the whole document"
    elif isinstance(where[-1], int):
        what = f"item {where[-1] + 1} of {quoted(where[-2])}"
    else:
        what = quoted(where[-1])
    return SchemeError(f"{what} is {quoted(value)}, but it must be {expected}", where)


def as_object(value: object, where: Where, example: str) -> Mapping[str, object]:
    if isinstance(value, dict):
        return value
    if isinstance(value, Repeated):
        raise KeyMistake(f"the key {quoted(value.key)} is given twice", (*where, value.key))
    raise wrong(value, where, f"an object such as {example}")


def record_of(what: str, example: str, required: _Keys, optional: _Keys) -> Reader[dict[str, Any]]:
    """For an object with these keys. It gives the value of each that is there."""
    readers = {**required, **optional}

    def read(value: object, where: Where) -> dict[str, Any]:
        record = as_object(value, where, example)
        if not record.keys() <= readers.keys():
            key = next(key for key in record if key not in readers)
            hint = suggestion(key.strip().lower(), readers)
            hint = hint or f"; its keys are {', '.join(sorted(readers))}"
            raise KeyMistake(f"{what} has no key {quoted(key)}{hint}", (*where, key))
        if not required.keys() <= record.keys():
            missing = min(required.keys() - record.keys())
            raise SchemeError(f"{what} needs the key {quoted(missing)}", where)
        return {key: readers[key](item, (*where, key)) for key, item in record.items()}

    return read


def items_of(item: Reader[_Value], most: int | None = None, what: str = "") -> Reader[list[_Value]]:
    """For a list. One that is too long is refused before its items are read."""

    def read(value: object, where: Where) -> list[_Value]:
        if not isinstance(value, list):
            raise wrong(value, where, "a list in square brackets")
        if most is not None:
            require_within(len(value), most, what, where)
        return [item(each, (*where, index)) for index, each in enumerate(value)]

    return read


def as_text(value: object, where: Where) -> str:
    if not isinstance(value, str):
        raise wrong(value, where, "a text in double quotes")
    if not value.isascii() and re.search("[\ud800-\udfff]", value):
        raise wrong(value, where, "a text without half of a surrogate pair")
    return value


def as_flag(value: object, where: Where) -> bool:
    if isinstance(value, bool):
        return value
    raise wrong(value, where, "true or false, without quotes")


def as_whole(value: object, where: Where) -> int:
    if type(value) is int and abs(value) < 10**18:
        return value
    # JSON does not tell 4 from 4.0.
    number = _exact(value) if isinstance(value, Numeral | float) else None
    if number is not None and number.denominator == 1 and abs(number) < 10**18:
        return int(number)
    more = " of at most 18 digits" if type(value) is int or len(quoted(value)) > 18 else ""
    raise wrong(
        value, where, f"a whole number{', without quotes' if isinstance(value, str) else more}"
    )


def as_fraction(value: object, where: Where) -> Fraction:
    number = _exact(value)
    if number is None:
        raise wrong(value, where, 'a number such as "1/4" or 0.25')
    return number


def as_cache(value: object, where: Where) -> Fraction | str:
    """Papers give caches in files, as "0.5files". That stays a text until the files are known."""
    if (share := _exact(value)) is not None:
        return share
    if isinstance(value, str) and _WITH_UNIT.fullmatch(value):
        with suppress(InputError):
            parse_cache(value, "")
            return value
    raise wrong(value, where, 'a number such as "1/4", 0.25 or "0.5files"')


def _exact(value: object) -> Fraction | None:
    if isinstance(value, Numeral):
        return _from_text(value.text)
    if isinstance(value, str | float) or (type(value) is int and value.bit_length() <= 128):
        return _from_text(str(value))
    return None


@lru_cache(maxsize=1024)
def _from_text(text: str) -> Fraction | None:
    """A planned size can have more digits than anyone would type on a command line."""
    with suppress(InputError, ZeroDivisionError):
        ratio = _RATIO.fullmatch(text)
        return Fraction(int(ratio[1]), int(ratio[2])) if ratio else parse_fraction(text, "")
    return None
