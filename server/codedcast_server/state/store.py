"""The state in SQLite. Each change is one transaction, so none is ever half-written."""

import json
import os
import sqlite3
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from codedcast.errors import InputError
from codedcast.filesystem.folders import lock_folder
from codedcast_server.errors import StorageError
from codedcast_server.model.backend import Backend
from codedcast_server.model.placement import Placement
from codedcast_server.state import placements
from codedcast_server.state.reports import (
    AnyReport,
    BatchReport,
    Report,
    RequestReport,
    RoundReport,
)

FORMAT_VERSION = 3
DATABASE = "state.sqlite"

# Reports of one kind, as a JSON array. One statement stores them all, since after each statement
# the writing thread must win the GIL back from a busy event loop.
Rows = tuple[type, str]

_LOCK_SECONDS = 2
_MOST_ROWS = 2_000
# What is read through gateways is added up for each file and period.
_READ_PERIOD_SECONDS = 600
_KEPT_READS = 100_000
_TABLES: dict[type, str] = {
    RequestReport: "requests",
    BatchReport: "batches",
    RoundReport: "rounds",
}
_ONE: dict[type, TypeAdapter[Any]] = {kind: TypeAdapter(kind) for kind in _TABLES}
_MANY: dict[type, TypeAdapter[Any]] = {
    RequestReport: TypeAdapter(list[RequestReport]),
    BatchReport: TypeAdapter(list[BatchReport]),
    RoundReport: TypeAdapter(list[RoundReport]),
}
_OPEN_ROUND = "json_extract(value, '$.state') != 'done'"
_UNFINISHED = "json_extract(value, '$.finished_at') IS NULL"
# Each leads to the next format version.
_UPGRADES = (
    """
CREATE TABLE placement (id INTEGER PRIMARY KEY, purpose TEXT NOT NULL, document TEXT NOT NULL);
CREATE TABLE files (position INTEGER PRIMARY KEY, name TEXT NOT NULL, size INTEGER NOT NULL,
    stamp TEXT NOT NULL, digests BLOB NOT NULL);
CREATE TABLE requests (id INTEGER PRIMARY KEY, open INTEGER NOT NULL, document TEXT NOT NULL);
CREATE TABLE rounds (id INTEGER PRIMARY KEY, open INTEGER NOT NULL, document TEXT NOT NULL);
CREATE INDEX open_requests ON requests (id) WHERE open;
CREATE INDEX open_rounds ON rounds (id) WHERE open;
""",
    """
ALTER TABLE files ADD COLUMN mode INTEGER;
CREATE TABLE batches (id INTEGER PRIMARY KEY, open INTEGER NOT NULL, document TEXT NOT NULL);
CREATE INDEX open_batches ON batches (id) WHERE open;
CREATE INDEX batch_keys ON batches (json_extract(document, '$.key'));
""",
    """
CREATE TABLE reads (file TEXT NOT NULL, period INTEGER NOT NULL, count REAL NOT NULL);
CREATE UNIQUE INDEX read_files ON reads (period, file);
""",
)
# A batch is kept whole, and so is the round of a request that is still owed.
_PRUNING = (
    """DELETE FROM batches WHERE id <= :request AND NOT open
       AND id + json_extract(document, '$.files') - 1 <= :request
       AND json_extract(document, '$.finished_at') < :moment""",
    """DELETE FROM requests WHERE id <= :request AND NOT open
       AND json_extract(document, '$.finished_at') < :moment
       AND ifnull(json_extract(document, '$.batch'), 0) NOT IN (SELECT id FROM batches)""",
    """DELETE FROM rounds WHERE id <= :round AND NOT open
       AND id NOT IN (SELECT value FROM json_each(:owed))
       AND json_extract(document, '$.started_at') + json_extract(document, '$.seconds')
           < :moment""",
)
_RECENT_REQUESTS = """
SELECT json_extract(document, '$.file'), json_extract(document, '$.created_at'), 1
FROM requests ORDER BY id DESC LIMIT ?"""
_ADVICE = {
    "SQLITE_FULL": "make room, and ask again",
    "SQLITE_BUSY": "another process holds a lock on the database: end that, and ask again",
    "SQLITE_READONLY": "let the server write there, and ask again",
    "SQLITE_CANTOPEN": "check that the server may create and open files there",
    "SQLITE_IOERR": "check the disk and any quota, make room if it is short, and ask again",
    "SQLITE_CORRUPT": "the database is damaged: restore it, or move it away to start afresh",
}


