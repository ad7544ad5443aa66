"""The placement's tables. The store owns the connection, the transactions and the errors."""

import json
import os
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection

from codedcast.formats.scheme_document import scheme_from_document, scheme_to_document
from codedcast.scheme.model import counted_files
from codedcast_server.model.library import Entry, Library
from codedcast_server.model.placement import Placement
from codedcast_server.model.plan import Plan


def prepare_tables(db: Connection) -> None:
    """Make the tables, or bring those of an earlier version up to date. Nothing is deleted."""
    db.execute(
        "CREATE TABLE IF NOT EXISTS placement "
        "(id INTEGER PRIMARY KEY, purpose TEXT NOT NULL, document TEXT NOT NULL)"
    )
    db.execute(
        "CREATE TABLE IF NOT EXISTS files (position INTEGER PRIMARY KEY, name TEXT NOT NULL, "
        "size INTEGER NOT NULL, stamp TEXT NOT NULL, digests BLOB NOT NULL)"
    )
    if "mode" not in {column[1] for column in db.execute("PRAGMA table_info(files)")}:
        db.execute("ALTER TABLE files ADD COLUMN mode INTEGER")


def save_placement(db: Connection, placement: Placement, purpose: str) -> None:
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
    db.execute("DELETE FROM placement")
    db.execute("DELETE FROM files")
    row = (placement.id, purpose, json.dumps(document))
    db.execute("INSERT INTO placement VALUES (?, ?, ?)", row)
    db.executemany(
        "INSERT INTO files VALUES (?, ?, ?, ?, ?, ?)",
        ((i, e.name, e.size, e.stamp, e.digests, e.mode) for i, e in enumerate(library.entries)),
    )


def stored_purpose(db: Connection) -> str | None:
    row = db.execute("SELECT purpose FROM placement").fetchone()
    return None if row is None else str(row[0])


def load_placement(db: Connection, root: Path) -> Placement | None:
    row = db.execute("SELECT id, document FROM placement").fetchone()
    if row is None:
        return None
    found = json.loads(row[1])
    files = db.execute("SELECT name, size, stamp, digests, mode FROM files ORDER BY position")
    library = Library(root, [_entry(root, *file) for file in files], found["stripes"])
    scheme = scheme_from_document(found["scheme"])
    count, _ = counted_files(library.striping.sizes)
    if (scheme.files, scheme.clients) != (count, len(found["caches"])):
        raise ValueError("its scheme is for another number of files or clients")
    plan = Plan(scheme, found["uncoded_load"], found["lower_bound"])
    notes, asked = tuple(found["notes"]), found.get("asked")
    return Placement(row[0], found["caches"], library, plan, notes, asked)


def recent_requests(db: Connection, limit: int) -> list[tuple[str, float]]:
    """The file and the time of the latest requests, newest first."""
    return db.execute(
        "SELECT json_extract(document, '$.file'), json_extract(document, '$.created_at') "
        "FROM requests ORDER BY id DESC LIMIT ?",
        (limit,),
    ).fetchall()


def _entry(root: Path, name: str, size: int, stamp: str, digests: bytes, mode: int | None) -> Entry:
    if mode is None:
        # Version 1 stored no mode.
        mode = 0o600
        with suppress(OSError):
            mode = os.lstat(root / name).st_mode & 0o777
    return Entry(name, size, stamp, digests, mode, int(stamp.split()[3]))
