"""A scheme as JSON values, and back. The two schemas beside this describe the same format."""

from collections.abc import Callable
from fractions import Fraction
from math import lcm
from typing import Any, cast

from codedcast import limits
from codedcast.constructions.corners import BuiltIn
from codedcast.constructions.registry import SCHEMES
from codedcast.drafting.offer import silent
from codedcast.errors import InputError, SchemeError, SchemeLimitError
from codedcast.formats.json_text import Repeated, Where
from codedcast.formats.json_values import (
    MAX_DIGITS,
    KeyMistake,
    Reader,
    as_cache,
    as_flag,
    as_fraction,
    as_object,
    as_text,
    as_whole,
    items_of,
    quoted,
    record_of,
    wrong,
)
from codedcast.scheme.linear import AnyScheme, LinearScheme
from codedcast.scheme.linear_rows import MAX_PACKETS, DeliveryTable, demand_letters, row_text
from codedcast.scheme.model import Lane, Piece, Scheme, Signal, read_shares
from codedcast.scheme.parts import unchecked_lane
from codedcast.scheme.system import System
from codedcast.values.arguments import require

# Version 2 added lanes with an offset, and linear schemes. Version 3 added rates. A scheme is
# written in the lowest version that can say it.
VERSION = 3

_CLIENTS = {str(client): client for client in range(1, limits.MAX_CLIENTS + 1)}


def scheme_to_document(scheme: AnyScheme) -> dict[str, Any]:
    """Plain lists, dicts, texts and whole numbers. A key at its default is left out."""
    new = scheme.linear or any(lane.offset for signal in scheme.signals for lane in signal.lanes)
    version = 3 if scheme.rates else 2 if new else 1
    document: dict[str, Any] = {"version": version, "name": scheme.name}
    if scheme.construction:
        document["construction"] = scheme.construction
    document["files"] = scheme.files
    if scheme.effective_files is not None:
        document["effective_files"] = str(scheme.effective_files)
    document["caches"] = [str(share) for share in scheme.caches]
    if isinstance(scheme, LinearScheme):
        return document | _write_rows(scheme)
    if scheme.rates:
        document["rates"] = [str(rate) for rate in scheme.rates]
    document["pieces"] = [_write_piece(piece) for piece in scheme.pieces]
    document["signals"] = [_write_signal(signal) for signal in scheme.signals]
    return document


def _write_rows(scheme: LinearScheme) -> dict[str, Any]:
    """What follows the keys that all schemes have. A function is written as its table."""
    entries: dict[str, Any] = {}
    if scheme.coded_share != 1:
        entries["coded_share"] = str(scheme.coded_share)
    delivery = scheme.stored_delivery
    if isinstance(delivery, BuiltIn):
        return entries | {"built_in": delivery.name, "share": str(delivery.share)}
    if scheme.field_bits != 8:
        entries["field_bits"] = scheme.field_bits
    table, names = (
        require(delivery, DeliveryTable, "the delivery", "a table or a function"),
        scheme.notation.packets,
    )
    sizes = list(map(str, scheme.packets))
    if names[0] != "1" or not scheme.notation.counts_packets:
        entries["packets"] = dict(zip(names, sizes, strict=True))
    else:
        entries["packets"] = len(sizes) if len(set(sizes)) == 1 else sizes
    return entries | {
        "placement": [[row_text(row, names) for row in rows] for rows in scheme.placement],
        "delivery": {
            demand_letters(key): [row_text(row, names) for row in rows]
            for key, rows in table.entries.items()
        },
    }


def _write_signal(signal: Signal) -> dict[str, Any]:
    written = {"lanes": [_write_lane(lane) for lane in signal.lanes]}
    return written if signal.rate is None else {**written, "rate": str(signal.rate)}


def _write_piece(piece: Piece) -> dict[str, Any]:
    holdings = {str(client): holes for client, holes in piece.holdings.items()}
    written = {"name": piece.name, "size": str(piece.size), "holdings": holdings}
    return written if piece.group == 1 else {**written, "group": piece.group}


def _write_lane(lane: Lane) -> dict[str, Any]:
    written = {"client": lane.client, "pieces": list(lane.pieces)}
    if lane.offset:
        written["offset"] = str(lane.offset)
    return {**written, "revealing": True} if lane.revealing else written


def scheme_from_document(document: object) -> AnyScheme:
    return read_document(document)[0]


def read_document(document: object) -> tuple[AnyScheme, Fraction | None]:
    """The scheme, and any load that it claims. A SchemeError's `where` leads to the mistake."""
    top = as_object(document, (), '{"version": 1, "files": 4, …}')
    # A later version may have other keys, so the version is judged first.
    if "version" in top:
        _version(top["version"], ("version",))
    # A scheme of pieces with a stray key is still told about that key.
    linear = {"packets", "placement", "delivery", "built_in"} & top.keys()
    make: Callable[..., AnyScheme]
    if len(linear) <= len({"pieces", "signals"} & top.keys()):
        read, make = _PIECES, Scheme
    else:
        read, make = (_BUILT_IN, _built_in) if "built_in" in top else (_ROWS, LinearScheme)
    fields = read(top, ())
    del fields["version"]
    fields.pop("$schema", None)
    load, coded_share = fields.pop("load", None), fields.pop("coded_share", None)
    scheme = make(**fields)
    if coded_share is not None:
        scheme = cast(LinearScheme, scheme).changed(coded_share=coded_share)
    return scheme, load