def to_rows(reports: Collection[Report]) -> Iterator[Rows]:
    for kind, adapter in _MANY.items():
        alike = [report for report in reports if type(report) is kind]
        for start in range(0, len(alike), _MOST_ROWS):
            yield kind, adapter.dump_json(alike[start : start + _MOST_ROWS]).decode()


class Store:
    """Any thread may write. Reading has a connection of its own, so it waits for no disk or lock.

    Without a folder it is a nameless file, so that a long history still takes no memory.
    """

    def __init__(self, folder: Path | None) -> None:
        self._where = "the temporary folder" if folder is None else str(folder)
        self._writing = threading.Lock()
        self.saved_reads = 0
        # A nameless file has only the one connection.
        self._shared: AbstractContextManager[object] = nullcontext() if folder else self._writing
        with ExitStack() as opened:
            if folder is not None:
                opened.callback(os.close, lock_folder(folder, "the state folder"))
                _sync_name(folder)
            try:
                self._db = self._reader = _connect(folder, opened)
                self._prepare()
                if folder is not None:
                    self._reader = _connect(folder, opened)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode == sqlite3.SQLITE_ERROR:
                    raise self._damaged(error) from None
                raise InputError(
                    f"cannot open the state in {self._where} ({error}): {_advice(error)}"
                ) from None
            except (sqlite3.Error, UnicodeDecodeError) as error:
                raise self._damaged(error) from None
            self._opened = opened.pop_all()

    def close(self) -> None:
        with self._writing:
            self._opened.close()

    def save_placement(self, placement: Placement, purpose: str) -> None:
        with self._transaction(durable=True) as db:
            placements.save_placement(db, placement, purpose)

    def purpose(self) -> str | None:
        with self._reading() as db:
            return next((text for (text,) in db.execute("SELECT purpose FROM placement")), None)

    def load_placement(self, backend: Backend) -> Placement | None:
        with self._reading() as db:
            return placements.load_placement(db, backend)

    def save(self, rows: Iterable[Rows], durable: bool) -> None:
        """Any write outlives the process. A `durable` one, and all before it, a power cut too."""
        with self._transaction(durable) as db:
            for kind, array in rows:
                is_open = _OPEN_ROUND if kind is RoundReport else _UNFINISHED
                db.execute(
                    f"INSERT OR REPLACE INTO {_TABLES[kind]} "
                    f"SELECT json_extract(value, '$.id'), {is_open}, value FROM json_each(?)",
                    (array,),
                )

    def add_reads(self, counts: Mapping[str, float], moment: float) -> None:
        """How often files were read through gateways, where a part counts as a fraction."""
        with self._transaction(durable=False) as db:
            db.execute(
                "INSERT INTO reads SELECT json_extract(value, '$[0]'), ?, "
                "json_extract(value, '$[1]') FROM json_each(?) WHERE true "
                "ON CONFLICT (period, file) DO UPDATE SET count = count + excluded.count",
                (moment - moment % _READ_PERIOD_SECONDS, json.dumps([*counts.items()])),
            )
            db.execute(
                "DELETE FROM reads WHERE rowid <= (SELECT max(rowid) FROM reads) - ?",
                (_KEPT_READS,),
            )
        self.saved_reads += 1

    def prune(self, request: int, round_: int, moment: float, owed: Collection[int]) -> None:
        """Delete what has at most these ids and ended before `moment`, but no `owed` round."""
        values = {
            "request": request,
            "round": round_,
            "moment": moment,
            "owed": json.dumps([*owed]),
        }
        with self._transaction(durable=False) as db:
            for statement in _PRUNING:
                db.execute(statement, values)

    def last_ids(self) -> tuple[int, int]:
        """Of the requests, and of the rounds."""
        with self._reading() as db:
            request, round_ = db.execute(
                "SELECT (SELECT max(id) FROM requests), (SELECT max(id) FROM rounds)"
            ).fetchone()
        return request or 0, round_ or 0

    def between(self, kind: type[AnyReport], first: int, last: int) -> list[AnyReport]:
        return self._select(kind, "id BETWEEN ? AND ?", first, last)

    def unfinished(self, kind: type[AnyReport]) -> list[AnyReport]:
        return self._select(kind, "open")

    def batch_with(self, key: str) -> BatchReport | None:
        return next(
            iter(self._select(BatchReport, "json_extract(document, '$.key') = ?", key)), None
        )

    def recent_requests(self, limit: int) -> list[tuple[str, float, float]]:
        """The file, time and count of the latest requests, and of what gateways have read.

        It is slow, so it is for a thread, and leaves the reading connection free.
        """
        with self._writing, self._checked():
            reads = self._db.execute("SELECT file, period, count FROM reads").fetchall()
            return self._db.execute(_RECENT_REQUESTS, (limit,)).fetchall() + reads

    def require(self, kind: type[AnyReport], numbers: Iterable[int]) -> None:
        for number in numbers:
            if not self.between(kind, number, number):
                raise self._damaged(f"number {number} of the {_TABLES[kind]} is missing")

    def _prepare(self) -> None:
        db = self._db
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(
                f"the state in {self._where} has format version {version}, but this codedcast "
                f"reads up to {FORMAT_VERSION}: upgrade it, or use another --state"
            )
        if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise self._damaged(verdict)
        db.execute("PRAGMA journal_mode = WAL")
        if version < FORMAT_VERSION:
            upgrades = "".join(_UPGRADES[version:])
            db.executescript(f"BEGIN; {upgrades} PRAGMA user_version = {FORMAT_VERSION}; COMMIT")

    def _select(self, kind: type[AnyReport], condition: str, *values: object) -> list[AnyReport]:
        with self._reading() as db:
            query = f"SELECT document FROM {_TABLES[kind]} WHERE {condition} ORDER BY id"
            return [_ONE[kind].validate_json(text) for (text,) in db.execute(query, values)]

    def _damaged(self, cause: object) -> InputError:
        return InputError(
            f"the state in {self._where} is damaged ({' '.join(str(cause).split())[:120]}): "
            "restore it, or move it away to start afresh; the clients keep their caches"
        )

    @contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError, LookupError, TypeError) as error:
            raise self._damaged(error) from None

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        with self._shared, self._checked():
            yield self._reader

    @contextmanager
    def _transaction(self, durable: bool) -> Iterator[sqlite3.Connection]:
        try:
            with self._writing, self._db:
                self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                yield self._db
        except sqlite3.Error as error:
            raise StorageError(
                f"cannot write the state in {self._where} ({error}): what is stored is kept; "
                + _advice(error)
            ) from None


def _connect(folder: Path | None, opened: ExitStack) -> sqlite3.Connection:
    path = "" if folder is None else folder.absolute() / DATABASE
    db = sqlite3.connect(path, timeout=_LOCK_SECONDS, check_same_thread=False)
    opened.callback(db.close)
    # A Mac's ordinary sync leaves the bytes in the drive's own memory.
    db.execute("PRAGMA fullfsync = ON")
    # Large statements spill into a temporary folder, which a read-only container lacks.
    if folder is not None or not _has_temporary_folder():
        db.execute("PRAGMA temp_store = MEMORY")
    return db


def _sync_name(folder: Path) -> None:
    """SQLite syncs what is in the folder, but the folder itself may be new."""
    for parent in folder.absolute().parents:
        with suppress(OSError), ExitStack() as opened:
            opened.callback(os.close, descriptor := os.open(parent, os.O_RDONLY))
            os.fsync(descriptor)


def _has_temporary_folder() -> bool:
    try:
        return bool(tempfile.gettempdir())
    except FileNotFoundError:
        return False


def _advice(error: sqlite3.Error) -> str:
    family = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
    return _ADVICE.get(family, "correct that, and ask again")
