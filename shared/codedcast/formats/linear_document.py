"""A linear scheme as JSON values, and back. `linear.schema.json` describes the same format."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, cast

from codedcast.constructions.corners import BuiltIn
from codedcast.constructions.gomez_vilardebo import gomez_vilardebo
from codedcast.constructions.tian_chen import tian_chen
from codedcast.drafting.offer import silent
from codedcast.errors import InputError, SchemeError
from codedcast.formats.json_text import Repeated, Where
from codedcast.formats.json_values import (
    as_fraction,
    as_list,
    as_object,
    as_shares,
    as_text,
    as_whole,
    check_keys,
    quoted,
    wrong,
)
from codedcast.limits import MAX_CLIENTS, require_within
from codedcast.scheme.linear import LinearScheme
from codedcast.scheme.linear_rows import MAX_PACKETS, DeliveryTable, demand_letters, row_text
from codedcast.scheme.system import System
from codedcast.values.arguments import require

_ANY = {"$schema", "name", "construction", "caches", "load", "coded_share"}
_WRITTEN = {"version", "files", "packets", "placement", "delivery"}
_BUILT_IN = {"version", "files", "caches", "built_in", "share"}
_CONSTRUCTIONS = {"tian-chen": tian_chen, "gomez-vilardebo": gomez_vilardebo}


def is_linear(document: Mapping[str, object]) -> bool:
    """A scheme of pieces with a stray key is still told about that key."""
    own = {"packets", "placement", "delivery", "built_in"}
    return len(own & document.keys()) > len({"pieces", "signals"} & document.keys())


def linear_entries(scheme: LinearScheme) -> dict[str, Any]:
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


def linear_from_document(top: Mapping[str, object]) -> LinearScheme:
    if "built_in" in top:
        check_keys(top, (), "a built-in scheme", _BUILT_IN, _BUILT_IN | _ANY)
    else:
        check_keys(top, (), "a linear scheme", _WRITTEN, _WRITTEN | _ANY | {"field_bits"})
    files = as_whole(top["files"], ("files",))
    if not 1 <= files <= MAX_PACKETS:
        raise wrong(top["files"], ("files",), f"from 1 to {MAX_PACKETS:,}")
    caches = None
    if "caches" in top:
        listed = as_list(top["caches"], ("caches",))
        require_within(len(listed), MAX_CLIENTS, "clients", ("caches",))
        caches = as_shares(listed, files)
    scheme = _built_in(top, files, caches or ()) if "built_in" in top else _rows(top, files, caches)
    return scheme.changed(
        name=as_text(top.get("name", scheme.name), ("name",)),
        construction=as_text(top.get("construction", scheme.construction), ("construction",)),
        coded_share=_share(top.get("coded_share", 1), ("coded_share",)),
    )


def _built_in(top: Mapping[str, object], files: int, caches: tuple[Fraction, ...]) -> LinearScheme:
    if (name := as_text(top["built_in"], ("built_in",))) not in _CONSTRUCTIONS:
        raise wrong(name, ("built_in",), " or ".join(map(quoted, _CONSTRUCTIONS)))
    share = _share(top["share"], ("share",))
    try:
        caches = System(caches, files).caches
        system = System((share,) * len(caches), files)
        scheme = _CONSTRUCTIONS[name](system, silent).scheme(system, name)
        return cast(LinearScheme, scheme).changed(caches=caches)
    except InputError as error:
        raise SchemeError(str(error), ("caches",)) from None


def _rows(
    top: Mapping[str, object], files: int, caches: tuple[Fraction, ...] | None
) -> LinearScheme:
    packets: int | list[Fraction] | dict[str, Fraction]
    if isinstance(sizes := top["packets"], list):
        require_within(len(sizes), MAX_PACKETS, "packets", ("packets",))
        packets = [as_fraction(size, ("packets", index)) for index, size in enumerate(sizes)]
    elif isinstance(sizes, dict | Repeated):
        named = as_object(sizes, ("packets",), "")
        require_within(len(named), MAX_PACKETS, "packets", ("packets",))
        packets = {name: as_fraction(size, ("packets", name)) for name, size in named.items()}
    else:
        packets = as_whole(sizes, ("packets",))
    placement = as_list(top["placement"], ("placement",))
    table = as_object(top["delivery"], ("delivery",), '{"A,A,B": ["B1", "A1 + A2"]}')
    return LinearScheme(
        files=files,
        caches=caches,
        packets=packets,
        placement=[_texts(rows, ("placement", index)) for index, rows in enumerate(placement)],
        delivery={key: _texts(rows, ("delivery", key)) for key, rows in table.items()},
        field_bits=as_whole(top.get("field_bits", 8), ("field_bits",)),
    )


def _texts(value: object, where: Where) -> list[str]:
    return [
        row if isinstance(row, str) else as_text(row, (*where, index))
        for index, row in enumerate(as_list(value, where))
    ]


def _share(value: object, where: Where) -> Fraction:
    share = as_fraction(value, where)
    if not 0 <= share <= 1:
        raise wrong(value, where, "between 0 and 1")
    return share
