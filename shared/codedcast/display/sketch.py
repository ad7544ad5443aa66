"""What a picture of a scheme shows, whichever form the scheme has.

Schemes import this package to show themselves, so it knows them only by the protocols below.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

from codedcast.errors import InputError
from codedcast.values.arguments import ordered, whole

# No picture or table shows more signals, so the others are only counted.
MOST_SIGNALS = 400
_SIMPLE_DENOMINATOR = 1000

Row = Sequence[tuple[int, int, int]]


@dataclass(frozen=True)
class Term:
    """Pieces of one file, end to end. Files count from 0."""

    file: int
    pieces: tuple[str, ...]
    length: Fraction
    weight: int = 1


# A sum of tracks, each of which is terms end to end.
Formula = tuple[tuple[Term, ...], ...]


@dataclass(frozen=True)
class Cache:
    """It holds pieces, each by its name with its holes, or else rows."""

    client: int
    share: Fraction
    asks: int
    holdings: Mapping[str, int]
    rows: tuple[Formula, ...] = ()


@dataclass(frozen=True)
class Group:
    """Clients that share a cut of the files: each piece's name and size."""

    cut: Mapping[str, Fraction]
    caches: tuple[Cache, ...]


@dataclass(frozen=True)
class Sketch:
    """If `symbolic`, file k stands for whatever client k + 1 asks for."""

    title: str
    files: int
    load: Fraction
    groups: tuple[Group, ...]
    signals: tuple[Formula, ...]
    signal_count: int
    linear: bool
    symbolic: bool

    @property
    def caches(self) -> list[Cache]:
        return sorted((c for group in self.groups for c in group.caches), key=lambda c: c.client)


class _Piece(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def size(self) -> Fraction: ...
    @property
    def holdings(self) -> Mapping[int, int]: ...
    @property
    def group(self) -> int: ...


class _Lane(Protocol):
    @property
    def client(self) -> int: ...
    @property
    def pieces(self) -> Sequence[str]: ...


class _AnyScheme(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def construction(self) -> str: ...
    @property
    def files(self) -> int: ...
    @property
    def caches(self) -> Sequence[Fraction]: ...
    @property
    def load(self) -> Fraction: ...


class _PieceScheme(_AnyScheme, Protocol):
    @property
    def pieces(self) -> Sequence[_Piece]: ...
    @property
    def tracks(self) -> Sequence[Sequence[Sequence[_Lane]]]: ...
    @property
    def groups(self) -> Sequence[int]: ...


class _RowScheme(_AnyScheme, Protocol):
    @property
    def packet_sizes(self) -> Sequence[Fraction]: ...
    def cache_rows(self, client: int, /) -> Sequence[Row]: ...
    def delivery_rows(self, demand: Sequence[int | None], /) -> Sequence[Row]: ...


def of_pieces(scheme: _PieceScheme, demand: Sequence[int | None] | None) -> Sketch:
    asks = list(range(len(scheme.caches))) if demand is None else _asked(scheme, demand)
    sizes = {piece.name: piece.size for piece in scheme.pieces}
    held: list[dict[str, int]] = [{} for _ in asks]
    for piece in scheme.pieces:
        for client, holes in piece.holdings.items():
            held[client - 1][piece.name] = holes

    def term(lane: _Lane) -> Term:
        length = sum((sizes[name] for name in lane.pieces), Fraction(0))
        return Term(asks[lane.client - 1], tuple(lane.pieces), length)

    groups = tuple(
        Group(
            {piece.name: piece.size for piece in scheme.pieces if piece.group == group},
            tuple(
                Cache(k + 1, scheme.caches[k], asks[k], held[k])
                for k, own in enumerate(scheme.groups)
                if own == group
            ),
        )
        for group in sorted(set(scheme.groups))
    )
    signals = tuple(
        tuple(tuple(map(term, track)) for track in tracks)
        for tracks in scheme.tracks[:MOST_SIGNALS]
    )
    return Sketch(
        _title(scheme),
        scheme.files,
        scheme.load,
        groups,
        signals,
        len(scheme.tracks),
        linear=False,
        symbolic=demand is None,
    )


def of_rows(scheme: _RowScheme, demand: Sequence[int | None] | None) -> Sketch:
    """Without a demand, the clients ask for as many different files as can be."""
    clients = len(scheme.caches)
    spread = [k * min(scheme.files, clients) // clients for k in range(clients)]
    asks = spread if demand is None else _asked(scheme, demand)
    sizes = scheme.packet_sizes

    def formula(row: Row) -> Formula:
        return tuple((Term(file, (str(p + 1),), sizes[p], weight),) for file, p, weight in row)

    caches = tuple(
        Cache(k + 1, share, asks[k], {}, tuple(map(formula, scheme.cache_rows(k + 1))))
        for k, share in enumerate(scheme.caches)
    )
    sent = scheme.delivery_rows(asks)
    return Sketch(
        _title(scheme),
        scheme.files,
        scheme.load,
        (Group({str(packet): size for packet, size in enumerate(sizes, 1)}, caches),),
        tuple(map(formula, sent[:MOST_SIGNALS])),
        len(sent),
        linear=True,
        symbolic=False,
    )


def length(formula: Formula) -> Fraction:
    return max((track_length(track) for track in formula), default=Fraction(0))


def track_length(track: Sequence[Term]) -> Fraction:
    return sum((term.length for term in track), Fraction(0))


def letter(file: int) -> str:
    """A, B, … Z, AA, AB, …"""
    return ("" if file < 26 else letter(file // 26 - 1)) + chr(ord("A") + file % 26)


def number(value: Fraction) -> str:
    """The fraction, if it is short enough to tell a reader more than a decimal does."""
    return str(value) if value.denominator <= _SIMPLE_DENOMINATOR else f"{float(value):.4g}"


def _title(scheme: _AnyScheme) -> str:
    return scheme.name + (f", {scheme.construction}" if scheme.construction else "")


def _asked(scheme: _AnyScheme, demand: Sequence[int | None]) -> list[int]:
    given = ordered(demand, "demand", "a list of files from 1, such as [1, 2, 1]")
    files = [whole(file, "a file of the demand") for file in given]
    if len(files) != len(scheme.caches) or not all(1 <= file <= scheme.files for file in files):
        raise InputError(
            f"the demand is {str(files)[:200]}, but a picture needs a file from 1 to "
            f"{scheme.files} for each of the {len(scheme.caches)} clients"
        )
    return [file - 1 for file in files]
