"""Scheme files: JSON laid out for a person to edit, whose mistakes come with line and column."""

import os
from fractions import Fraction
from typing import NamedTuple

from codedcast.errors import SchemeError
from codedcast.formats import json_text
from codedcast.formats.json_values import KeyMistake
from codedcast.formats.scheme_document import read_document, scheme_to_document
from codedcast.formats.scheme_size import check_size
from codedcast.formats.text import PathLike, read_text, write_text
from codedcast.scheme.linear import AnyScheme
from codedcast.values.names import printable

_LONGEST_MESSAGE = 400


class SchemeFile(NamedTuple):
    """A scheme, and the load that its file claims for it."""

    scheme: AnyScheme
    stated_load: Fraction | None


def scheme_text(scheme: AnyScheme) -> str:
    """The file's text, with one piece, signal, cache or demand on each line."""
    document = scheme_to_document(scheme) | {"load": str(scheme.load)}
    return json_text.by_lines(document, ("pieces", "signals", "placement", "delivery"))


def save_scheme(scheme: AnyScheme, path: PathLike) -> None:
    write_text(path, scheme_text(scheme))


def load_scheme(path: PathLike) -> AnyScheme:
    """The scheme in a file. Its form is checked, but not that it fits or decodes."""
    return read_scheme_file(path).scheme


def read_scheme_file(path: PathLike) -> SchemeFile:
    check_size(path)
    text = read_text(path, "the scheme file")
    try:
        return SchemeFile(*read_document(json_text.parse(text)))
    except json_text.JsonError as error:
        array = "{" not in text[: error.offset + 1] and ("*" in text or "\\" in text)
        hint = "; if this is a placement delivery array, give it with --pda" * array
        raise SchemeError(_placed(error, path, text, error.offset) + hint) from None
    except SchemeError as error:
        offset = json_text.locate(text, error.where, key=isinstance(error, KeyMistake))
        raise type(error)(_placed(error, path, text, offset), error.where) from None


def _placed(error: Exception, path: PathLike, text: str, offset: int) -> str:
    message, half = str(error), _LONGEST_MESSAGE // 2
    if len(message) > _LONGEST_MESSAGE:
        message = f"{message[:half]}…{message[-half:]}"
    return printable(f"{os.fspath(path)}, {json_text.place(text, offset)}: {message}")
