"""A placement as rows. The store owns the tables, the transactions and the errors."""

import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Set
from dataclasses import asdict, replace
from sqlite3 import Connection
from typing import Any

from codedcast.coding.striping import Striping
from codedcast.demand.model import Forecast
from codedcast.demand.popular import FileSet, marks_of
from codedcast.formats.scheme_document import scheme_from_document, scheme_to_document
from codedcast.limits import MAX_CLIENTS
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.model import counted_files
from codedcast.scheme.scatter import Scatter
from codedcast_server.model.backend import Backend
from codedcast_server.model.library import Entry, Library
from codedcast_server.model.placement import Placement
from codedcast_server.model.plan import Original, Plan


def save_placement(db: Connection, placement: Placement, purpose: str) -> None:
    plan, library = placement.plan, placement.library
    body, scatter, files = plan.allocation.body, plan.allocation.scatter, len(library.names)
    # Beyond what a scheme file can say there is no body, so the scheme follows from the rest.
    stated = scatter is None and plan.scheme.clients <= MAX_CLIENTS
    document = {
        "caches": placement.caches,
        "stripes": library.striping.common,
        "stripe_bytes": library.striping.stripe_bytes,
        "restless": sorted(library.unstable),
        "scheme": scheme_to_document(plan.scheme) if stated else None,
        "scatter": scatter and asdict(scatter) | {"grades": _packed(scatter.grades)},
        "columns": plan.columns,
        "original": plan.original
        and [scheme_to_document(plan.original.scheme), plan.original.caches],
        "body": None if body is None else _packed(marks_of(body, files)),
        "heads": [_packed(marks_of(head, files)) for head in plan.allocation.heads],
        "popular": [_packed(marks_of(head, files)) for head in plan.popular],
        "forecast": plan.forecast and asdict(plan.forecast),
        "kept": plan.kept,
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


def load_placement(db: Connection, backend: Backend) -> Placement | None:
    row = db.execute("SELECT id, document FROM placement").fetchone()
    if row is None:
        return None
    found = json.loads(row[1])
    sizes = [size for (size,) in db.execute("SELECT size FROM files ORDER BY position")]
    plan = _plan(found, sizes)
    striping = Striping.of(plan.allocation, sizes, found["stripes"], found.get("stripe_bytes"))
    entries = []
    files = db.execute("SELECT name, stamp, digests, mode FROM files ORDER BY position")
    for file, (name, stamp, digests, mode) in enumerate(files):
        mode = _present_mode(backend, name) if mode is None else mode
        entries.append(Entry(name, sizes[file], stamp, digests, mode, striping.extent(file, 0)[1]))
        if not entries[-1].suits(striping, file):
            raise ValueError(f"the hashes of {name!r} are not those of its stripes")
    library = Library(backend, entries, striping, found.get("restless", ()))
    notes, asked = tuple(found["notes"]), found.get("asked")
    placement = Placement(row[0], found["caches"], library, plan, notes, asked)
    placement.prepare()
    return placement


def _plan(found: dict[str, Any], sizes: list[int]) -> Plan:
    """Version 1 stored only a scheme and its loads."""
    allocation, clients = _allocation(found, len(sizes)), len(found["caches"])
    scheme, body = allocation.scheme, allocation.body
    count, _ = counted_files(sizes if body is None else (sizes[file] for file in body))
    if scheme.files != count or {scheme.clients, len(allocation.heads) or clients} != {clients}:
        raise ValueError("its scheme is for another number of files or clients")
    columns, original = found.get("columns", {}), found.get("original")
    if allocation.scatter and allocation.scatter.columns != tuple(
        map(columns.get, found["caches"])
    ):
        raise ValueError("its clients have other columns than its blocks")
    return Plan(
        allocation,
        found["uncoded_load"],
        found["lower_bound"],
        Forecast(**found["forecast"]) if found.get("forecast") else None,
        _sets(found.get("popular", []), len(sizes)),
        found.get("kept", False),
        columns,
        Original(scheme_from_document(original[0]), original[1]) if original else None,
    )


def _allocation(found: dict[str, Any], files: int) -> Allocation:
    if stored := found.get("scatter"):
        lists = {key: tuple(stored[key]) for key in ("columns", "levels")}
        grades = _unpacked(stored["grades"], files)
        return Allocation.scattered(Scatter(**(stored | lists | {"grades": grades})))
    heads = _sets(found.get("heads", []), files)
    if found["scheme"] is None:
        return replace(Allocation.popular((frozenset(),) * len(found["caches"])), heads=heads)
    body = None if found.get("body") is None else frozenset(_sets([found["body"]], files)[0])
    return Allocation(scheme_from_document(found["scheme"]), body, heads)


def _sets(texts: list[str], files: int) -> tuple[Set[int], ...]:
    """Equal caches share one."""
    distinct = {text: FileSet(_unpacked(text, files)) for text in set(texts)}
    return tuple(distinct[text] for text in texts)


def _packed(each_file: bytes) -> str:
    """Lists of numbers would be megabytes for each client."""
    return b64encode(zlib.compress(each_file, 1)).decode()


def _unpacked(text: str, files: int) -> bytes:
    try:
        each_file = zlib.decompress(b64decode(text))
    except zlib.error as error:
        raise ValueError(error) from None
    if len(each_file) != files:
        raise ValueError("its allocation is for another number of files")
    return each_file


def _present_mode(backend: Backend, name: str) -> int:
    """Version 1 stored no mode."""
    return stat.mode if (stat := backend.peek(name)) else 0o600
