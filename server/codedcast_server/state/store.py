"""The state in SQLite. Each change is one transaction, so none is ever half-written."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from codedcast.errors import InputError
from codedcast.filesystem.folders import lock_folder
from codedcast.formats.scheme_document import scheme_from_document, scheme_to_document
from codedcast.scheme.model import counted_files
from codedcast_server.errors import StorageError
from codedcast_server.model.library import Entry, Library
from codedcast_server.model.placement import Placement
from codedcast_server.model.plan import Plan
from codedcast_server.state.reports import RequestReport, RoundReport

FORMAT_VERSION = 1
DATABASE = "state.sqlite"

_Report = TypeVar("_Report", RequestReport, RoundReport)
_TABLES = f"""
BEGIN;
CREATE TABLE placement (id INTEGER PRIMARY KEY, purpose TEXT NOT NULL, document TEXT NOT NULL);
CREATE TABLE files (position INTEGER PRIMARY KEY, name TEXT NOT NULL, size INTEGER NOT NULL,
                    stamp TEXT NOT NULL, digests BLOB NOT NULL);
CREATE TABLE requests (id INTEGER PRIMARY KEY, open INTEGER NOT NULL, document TEXT NOT NULL);
CREATE TABLE rounds (id INTEGER PRIMARY KEY, open INTEGER NOT NULL, document TEXT NOT NULL);
CREATE INDEX open_requests ON requests (id) WHERE open;
CREATE INDEX open_rounds ON rounds (id) WHERE open;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Store:
    """Without a folder it is a nameless file, so that a long history still takes no memory."""

    def __init__(self, folder: Path | None) -> None:
        self._lock = None if folder is None else lock_folder(folder, "the state folder")
        self._where = "the temporary folder" if folder is None else str(folder)
        try:
            self._db = sqlite3.connect("" if folder is None else folder.absolute() / DATABASE)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise InputError(
                    f"the state in {folder} has format version {version}, but this codedcast "
                    f"reads up to {FORMAT_VERSION}: upgrade it, or use another --state"
                )
            if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise self._damaged(verdict)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = NORMAL")
            if version == 0:
                self._db.executescript(_TABLES)
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot open the state in {self._where}: {error}") from None
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise self._damaged(error) from None

    def close(self) -> None:
        self._db.close()
        if self._lock is not None:
            os.close(self._lock)

    def save_placement(self, placement: Placement, purpose: str) -> None:
        plan, library = placement.plan, placement.library
        document = {
            "caches": placement.caches,
            "stripes": library.striping.stripes,
            "scheme": scheme_to_document(plan.scheme),
            "uncoded_load": plan.uncoded_load,
            "lower_bound": plan.lower_bound,
            "notes": placement.notes,
            "asked": placement.asked,
        }
        with self._transaction() as db:
            db.execute("DELETE FROM placement")
            db.execute("DELETE FROM files")
            row = (placement.id, purpose, json.dumps(document))
            db.execute("INSERT INTO placement VALUES (?, ?, ?)", row)
            db.executemany(
                "INSERT INTO files VALUES (?, ?, ?, ?, ?)",
                ((i, e.name, e.size, e.stamp, e.digests) for i, e in enumerate(library.entries)),
            )

    def purpose(self) -> str | None:
        with self._reading() as db:
            row = db.execute("SELECT purpose FROM placement").fetchone()
        return None if row is None else str(row[0])

    def load_placement(self, root: Path) -> Placement | None:
        with self._reading() as db:
            row = db.execute("SELECT id, document FROM placement").fetchone()
            if row is None:
                return None
            found = json.loads(row[1])
            files = db.execute("SELECT name, size, stamp, digests FROM files ORDER BY position")
            library = Library(root, [Entry(*file) for file in files], found["stripes"])
            scheme = scheme_from_document(found["scheme"])
            count, _ = counted_files(library.striping.sizes)
            if (scheme.files, scheme.clients) != (count, len(found["caches"])):
                raise ValueError("its scheme is for another number of files or clients")
            plan = Plan(scheme, found["uncoded_load"], found["lower_bound"])
            notes, asked = tuple(found["notes"]), found.get("asked")
            return Placement(row[0], found["caches"], library, plan, notes, asked)

    def save(self, requests: Iterable[RequestReport], rounds: Iterable[RoundReport]) -> None:
        with self._transaction() as db:
            db.executemany(
                "INSERT OR REPLACE INTO requests VALUES (?, ?, ?)",
                ((r.id, r.finished_at is None, r.model_dump_json()) for r in requests),
            )
            db.executemany(
                "INSERT OR REPLACE INTO rounds VALUES (?, ?, ?)",
                ((r.id, r.state != "done", r.model_dump_json()) for r in rounds),
            )

    def last_ids(self) -> tuple[int, int]:
        """Of the requests, and of the rounds."""
        with self._reading() as db:
            request, round_ = db.execute(
                "SELECT (SELECT max(id) FROM requests), (SELECT max(id) FROM rounds)"
            ).fetchone()
        return request or 0, round_ or 0

    def request(self, number: int) -> RequestReport | None:
        return next(iter(self._select(RequestReport, "requests WHERE id = ?", number)), None)

    def round(self, number: int) -> RoundReport | None:
        return next(iter(self._select(RoundReport, "rounds WHERE id = ?", number)), None)

    def open_requests(self) -> list[RequestReport]:
        return self._select(RequestReport, "requests WHERE open")

    def open_rounds(self) -> list[RoundReport]:
        return self._select(RoundReport, "rounds WHERE open")

    def require_rounds(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            if self.round(number) is None:
                raise self._damaged(f"round {number} is missing")

    def _select(self, kind: type[_Report], source: str, *values: int) -> list[_Report]:
        with self._reading() as db:
            rows = db.execute(f"SELECT document FROM {source} ORDER BY id", values)
            return [kind.model_validate_json(text) for (text,) in rows]

    def _damaged(self, cause: object) -> InputError:
        return InputError(
            f"the state in {self._where} is damaged ({' '.join(str(cause).split())[:120]}): "
            "restore it, or move it away to start afresh; the clients keep their caches"
        )

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            yield self._db
        except (sqlite3.Error, ValueError, LookupError, TypeError) as error:
            raise self._damaged(error) from None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                yield self._db
        except sqlite3.Error as error:
            raise StorageError(
                f"cannot write the state in {self._where} ({error}): what is stored is kept; "
                "make room, and ask again"
            ) from None
