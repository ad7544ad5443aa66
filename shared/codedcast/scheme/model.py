"""Pieces, holdings and signals, in exact fractions. Clients are numbered from 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from codedcast.scheme.load import worst_case_load
from codedcast.scheme.structure import assign_groups, check_structure
from codedcast.units import parse_fraction


@dataclass(frozen=True)
class Piece:
    """The same part of every file.

    `holdings` maps each client that holds it to its number of holes: 0 is plain, and h > 0 is
    N − h parities. Clients in one `group` share a cut of the files, whose sizes add up to 1.
    """

    name: str
    size: Fraction
    holdings: Mapping[int, int] = field(default_factory=dict, hash=False)
    group: int = 1

    def __post_init__(self) -> None:
        size = parse_fraction(self.size, f"the size of piece {self.name!r}")
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "holdings", dict(self.holdings))


@dataclass(frozen=True)
class Lane:
    """The named pieces of the file that `client` asked for, end to end.

    A lane is `revealing` when coded holders rely on hearing it to fill a hole. A lane that is
    alone in its signal always is, and needs no mark.
    """

    client: int
    pieces: Sequence[str]
    revealing: bool = False

    def __post_init__(self) -> None:
        names = (self.pieces,) if isinstance(self.pieces, str) else tuple(self.pieces)
        object.__setattr__(self, "pieces", names)


@dataclass(frozen=True)
class Signal:
    """The XOR of its lanes, each padded with zeros to the longest."""

    lanes: Sequence[Lane]

    def __post_init__(self) -> None:
        object.__setattr__(self, "lanes", tuple(self.lanes))


@dataclass(frozen=True, kw_only=True)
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
    name: str = "custom"
    construction: str = ""
    effective_files: Fraction | None = None

    def __post_init__(self) -> None:
        caches = tuple(parse_fraction(m, f"cache {k}") for k, m in enumerate(self.caches, 1))
        object.__setattr__(self, "caches", caches)
        object.__setattr__(self, "pieces", tuple(self.pieces))
        object.__setattr__(self, "signals", tuple(self.signals))
        if self.effective_files is not None:
            effective = parse_fraction(self.effective_files, "effective_files")
            object.__setattr__(
                self, "effective_files", None if effective == self.files else effective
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
