"""The first notation: pieces, holdings and signals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

from codedcast import limits
from codedcast.errors import InputError, SchemeError
from codedcast.scheme.base import BaseScheme
from codedcast.scheme.check import check_fits, check_signals_decode
from codedcast.scheme.cost import Cost, fastest_signals, group_costs
from codedcast.scheme.parts import Lane, Piece, Signal, Track
from codedcast.scheme.structure import check_structure
from codedcast.values.arguments import list_of, ordered, require, whole
from codedcast.values.units import Number, parse_cache, parse_fraction

__all__ = ["Lane", "Piece", "Scheme", "Signal", "Track", "counted_files", "read_shares"]


@dataclass(frozen=True, init=False, repr=False, kw_only=True)
class Scheme(BaseScheme):
    """How `files` files are cut, cached and delivered to clients with the shares `caches`.

    A cache may also be given in files, as "0.5files". Making a scheme checks its form, but not
    that it fits the caches or decodes: `verify` does that. `effective_files` stands for N in the
    cost of a holding when the files differ in size. It is the library's bytes over the smallest
    file's. `rates` has each client's link, in files for a unit of time.

    It also has `clients`, `load`, `cache_use`, `delivery_time`, `to_svg` and `to_latex`.
    """

    files: int
    caches: Sequence[Fraction]
    pieces: Sequence[Piece]
    signals: Sequence[Signal]
    name: str
    construction: str
    effective_files: Fraction | None
    rates: Sequence[Fraction] | None

    def __init__(
        self,
        *,
        files: int,
        caches: Iterable[Number],
        pieces: Iterable[Piece],
        signals: Iterable[Signal],
        name: str = "custom",
        construction: str = "",
        effective_files: Number | None = None,
        rates: Iterable[Number] | None = None,
    ) -> None:
        files = whole(files, "files")
        limits.require_few(pieces, limits.MAX_PIECES, "pieces")
        limits.require_few(signals, limits.MAX_SIGNALS, "signals")
        if effective_files is not None:
            effective_files = parse_fraction(effective_files, "effective_files")
        vars(self).update(
            files=files,
            caches=read_shares(caches, files),
            pieces=list_of(pieces, Piece, "pieces"),
            signals=list_of(signals, Signal, "signals"),
            name=require(name, str, "name", "a text"),
            construction=require(construction, str, "construction", "a text"),
            effective_files=None if effective_files == files else effective_files,
            rates=None if rates is None else _read_rates(rates),
        )
        check_structure(self)

    @cached_property
    def load(self) -> Fraction:
        sizes, scale = self.whole_sizes
        return Fraction(self.longest_broadcast(sizes, scale), scale)

    @cached_property
    def delivery_time(self) -> Fraction | None:
        sizes, scale = self.whole_sizes
        return None if self.rates is None else self.worst_cost(sizes, scale).time / scale

    @cached_property
    def plain_groups(self) -> frozenset[int]:
        costs = group_costs(self, *self.whole_sizes).items() if self.rates else ()
        return frozenset(group for group, ways in costs if ways.plain < ways.coded)

    def worst_cost(self, lengths: Sequence[int], whole: int) -> Cost:
        """With rates, what no demand exceeds in time, and what none exceeds in length."""
        costs = group_costs(self, lengths, whole).items()
        chosen = [ways.plain if g in self.plain_groups else ways.coded for g, ways in costs]
        return Cost(sum((c.time for c in chosen), Fraction(0)), sum(c.length for c in chosen))

    def with_rates(self, rates: Sequence[Fraction]) -> "Scheme":
        """The same scheme on these links, with each signal as fast as it can be."""
        return replace(self, rates=rates, signals=fastest_signals(self, rates))

    @cached_property
    def cache_use(self) -> tuple[Fraction, ...]:
        sizes, scale = self.whole_sizes
        held, holes = [0] * self.clients, [0] * self.clients
        for piece, size in zip(self.pieces, sizes, strict=True):
            for client, count in piece.holdings.items():
                held[client - 1] += size
                holes[client - 1] += size * count
        files = Fraction(self.effective_files or self.files)
        return tuple(
            (all_of - saved / files) / scale for all_of, saved in zip(held, holes, strict=True)
        )

    def longest_broadcast(self, lengths: Sequence[int], whole: int) -> int:
        if self.rates is not None:
            return self.worst_cost(lengths, whole).length
        costs = group_costs(self, lengths, whole).values()
        return min(sum(min(ways).length for ways in costs), whole * self.files)

    def check_decodes(self) -> None:
        check_signals_decode(self)

    def fitted(self, sizes: Sequence[int], caches: Sequence[Fraction]) -> Self:
        files, effective = counted_files(sizes)
        self.check_decodes()
        try:
            fitted = replace(self, files=files, effective_files=effective, caches=caches)
            check_fits(fitted)
        except SchemeError as error:
            if (files, effective) == (self.files, self.effective_files or self.files):
                raise
            kind = "equal" if effective == files else "unequal"
            raise InputError(
                f"the scheme was made for {self.files} files, and does not suit this library of "
                f"{files} {kind} ones: {error}; plan a scheme for these files' sizes"
            ) from None
        return fitted

    def __repr__(self) -> str:
        load = str(self.load) if self.load.denominator < 10_000 else f"{float(self.load):.6f}"
        return (
            f"<Scheme {self.name!r}: load {load}, clients {self.clients}, files {self.files}, "
            f"pieces {len(self.pieces)}, signals {len(self.signals)}>"
        )


def read_shares(caches: Iterable[Number], files: int) -> tuple[Fraction, ...]:
    """A scheme's caches as shares, from numbers or from texts such as "25%" and "0.5files"."""

    def share(value: Number, what: str) -> Fraction:
        if isinstance(value, str) and value.rstrip().lower().endswith(("%", "file", "files")):
            size = parse_cache(value, what)
            return size.amount / max(files, 1) if size.unit == "files" else size.amount
        return parse_fraction(value, what)

    values = ordered(caches, "caches", 'a list of shares such as ["1/4", 0.5, "0.5files"]')
    limits.require_few(values, limits.MAX_SITE_CLIENTS, "clients")
    return tuple(share(value, f"cache {k}") for k, value in enumerate(values, 1))


def _read_rates(rates: Iterable[Number]) -> tuple[Fraction, ...]:
    limits.require_few(rates, limits.MAX_CLIENTS, "clients")
    values = ordered(rates, "rates", "a list with a number for each client, such as [1, 2, 4]")
    return tuple(parse_fraction(value, f"rate {k}") for k, value in enumerate(values, 1))


def counted_files(sizes: Iterable[int]) -> tuple[int, Fraction]:
    """A scheme's `files` and `effective_files` for a library. Empty files do not count."""
    filled = [size for size in sizes if size] or [1]
    return len(filled), Fraction(sum(filled), min(filled))
