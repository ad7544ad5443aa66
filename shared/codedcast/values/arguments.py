"""Checks on the types of what a Python caller passes. Each names the argument and the rule."""

import reprlib
from collections.abc import Iterable, Mapping, Set
from numbers import Integral
from typing import Any, TypeVar

from codedcast.errors import InputError

T = TypeVar("T")


def refusal(value: object, what: str, expected: str) -> InputError:
    return InputError(f"{what} is {reprlib.repr(value)}, but it must be {expected}")


def require(value: object, kind: type[T], what: str, expected: str) -> T:
    if not isinstance(value, kind):
        raise refusal(value, what, expected)
    return value


def whole(value: object, what: str, expected: str = "a whole number") -> int:
    """numpy's integers pass, and True does not."""
    if type(value) is int:
        return value
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise refusal(value, what, expected)
    return int(value)


def ordered(values: object, what: str, expected: str) -> tuple[Any, ...]:
    """The items of a list or its like. Texts, sets and mappings iterate too, but never as meant."""
    if isinstance(values, list | tuple):
        return tuple(values)
    if not isinstance(values, Iterable) or isinstance(
        values, str | bytes | bytearray | memoryview | Set | Mapping
    ):
        raise refusal(values, what, expected)
    return tuple(values)


def list_of(values: object, kind: type[T], what: str) -> tuple[T, ...]:
    items = ordered(values, what, f"a list of {kind.__name__}")
    for place, item in enumerate(items):
        if not isinstance(item, kind):
            raise refusal(item, f"{what}[{place}]", f"a {kind.__name__}")
    return items
