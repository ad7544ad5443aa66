"""Pieces, holdings and signals, in exact fractions. Clients are numbered from 1.

Each class writes out its `__init__`, because it accepts more types than its fields keep.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from codedcast.scheme.load import worst_case_load
from codedcast.scheme.structure import assign_groups, check_structure
from codedcast.values.arguments import list_of, ordered, refusal, require, whole
from codedcast.values.units import Number, parse_fraction


@dataclass(frozen=True, init=False)
class Piece:
    """The same part of every file.

    `holdings` maps each client that holds it to its number of holes: 0 is plain, and h > 0 is
    N − h parities. Clients in one `group` share a cut of the files, whose sizes add up to 1.
    """

    name: str
    size: Fraction
    holdings: Mapping[int, int] = field(hash=False)
    group: int

    def __init__(
        self, name: str, size: Number, holdings: Mapping[int, int] | None = None, group: int = 1
    ) -> None:
        require(name, str, "a piece's name", "a text")
        if holdings is not None and not isinstance(holdings, Mapping):
            expected = "the holes by client, such as {1: 0, 3: 1}"
            raise refusal(holdings, f"holdings of piece {name!r}", expected)
        held = [
            (whole(client, "a holder"), whole(holes, "a number of holes"))
            for client, holes in (holdings or {}).items()
        ]
        vars(self).update(
            name=name,
            size=parse_fraction(size, f"the size of piece {name!r}"),
            holdings=dict(sorted(held)),
            group=whole(group, "a piece's group"),
        )


@dataclass(frozen=True, init=False)
class Lane:
    """The named pieces of the file that `client` asked for, end to end.

    A lane is `revealing` when coded holders rely on hearing it to fill a hole. A lane that is
    alone in its signal always is, and needs no mark.
    """

    client: int
    pieces: Sequence[str]
    revealing: bool

    def __init__(self, client: int, pieces: str | Iterable[str], revealing: bool = False) -> None:
        vars(self).update(
            client=whole(client, "a lane's client"),
            pieces=(pieces,)
            if isinstance(pieces, str)
            else list_of(pieces, str, "a lane's pieces"),
            revealing=require(revealing, bool, "revealing", "True or False"),
        )


@dataclass(frozen=True, init=False)
class Signal:
    """The XOR of its lanes, each padded with zeros to the longest."""

    lanes: Sequence[Lane]

    def __init__(self, lanes: Iterable[Lane]) -> None:
        vars(self).update(lanes=list_of(lanes, Lane, "lanes"))


@dataclass(frozen=True, init=False, kw_only=True)
class Scheme:
    """How `files` files are cut, cached and delivered to clients with the shares `caches`.

    Making one checks its form, but not that it fits the caches or decodes: `verify` does that.
    `effective_files` stands for N in the cost of a holding when the files differ in size. It is
    the library's bytes over the smallest file's.
    """

    files: int
    caches: Sequence[Fraction]
    pieces: Sequence[Piece] = field(repr=False)
    signals: Sequence[Signal] = field(repr=False)
    name: str
    construction: str
    effective_files: Fraction | None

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
    ) -> None:
        shares = ordered(caches, "caches", 'a list of shares such as ["1/4", 0.5]')
        if effective_files is not None:
            effective_files = parse_fraction(effective_files, "effective_files")
        vars(self).update(
            files=whole(files, "files"),
            caches=tuple(parse_fraction(m, f"cache {k}") for k, m in enumerate(shares, 1)),
            pieces=list_of(pieces, Piece, "pieces"),
            signals=list_of(signals, Signal, "signals"),
            name=require(name, str, "name", "a text"),
            construction=require(construction, str, "construction", "a text"),
            effective_files=None if effective_files == files else effective_files,
        )
        check_structure(self)

    @property
    def clients(self) -> int:
        return len(self.caches)

    @cached_property
    def load(self) -> Fraction:
        """The broadcast's length in files, which no demand exceeds."""
        return worst_case_load(self)

    @cached_property
    def cache_use(self) -> tuple[Fraction, ...]:
        """The share of the library that each client's holdings take."""
        files = Fraction(self.effective_files or self.files)
        used = [Fraction(0)] * self.clients
        for piece in self.pieces:
            costs = {h: piece.size * (1 - h / files) for h in set(piece.holdings.values())}
            for client, holes in piece.holdings.items():
                used[client - 1] += costs[holes]
        return tuple(used)

    @cached_property
    def groups(self) -> tuple[int, ...]:
        """The group of each client."""
        return assign_groups(self)

    @cached_property
    def piece_index(self) -> Mapping[str, int]:
        """Each piece's place in `pieces`, by its name."""
        return {piece.name: index for index, piece in enumerate(self.pieces)}


def counted_files(sizes: Iterable[int]) -> tuple[int, Fraction]:
    """A scheme's `files` and `effective_files` for a library. Empty files do not count."""
    filled = [size for size in sizes if size] or [1]
    return len(filled), Fraction(sum(filled), min(filled))
