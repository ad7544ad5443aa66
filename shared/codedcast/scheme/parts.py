"""Pieces, holdings and signals, in exact fractions. Clients are numbered from 1.

Each class writes out its `__init__`, because it accepts more types than its fields keep.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from math import lcm

from codedcast.errors import SchemeError
from codedcast.values.arguments import list_of, refusal, require, whole
from codedcast.values.units import Number, parse_fraction

_START = Fraction(0)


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
        held = dict(holdings or {})
        if {*map(type, held), *map(type, held.values())} != {int}:
            held = {whole(k, "a holder"): whole(h, "a number of holes") for k, h in held.items()}
        vars(self).update(
            name=name,
            size=parse_fraction(size, f"the size of piece {name!r}"),
            holdings=dict(sorted(held.items())),
            group=whole(group, "a piece's group"),
        )


@dataclass(frozen=True, init=False)
class Lane:
    """The named pieces of the file that `client` asked for, end to end.

    A lane is `revealing` when coded holders rely on hearing it to fill a hole. A lane that is
    alone in its signal always is, and needs no mark. A lane starts `offset` files into its signal,
    which is 0 or where another lane ends: so one track of a signal can serve several clients.
    """

    client: int
    pieces: Sequence[str]
    revealing: bool
    offset: Fraction

    def __init__(
        self,
        client: int,
        pieces: str | Iterable[str],
        revealing: bool = False,
        offset: Number = _START,
    ) -> None:
        vars(self).update(
            client=whole(client, "a lane's client"),
            pieces=(pieces,)
            if isinstance(pieces, str)
            else list_of(pieces, str, "a lane's pieces"),
            revealing=require(revealing, bool, "revealing", "True or False"),
            offset=parse_fraction(offset, "a lane's offset"),
        )


def unchecked_lane(client: int, pieces: tuple[str, ...], revealing: bool, offset: Fraction) -> Lane:
    """For a planner, which makes them by the hundred thousand, and of the right types."""
    lane = object.__new__(Lane)
    vars(lane).update(client=client, pieces=pieces, revealing=revealing, offset=offset)
    return lane


@dataclass(frozen=True, init=False)
class Signal:
    """The XOR of its lanes, each at its offset and padded with zeros to the signal's end."""

    lanes: Sequence[Lane]

    def __init__(self, lanes: Iterable[Lane]) -> None:
        vars(self).update(lanes=list_of(lanes, Lane, "lanes"))


Track = tuple[Lane, ...]


@dataclass(frozen=True, init=False, kw_only=True)
class Parts:
    """A scheme's fields and what follows from them, which its rules and its load are read from."""

    files: int
    caches: Sequence[Fraction]
    pieces: Sequence[Piece]
    signals: Sequence[Signal]
    name: str
    construction: str
    effective_files: Fraction | None

    @property
    def clients(self) -> int:
        return len(self.caches)

    @cached_property
    def piece_index(self) -> Mapping[str, int]:
        """Each piece's place in `pieces`, by its name."""
        return {piece.name: index for index, piece in enumerate(self.pieces)}

    @cached_property
    def has_holes(self) -> bool:
        """Whether any client stores parities, which tie the files together."""
        return any(any(piece.holdings.values()) for piece in self.pieces)

    @cached_property
    def whole_sizes(self) -> tuple[tuple[int, ...], int]:
        """The pieces' sizes over one denominator, since whole numbers add up much faster."""
        scale = lcm(*{piece.size.denominator for piece in self.pieces})
        return tuple(p.size.numerator * (scale // p.size.denominator) for p in self.pieces), scale

    @cached_property
    def groups(self) -> tuple[int, ...]:
        """The group of each client: that of the pieces that it holds or is sent."""
        groups: dict[int, int] = {}

        def clash(client: int, group: int, *where: str | int) -> SchemeError:
            return SchemeError(
                f"client {client} has pieces of groups {groups[client]} and {group}, "
                "but a client belongs to one group",
                where,
            )

        for index, piece in enumerate(self.pieces):
            for client in piece.holdings:
                if groups.setdefault(client, piece.group) != piece.group:
                    raise clash(client, piece.group, "pieces", index, "holdings")
        for index, signal in enumerate(self.signals):
            group = self.pieces[self.piece_index[signal.lanes[0].pieces[0]]].group
            for place, lane in enumerate(signal.lanes):
                if groups.setdefault(lane.client, group) != group:
                    raise clash(lane.client, group, "signals", index, "lanes", place)
        return tuple(groups.get(k, self.pieces[0].group) for k in range(1, self.clients + 1))

    @cached_property
    def tracks(self) -> tuple[tuple[Track, ...], ...]:
        """For each signal, its runs of lanes that follow each other. It is the XOR of these."""
        sizes, scale = self.whole_sizes
        size_of = dict(zip(self.piece_index, sizes, strict=True))
        tracks = []
        for index, signal in enumerate(self.signals):
            found = _tracks(signal.lanes, size_of, scale)
            if isinstance(found, int):
                lane = signal.lanes[found]
                raise SchemeError(
                    f"signal {index + 1} has a lane for client {lane.client} at offset "
                    f"{lane.offset}, but an offset is 0 or the end of another lane that no third "
                    "one follows",
                    ("signals", index, "lanes", found, "offset"),
                )
            tracks.append(found)
        return tuple(tracks)


def _tracks(
    lanes: Sequence[Lane], size_of: Mapping[str, int], scale: int
) -> tuple[Track, ...] | int:
    """The tracks, or else the place of a lane that follows none.

    Where several tracks end at its offset, a lane follows the one that was last added to.
    """
    tracks: list[list[Lane]] = []
    ending: dict[int, list[list[Lane]]] = defaultdict(list)
    measured, length = None, 0
    places: Iterable[int] = range(len(lanes))
    # Lanes listed before those that they follow get a second turn, in the order of their offsets.
    for _ in range(2):
        early = []
        for place in places:
            lane = lanes[place]
            top, bottom = lane.offset.as_integer_ratio()
            start, rest = divmod(top * scale, bottom)
            if not top:
                tracks.append(track := [])
            elif not rest and ending[start]:
                track = ending[start].pop()
            else:
                early.append(place)
                continue
            if lane.pieces is not measured:
                measured, length = lane.pieces, sum(map(size_of.__getitem__, lane.pieces))
            track.append(lane)
            ending[start + length].append(track)
        places = sorted(early, key=lambda place: lanes[place].offset)
    return early[0] if early else tuple(map(tuple, tracks))
