"""JSON as a person types it: exact numbers, repeated keys noticed, and the place of any value."""

import json
import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

Where = tuple[str | int, ...]

_SPACE = re.compile(r"[ \t\n\r]*")
_DEEPEST = 20


@dataclass(frozen=True)
class Numeral:
    """A number as it was written, where an int or a float would lose or refuse it."""

    text: str


@dataclass(frozen=True)
class Repeated:
    """Stands for an object that has `key` more than once."""

    key: str


class JsonError(Exception):
    """The text is not JSON from `offset` on."""

    def __init__(self, message: str, offset: int) -> None:
        super().__init__(message)
        self.offset = offset


def _object(pairs: list[tuple[str, object]]) -> object:
    made = dict(pairs)
    if len(made) == len(pairs):
        return made
    return Repeated(next(key for key, n in Counter(key for key, _ in pairs).items() if n > 1))


_DECODER = json.JSONDecoder(
    object_pairs_hook=_object,
    parse_float=Numeral,
    parse_constant=Numeral,
    parse_int=lambda digits: int(digits) if len(digits) < 20 else Numeral(digits),
)


def parse(text: str) -> object:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise _explain(text, error) from None
    except RecursionError:
        raise JsonError("the brackets are nested too deeply", _too_deep(text)) from None


def by_lines(document: Mapping[str, Any], long: Container[str]) -> str:
    """A line for each key. The `long` ones come last, with a line for each of their members."""
    write = json.JSONEncoder(ensure_ascii=False).encode
    entries = []
    for key in sorted(document, key=long.__contains__):
        value = document[key]
        if key not in long or not value:
            text = write(value)
        elif isinstance(value, dict):
            lines = (f"    {write(name)}: {write(item)}" for name, item in value.items())
            text = "{\n" + ",\n".join(lines) + "\n  }"
        else:
            text = "[\n" + ",\n".join(f"    {write(item)}" for item in value) + "\n  ]"
        entries.append(f"  {write(key)}: {text}")
    return "{\n" + ",\n".join(entries) + "\n}\n"


def place(text: str, offset: int) -> str:
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    return f"line {line}, column {column}"


def locate(text: str, where: Where, *, key: bool = False) -> int:
    """The offset of the value at `where` in text that parses, or with `key` that of its key.

    A path that ends early gives the last value on it. Of a repeated key, it gives the last.
    """
    name = value = _skip(text, 0)
    for step in where:
        found = None
        for label, at_name, at_value in _members(text, value):
            if label == step:
                found = at_name, at_value
                if isinstance(step, int):
                    break
        if found is None:
            return value
        name, value = found
    return name if key else value


def _members(text: str, at: int) -> Iterator[tuple[str | int, int, int]]:
    """The key or index of each member of the value at `at`, and where it and its value start."""
    opening, index = text[at], 0
    if opening not in "[{":
        return
    while text[at] not in "]}" and text[at := _skip(text, at + 1)] not in "]}":
        label, start = index, at
        if opening == "{":
            label, at = _DECODER.raw_decode(text, at)
            at = _skip(text, _skip(text, at) + 1)
        yield label, start, at
        try:
            at, index = _skip(text, _DECODER.raw_decode(text, at)[1]), index + 1
        except RecursionError:
            return


def _skip(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _too_deep(text: str) -> int:
    depth = 0
    for token in re.finditer(r'"(?:[^"\\]|\\.)*+"|[][{}]', text):
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if depth > _DEEPEST:
            return token.start()
    return 0


def _explain(text: str, error: json.JSONDecodeError) -> JsonError:
    """Name the slips that people make, in the same words on every version of Python."""
    at, before = error.pos, text[: error.pos].rstrip()
    rest = text[at : at + 200]
    if error.msg.startswith(("Unterminated string", "Invalid control")):
        message = "a text in quotes is not closed on its line, or has a tab in it"
    elif error.msg.startswith("Invalid \\"):
        message = "a backslash in a text must be written twice"
    elif error.msg == "Extra data" and not rest.startswith(("//", "/*", "#")):
        message = "there is more after the end; remove it, or look for a bracket closed too soon"
    elif not rest:
        message = "the file ends too soon; a closing bracket is missing"
        return JsonError(message if before else "the file is empty", len(before))
    elif "trailing comma" in error.msg or (rest[0] in "]}" and before.endswith(",")):
        message = "remove this comma: JSON allows none before a closing bracket"
        at = at if rest[0] == "," else len(before) - 1
    elif rest.startswith(("//", "/*", "#")):
        message = "remove this comment: JSON has none"
    elif rest[0].isspace():
        message = f"use a plain space in place of the character U+{ord(rest[0]):04X}"
    elif rest[0] == "/" and before[-1:].isdigit():
        message = 'write a fraction in quotes, as "1/4"'
    elif rest[0] in "'‘’“”„":
        message = f'use straight double quotes (") in place of {rest[0]}'
    elif error.msg.startswith("Expecting property"):
        message = f"a key in double quotes must come here, not {rest[0]!r}"
    elif "','" in error.msg:
        message = f"a comma or the matching closing bracket is missing before {rest[0]!r}"
    elif "':'" in error.msg:
        message = f"a colon is missing before {rest[0]!r}"
    else:
        message = f"JSON has no value that starts with {rest[0]!r}; a text needs double quotes"
    return JsonError(message, at)
