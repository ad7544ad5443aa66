"""Pieces, holdings and signals, in exact fractions. Clients are numbered from 1.

Each class writes out its `__init__`, because it accepts more types than its fields keep.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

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


def unchecked_lane(
    client: int, pieces: tuple[str, ...], revealing: bool = False, offset: Fraction = _START
) -> Lane:
    """For code that makes them by the hundred thousand, and of the right types."""
    lane = object.__new__(Lane)
    vars(lane).update(client=client, pieces=pieces, revealing=revealing, offset=offset)
    return lane


@dataclass(frozen=True, init=False)
class Signal:
    """The XOR of its lanes, each at its offset and padded with zeros to the signal's end.

    In a scheme with rates it goes at that of its slowest receiver, or at a lower `rate`.
    """

    lanes: Sequence[Lane]
    rate: Fraction | None = None

    def __init__(self, lanes: Iterable[Lane], rate: Number | None = None) -> None:
        vars(self).update(lanes=list_of(lanes, Lane, "lanes"))
        if rate is not None:
            vars(self).update(rate=parse_fraction(rate, "a signal's rate"))


Track = tuple[Lane, ...]
