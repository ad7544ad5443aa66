"""The results so far, kept on disk so that a sweep goes on where it stopped.

The file has a line of JSON that defines the sweep, then a line for each result in order. Lines
are only appended, so the worst that a crash leaves is an unfinished last line.
"""

import fcntl
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import msgspec

from codedcast.errors import InputError
from codedcast_lab.sweeps.results import Result

JOURNAL = "sweep.journal"
OUTPUTS = ("sweep.csv", "sweep.json", "sweep.svg", "sweep.png")
_WAY_OUT = "choose another --out, or add --restart to replace it"


class Journal:
    def __init__(self, file: BinaryIO, results: list[Result]) -> None:
        self._file = file
        self.results = results

    def add(self, result: Result) -> None:
        _append(self._file, result)
        self.results.append(result)


@contextmanager
def open_journal(
    folder: Path, definition: Mapping[str, object], restart: bool
) -> Iterator[Journal]:
    """Hold the folder for this sweep alone, with the results that it already has there."""
    path = folder / JOURNAL
    strangers = [name for name in OUTPUTS if (folder / name).exists()]
    if strangers and not path.exists() and not restart:
        raise InputError(f"{folder / strangers[0]} is not known to be of this sweep: {_WAY_OUT}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b")
    except OSError as error:
        reason = "it is not a folder" if folder.is_file() else error.strerror
        raise InputError(f"cannot write to {folder} ({reason}): choose another --out") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another sweep is running in {folder}: wait for it, or choose another --out"
            ) from None
        file.seek(0)
        *lines, _unfinished = (b"" if restart else file.read()).split(b"\n")
        if len(lines) > 1:
            _require_same(lines[0], definition, folder)
            results = _intact_results(lines[1:])
            file.truncate(sum(len(line) + 1 for line in lines[: len(results) + 1]))
        else:
            results = []
            for name in OUTPUTS if restart else ():
                (folder / name).unlink(missing_ok=True)
            file.truncate(0)
            _append(file, definition)
        yield Journal(file, results)


def _append(file: BinaryIO, record: object) -> None:
    file.write(msgspec.json.encode(record) + b"\n")
    file.flush()
    os.fsync(file.fileno())


def _require_same(line: bytes, definition: Mapping[str, object], folder: Path) -> None:
    try:
        stored = msgspec.json.decode(line, type=dict[str, object])
    except ValueError:
        raise InputError(f"{folder / JOURNAL} is not a sweep's journal: {_WAY_OUT}") from None
    wanted = json.loads(msgspec.json.encode(definition))
    if changed := [key for key in wanted if stored.get(key) != wanted[key]]:
        raise InputError(
            f"{folder} holds a sweep that differs in {', '.join(changed).replace('_', ' ')}: "
            + _WAY_OUT
        )


def _intact_results(lines: list[bytes]) -> list[Result]:
    results = []
    for line in lines:
        try:
            results.append(msgspec.json.decode(line, type=Result))
        except ValueError:
            break
    return results
