"""The second notation: files cut into packets, and caches and deliveries as rows over them.

Callers number files and packets from 1. The methods are the engine's, and number them from 0.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import accumulate, product
from math import ceil
from typing import Any, Self

from codedcast.errors import InputError, SchemeError, SchemeLimitError
from codedcast.limits import MAX_CLIENTS, require_within
from codedcast.scheme.base import BaseScheme, Demand
from codedcast.scheme.linear_algebra import RowSpace
from codedcast.scheme.linear_rows import (
    MAX_ALL_TERMS,
    MAX_ENTRIES,
    MAX_PACKETS,
    DeliveryTable,
    Row,
    StoredDelivery,
    demand_letters,
    term_text,
)
from codedcast.scheme.model import Piece, Scheme, read_shares
from codedcast.scheme.notation import GivenRow, Notation, asked_in, count_terms, packet_name
from codedcast.values.arguments import ordered, refusal, require, whole
from codedcast.values.units import Number, parse_fraction

__all__ = ["AnyScheme", "LinearScheme", "Row", "row_space"]

DeliveryFunction = Callable[[tuple[int, ...]], Iterable[GivenRow]]
# The (row, weight) terms that add up to one packet.
Recipe = list[tuple[int, int]]


@dataclass(frozen=True, init=False, repr=False)
class LinearScheme(BaseScheme):
    """`files` files of `packets` equal packets, with a list of rows in `placement` for each cache.

    `packets` may also list their sizes, or give them by name. A row is a text such as "2*A1 + B2"
    or "A_{1,2} ⊕ W_{2,13}", or a list of (file, packet) and (file, packet, weight).
    `delivery` gives the rows for a demand. It is a table with keys such as "A,A,B" or the pattern
    "x,x,y", or a function of a tuple of files' numbers. It never meets an idle client.

    `caches` are by default what the rows take. A function is tried on all N^K demands, up to
    20,000, and is saved as that table. Beyond that, pass `load`: the scheme can then be verified
    and used in memory, but not saved or served. Making a scheme checks its form, but not that it
    fits or decodes: `verify` does that. It stands wherever a `Scheme` does.
    """

    linear = True

    files: int
    caches: tuple[Fraction, ...]
    packets: tuple[Fraction, ...]
    placement: tuple[tuple[Row, ...], ...] = field(hash=False)
    delivery: StoredDelivery | DeliveryFunction
    name: str
    construction: str
    field_bits: int
    # The part of each file that the rows are over. `fit_scheme` lowers it for unequal files.
    coded_share: Fraction
    stated_load: Fraction | None = field(compare=False)
    notation: Notation = field(compare=False)

    def __init__(
        self,
        *,
        files: int,
        packets: int | Iterable[Number] | Mapping[str, Number],
        placement: Iterable[Iterable[GivenRow]],
        delivery: Mapping[Any, Iterable[GivenRow]] | DeliveryFunction | StoredDelivery,
        caches: Iterable[Number] | None = None,
        name: str = "custom",
        construction: str = "",
        field_bits: int = 8,
        load: Number | None = None,
    ) -> None:
        files = _counted(files, "files")
        sizes = _packet_sizes(packets.values() if isinstance(packets, Mapping) else packets, files)
        if whole(field_bits, "field_bits") not in (8, 16):
            raise SchemeError(f"field_bits is {field_bits}, but it is 8 or 16", ("field_bits",))
        held = _listed_placement(placement)
        table = (
            {key: _listed(rows) for key, rows in delivery.items()}
            if isinstance(delivery, Mapping)
            else {}
        )
        names = list(map(packet_name, packets)) if isinstance(packets, Mapping) else len(sizes)
        asked = asked_in(table, len(held))
        notation = Notation.of(files, names, int(field_bits), [*held, *table.values()], asked)
        if len(set(notation.packets)) < len(sizes):
            raise SchemeError("two packets have the same name", ("packets",))
        if isinstance(names, int) and not notation.counts_packets and len(set(sizes)) > 1:
            example = f'{{"{notation.packets[0]}": "{sizes[0]}", …}}'
            message = f"the rows name their packets, so give the sizes by name, as {example}"
            raise SchemeError(message, ("packets",))
        rows = tuple(
            notation.rows(own, f"client {index + 1}'s cache", ("placement", index))
            for index, own in enumerate(held)
        )
        if isinstance(delivery, Mapping):
            delivery = notation.table(table, len(rows))
        elif not isinstance(delivery, StoredDelivery) and not callable(delivery):
            raise refusal(delivery, "delivery", "a function of the demand, or a table of demands")
        vars(self).update(
            files=files,
            packets=sizes,
            placement=rows,
            delivery=delivery,
            name=require(name, str, "name", "a text"),
            construction=require(construction, str, "construction", "a text"),
            field_bits=notation.field_bits,
            notation=notation,
            coded_share=Fraction(1),
            stated_load=None if load is None else parse_fraction(load, "load"),
        )
        if caches is None:
            shares = tuple(min(used, Fraction(1)) for used in self.cache_use)
        else:
            shares = read_shares(caches, files)
        for index, share in enumerate(shares):
            if not 0 <= share <= 1:
                message = f"cache {index + 1} is {share}, but a share lies between 0 and 1"
                raise SchemeError(message, ("caches", index))
        if len(shares) != len(rows):
            message = f"there are {len(shares)} caches, but the placement has rows for {len(rows)}"
            raise SchemeError(message, ("caches",))
        vars(self).update(caches=shares)

    def __repr__(self) -> str:
        # A function is not tried on every demand just to be shown.
        known = "load" in vars(self) or isinstance(self.delivery, DeliveryTable) or self.stated_load
        return (
            f"<LinearScheme {self.name!r}: {self.files} files, {self.clients} clients, "
            f"{len(self.packets)} packets{f', load {self.load}' if known else ''}>"
        )

    def __getstate__(self) -> dict[str, object]:
        """Another process may not have a caller's function, so it gets the function's table."""
        return self._fields() | {"delivery": self.stored_delivery}

    def changed(self, **changes: object) -> Self:
        """A copy with other values in some fields. Nothing is read or checked again."""
        copy = object.__new__(type(self))
        vars(copy).update(self._fields(), **changes)
        return copy

    def _fields(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def clients(self) -> int:
        return len(self.placement)

    @cached_property
    def pieces(self) -> Sequence[Piece]:  # type: ignore[override]
        """The packets. What the rows are not over is one more, which is sent plain."""
        sizes = [size * self.coded_share for size in self.packets]
        sizes += [1 - self.coded_share] * (self.coded_share != 1)
        names = self.notation.packets
        names += (str(int(names[-1]) + 1) if self.notation.counts_packets else "plain",)
        return tuple(map(Piece, names, sizes))

    @cached_property
    def load(self) -> Fraction:
        if self.stated_load is not None:
            coded = self.stated_load * self.coded_share
        else:
            table = require(
                self.stored_delivery, DeliveryTable, "a delivery without a load", "a table"
            )
            coded = max(map(self.length, table.entries.values()))
        return coded + (1 - self.coded_share) * min(self.files, self.clients)

    @cached_property
    def cache_use(self) -> tuple[Fraction, ...]:
        return tuple(self.length(rows) / self.files for rows in self.placement)

    @cached_property
    def stored_delivery(self) -> StoredDelivery:
        """The delivery as data. A function is tried on every demand."""
        if isinstance(self.delivery, StoredDelivery):
            return self.delivery
        if self.files**self.clients > MAX_ENTRIES:
            raise SchemeLimitError(
                f"the function would have to be tried on more than the limit of {MAX_ENTRIES:,} "
                "demands; state `load` to verify it without that",
                ("delivery",),
            )
        entries, terms = {}, 0
        for demand in product(range(self.files), repeat=self.clients):
            entries[demand] = self._written_rows(demand)
            terms += sum(map(len, entries[demand]))
            require_within(terms, MAX_ALL_TERMS, "terms in the delivery", ("delivery",))
        return DeliveryTable(self.files, entries)

    def length(self, rows: Iterable[Row], sizes: Sequence[int] | None = None) -> Fraction:
        """In files or, given their `sizes`, in bytes. A row is as long as its longest packet."""
        lengths, scale = self.whole_sizes
        if sizes is None:
            return Fraction(sum(max(lengths[p] for _, p, _ in row) for row in rows), scale)
        return Fraction(sum(max(lengths[p] * sizes[f] for f, p, _ in row) for row in rows), scale)

    def longest_broadcast(self, lengths: Sequence[int], whole: int) -> int:
        return ceil(self.load * whole) + (whole - sum(lengths)) * min(self.clients, self.files)

    @property
    def has_lengths_by_pattern(self) -> bool:
        """Nothing is known of a function, nor of a table in which a demand has its own entry."""
        if isinstance(self.delivery, DeliveryTable):
            return all(key[0] < 0 for key in self.delivery.entries)
        return isinstance(self.delivery, StoredDelivery)

    def cache_rows(self, client: int) -> tuple[Row, ...]:
        return self.placement[client - 1]

    def delivery_rows(self, demand: Demand) -> tuple[Row, ...]:
        return self._deliveries(tuple(demand))

    def check_decodes(self) -> None:
        """One demand catches most slips. `verify` tries them all, and a round tries its own."""
        demand = [client % self.files for client in range(self.clients)]
        for client, file in enumerate(demand, 1):
            if missing := self.missing(client, demand):
                packet = term_text(file, self.pieces[missing[0]].name)
                raise SchemeError(
                    f"client {client} cannot decode packet {packet} "
                    f"in the demand {demand_letters(demand)}",
                    ("delivery",),
                )

    def fitted(self, sizes: Sequence[int], caches: Sequence[Fraction]) -> Self:
        """A row is as long as its longest packet, so on unequal files it takes more than its share.

        The rows are then over as much of each file as the caches allow, and the rest is sent plain.
        """
        sizes = [size for size in sizes if size]
        if len(sizes) != self.files:
            raise InputError(
                f"the scheme's rows are for {self.files} files, but the library has {len(sizes)} "
                "that are not empty"
            )
        self.check_decodes()
        shares = tuple(caches)
        full = self.changed(caches=shares, coded_share=Fraction(1))
        coded = Fraction(1)
        for index, (rows, share) in enumerate(zip(full.placement, shares, strict=True)):
            if (used := full.length(rows, sizes)) > share * sum(sizes):
                if full.cache_use[index] > share:
                    raise SchemeError(
                        f"client {index + 1}'s rows take {full.cache_use[index]} of the library, "
                        f"but its cache is {share}",
                        ("caches", index),
                    )
                coded = min(coded, share * sum(sizes) / used)
        if (shares, coded) == (self.caches, self.coded_share):
            return self
        return full.changed(coded_share=coded)

    def solve(self, client: int, demand: Demand) -> list[Recipe] | None:
        """How each packet of a client's file follows from its cache's rows, then the delivery's."""
        return self._solve(client, demand, self.delivery_rows(demand))

    def missing(self, client: int, demand: Demand) -> list[int]:
        """The packets of a client's file that its cache and the delivery do not span."""
        file = demand[client - 1]
        if file is None:
            return []
        rows = (*self.cache_rows(client), *self.delivery_rows(demand))
        space = row_space(rows, self.files, self.field_bits)
        return [p for p in range(len(self.pieces)) if not space.has(p * self.files + file)]

    def _solve(self, client: int, demand: Demand, sent: Sequence[Row]) -> list[Recipe] | None:
        file = demand[client - 1]
        if file is None:
            return []
        space = row_space(
            (*self.cache_rows(client), *sent), self.files, self.field_bits, tagged=True
        )
        recipes = [space.express(p * self.files + file) for p in range(len(self.pieces))]
        return None if None in recipes else [recipe or [] for recipe in recipes]

    @cached_property
    def _deliveries(self) -> Callable[[tuple[int | None, ...]], tuple[Row, ...]]:
        return lru_cache(maxsize=16)(self._find_delivery)

    def _find_delivery(self, demand: tuple[int | None, ...]) -> tuple[Row, ...]:
        asked = [file for file in dict.fromkeys(demand) if file is not None]
        if not asked:
            return ()
        # An idle client counts as one more asker of the first file, which no load can mind.
        rows = self._written_rows(tuple(asked[0] if file is None else file for file in demand))
        if self.coded_share != 1:
            rows += tuple(((file, len(self.packets), 1),) for file in asked)
        return self._for_askers_only(rows, demand) if None in demand else rows

    def _for_askers_only(self, rows: tuple[Row, ...], demand: Demand) -> tuple[Row, ...]:
        """The rows that some asker uses, or plain packets if they are shorter."""
        used: set[int] = set()
        plain: dict[Row, None] = {}
        for client, file in enumerate(demand, 1):
            if file is not None:
                recipes, held = self._solve(client, demand, rows), self.cache_rows(client)
                if recipes is None:
                    return rows
                used.update(index - len(held) for recipe in recipes for index, _ in recipe)
                for packet, recipe in enumerate(recipes):
                    if any(index >= len(held) for index, _ in recipe):
                        plain[((file, packet, 1),)] = None
        kept = tuple(row for index, row in enumerate(rows) if index in used)
        return min(kept, tuple(plain), key=self.length)

    def _written_rows(self, demand: tuple[int, ...]) -> tuple[Row, ...]:
        # A function that draws its weights must not answer anew once its table is made.
        if isinstance(self.delivery, StoredDelivery) or "stored_delivery" in vars(self):
            return self.stored_delivery.rows(demand)
        whose = f"the delivery for {demand_letters(demand)}"
        try:
            given: object = self.delivery(tuple(file + 1 for file in demand))
            if isinstance(given, Iterable) and not isinstance(given, str):
                given = list(given)
        except Exception as error:
            raise SchemeError(f"{whose} raised {error!r}", ("delivery",)) from error
        return self.notation.rows(given, whose, ("delivery",), demand)


