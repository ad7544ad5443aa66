"""Proof files: JSON with one step on each line. Reading one checks it."""

import os

from codedcast.bounds import checker
from codedcast.bounds.proof import Proof
from codedcast.errors import InputError, LimitError, ProofError
from codedcast.formats import json_text
from codedcast.formats.text import PathLike, read_text, write_text

# The most steps fit easily, and parsing no more than this takes little memory.
MAX_CHARACTERS = 4_000_000


def save_proof(proof: Proof, path: PathLike) -> None:
    write_text(path, json_text.by_lines(proof.document(), ["steps"]))


def check_proof(path: PathLike) -> Proof:
    """A proof that is wrong raises `ProofError`, and a file that is no proof `InputError`."""
    name, text = os.fspath(path), read_text(path, "the proof file")
    if len(text) > MAX_CHARACTERS:
        raise LimitError(f"{name} is too large: a proof has at most {MAX_CHARACTERS:,} characters")
    try:
        return Proof.checked(_plain(json_text.parse(text), ()))
    except json_text.JsonError as error:
        raise InputError(f"{name}, {json_text.place(text, error.offset)}: {error}") from None
    except checker.RejectedError as error:
        match error.where:
            case ("steps", int(index), *_):
                part = f" (step {index + 1})"
            case _:
                part = f" ({error.where[0]!s:.40})" if error.where else ""
        kind = ProofError if isinstance(error, checker.WrongError) else InputError
        place = json_text.place(text, json_text.locate(text, error.where))
        raise kind(f"{name}, {place}{part}: {error}") from None


def _plain(value: object, where: checker.Where) -> object:
    """With each decimal as its text, which the checker reads exactly."""
    if len(where) > 4:
        raise checker.MalformedError("no part of a proof is nested so deeply", where)
    match value:
        case json_text.Numeral(text):
            return text
        case json_text.Repeated(key):
            raise checker.MalformedError(f"the key {key[:60]!r} is given twice", (*where, key))
        case dict():
            return {key: _plain(item, (*where, key)) for key, item in value.items()}
        case list():
            return [_plain(item, (*where, index)) for index, item in enumerate(value)]
    return value