def _built_in(
    built_in: str, share: Fraction, files: int, caches: list[Fraction | str], **names: str
) -> LinearScheme:
    if not (built_in in SCHEMES and SCHEMES[built_in].linear):
        known = " or ".join(quoted(name) for name, entry in SCHEMES.items() if entry.linear)
        raise wrong(built_in, ("built_in",), known)
    try:
        shares = System(read_shares(caches, files), files).caches
        system = System((share,) * len(shares), files)
        scheme = SCHEMES[built_in].offer(system, silent).scheme(system, built_in)
        return cast(LinearScheme, scheme).changed(caches=shares, **names)
    except InputError as error:
        raise SchemeError(str(error), ("caches",)) from None


def _version(value: object, where: Where) -> None:
    version = as_whole(value, where)
    if version > VERSION:
        raise SchemeError(
            f"the scheme is in format version {version}, but this codedcast reads up to "
            f"version {VERSION}; upgrade codedcast",
            where,
        )
    if version < 1:
        raise wrong(value, where, "1, 2 or 3")


def _within(read: Reader[Fraction | int], least: int, most: int, unit: str = "") -> Reader[object]:
    def within(value: object, where: Where) -> object:
        if not least <= (number := read(value, where)) <= most:
            raise wrong(value, where, f"from {least} to {most:,}{unit}")
        return number

    return within


def _files(value: object, where: Where) -> int:
    limits.require_within(files := as_whole(value, where), limits.MAX_FILES, "files", where)
    return files


def _pieces(value: object, where: Where) -> list[Piece]:
    pieces = [Piece(**p) for p in items_of(_PIECE, limits.MAX_PIECES, "pieces")(value, where)]
    # Adding fractions with unrelated denominators takes time without bound.
    common, largest = 1, 10**MAX_DIGITS
    for index, piece in enumerate(pieces):
        common = lcm(common, piece.size.denominator)
        if common >= largest:
            raise SchemeLimitError(
                f"the sizes up to here have a common denominator of over {MAX_DIGITS:,} digits, "
                "which is the limit; use simpler fractions",
                ("pieces", index, "size"),
            )
    return pieces


def _holdings(value: object, where: Where) -> dict[int, int]:
    holdings = {}
    for key, holes in as_object(value, where, '{"1": 0, "3": 1}, the holes by client').items():
        if key not in _CLIENTS:
            raise KeyMistake(
                f'a holder is {quoted(key)}, but it must be a client\'s number from "1" to '
                f'"{limits.MAX_CLIENTS}"',
                (*where, key),
            )
        holdings[_CLIENTS[key]] = as_whole(holes, (*where, key))
    return holdings


def _lane(value: object, where: Where) -> Lane:
    fields = _LANE(value, where)
    return unchecked_lane(fields.pop("client"), tuple(fields.pop("pieces")), **fields)


def _signals(value: object, where: Where) -> list[Signal]:
    signals = [Signal(**s) for s in items_of(_SIGNAL, limits.MAX_SIGNALS, "signals")(value, where)]
    mentions = sum(len(lane.pieces) for signal in signals for lane in signal.lanes)
    limits.require_within(mentions, limits.MAX_LANE_PIECES, "pieces in lanes", where)
    return signals


def _packets(value: object, where: Where) -> object:
    """Their number, their sizes, or their sizes by name."""
    if isinstance(value, list):
        return items_of(as_fraction, MAX_PACKETS, "packets")(value, where)
    if not isinstance(value, dict | Repeated):
        return as_whole(value, where)
    named = as_object(value, where, "")
    limits.require_within(len(named), MAX_PACKETS, "packets", where)
    return {name: as_fraction(size, (*where, name)) for name, size in named.items()}


def _delivery(value: object, where: Where) -> dict[str, list[str]]:
    table = as_object(value, where, '{"A,A,B": ["B1", "A1 + A2"]}')
    return {key: _TEXTS(rows, (*where, key)) for key, rows in table.items()}


# The format. A key is also the argument of that name to its class.
_TEXTS = items_of(as_text)
_CACHES = items_of(as_cache, limits.MAX_CLIENTS, "clients")
_RATES = items_of(as_fraction, limits.MAX_CLIENTS, "clients")
_SHARE = _within(as_fraction, 0, 1)
_LANE = record_of(
    "a lane",
    '{"client": 1, "pieces": ["a"]}',
    {"client": as_whole, "pieces": _TEXTS},
    {"revealing": as_flag, "offset": as_fraction},
)
_SIGNAL = record_of(
    "a signal",
    '{"lanes": [{"client": 1, "pieces": ["a"]}]}',
    {"lanes": items_of(_lane)},
    {"rate": as_fraction},
)
_PIECE = record_of(
    "a piece",
    '{"name": "a", "size": "1/2", "holdings": {"1": 0}}',
    {"name": as_text, "size": as_fraction},
    {"holdings": _holdings, "group": as_whole},
)
_ANY = dict.fromkeys(("$schema", "name", "construction"), as_text) | {
    "load": _within(as_fraction, 0, limits.MAX_FILES, " files")
}
_PIECES = record_of(
    "a scheme",
    "",
    {
        "version": as_whole,
        "files": _files,
        "caches": _CACHES,
        "pieces": _pieces,
        "signals": _signals,
    },
    _ANY | {"effective_files": as_fraction, "rates": _RATES},
)
_LINEAR = {"version": as_whole, "files": _within(as_whole, 1, MAX_PACKETS)}
_ROWS = record_of(
    "a linear scheme",
    "",
    _LINEAR | {"packets": _packets, "placement": items_of(_TEXTS), "delivery": _delivery},
    _ANY | {"caches": _CACHES, "coded_share": _SHARE, "field_bits": as_whole},
)
_BUILT_IN = record_of(
    "a built-in scheme",
    "",
    _LINEAR | {"caches": _CACHES, "built_in": as_text, "share": _SHARE},
    _ANY | {"coded_share": _SHARE},
)