AnyScheme = Scheme | LinearScheme


def row_space(rows: Sequence[Row], files: int, field_bits: int, tagged: bool = False) -> RowSpace:
    """Packet p of file f is column p·files + f, and with `tagged` a row's tag is its index."""
    space = RowSpace(field_bits, len(rows) if tagged else 0)
    # Short rows first keep both the elimination and the recipes sparse.
    for index in sorted(range(len(rows)), key=lambda index: len(rows[index])):
        vector = space.vector((packet * files + file, w) for file, packet, w in rows[index])
        space.add(vector, index if tagged else None)
    return space


def _counted(value: object, what: str) -> int:
    number = whole(value, what)
    if number < 1:
        raise SchemeError(f"{what} is {number}, but it must be a whole number from 1", (what,))
    return number


def _packet_sizes(packets: object, files: int) -> tuple[Fraction, ...]:
    """A list of sizes lets two schemes share each file."""
    listed = ordered(packets, "packets", "a number") if isinstance(packets, Iterable) else None
    count = _counted(packets if listed is None else len(listed), "packets")
    require_within(
        min(files * count, 10**18), MAX_PACKETS, "packets in all the files", ("packets",)
    )
    if listed is None:
        return (Fraction(1, count),) * count
    sizes = tuple(parse_fraction(size, "a packet's size") for size in listed)
    if any(size.denominator.bit_length() > 4096 for size in accumulate(sizes)):
        raise SchemeError("the packets' sizes need simpler fractions", ("packets",))
    if min(sizes) <= 0 or sum(sizes) != 1:
        raise SchemeError("the packets' sizes must be above 0 and add up to 1", ("packets",))
    return sizes


def _listed_placement(placement: object) -> list[object]:
    caches = ordered(placement, "placement", 'the rows of each cache, as [["A1 + B1"], ["A2"]]')
    if not caches:
        raise SchemeError("the placement is empty, but a scheme needs one client", ("placement",))
    require_within(len(caches), MAX_CLIENTS, "clients", ("placement",))
    listed = list(map(_listed, caches))
    require_within(
        sum(map(count_terms, listed)), MAX_ALL_TERMS, "terms in the caches", ("placement",)
    )
    return listed


def _listed(rows: object) -> object:
    """Rows are gone through twice. What is no list of rows is left for the reader to refuse."""
    with suppress(InputError):
        return ordered(rows, "", "")
    return rows
