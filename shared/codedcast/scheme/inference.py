"""The decoder's reasoning, without bytes: who learns which cell from what.

A set of clients is an integer with one bit for each, so one pass reasons for all of them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

# One piece of one file: (file, piece).
Cell = tuple[int, int]
Lanes = Sequence[Sequence[Cell]]
EVERYONE = -1


@dataclass(frozen=True)
class Holders:
    """Who holds each piece: the set of plain holders, and the holes of each coded one."""

    plain: Mapping[int, int]
    coded: Mapping[int, Mapping[int, int]]

    @classmethod
    def of(cls, holdings: Iterable[tuple[int, Mapping[int, int]]]) -> "Holders":
        """From (piece, holes by client) pairs. Client k is bit k."""
        plain, coded = {}, {}
        for piece, holes in holdings:
            plain[piece] = sum(1 << client for client, h in holes.items() if not h)
            if any(holes.values()):
                coded[piece] = {1 << client: h for client, h in holes.items() if h}
        return cls(plain, coded)


@dataclass(frozen=True, slots=True)
class Cancel:
    """Cancel a signal's other lanes. `learners` has, for each cell of `lane`, who gains it."""

    signal: int
    lane: int
    learners: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Unlock:
    """`client` fills its holes at `piece` with `files`, and so has that piece of `targets`."""

    piece: int
    client: int
    files: tuple[int, ...]
    targets: tuple[int, ...] = ()


Deduction = Cancel | Unlock


def bits(clients: int) -> Iterator[int]:
    """The numbers of the clients in a set."""
    while clients:
        lowest = clients & -clients
        yield lowest.bit_length() - 1
        clients ^= lowest


class Inference:
    """All that `clients` can learn from `signals`, and the deductions in their order.

    `hearers` has those who hear each signal, if not all do.
    """

    def __init__(
        self, signals: Sequence[Lanes], holders: Holders, clients: int, hearers: Sequence[int] = ()
    ) -> None:
        self._hearers = hearers or [EVERYONE] * len(signals)
        self._signals = signals
        self._holders = holders
        self._clients = clients
        self._whole = defaultdict(int, holders.plain)
        self._heard: dict[int, dict[int, int]] = defaultdict(dict)
        self._made: list[Deduction] = []
        # Unicasts go first, so that a multicast is used only for what they do not give.
        waiting = sorted(range(len(signals)), key=lambda index: len(signals[index]))
        while True:
            before = len(self._made)
            waiting = [index for index in waiting if self._hear(index)]
            self._fill_holes()
            if len(self._made) == before:
                break

    def knowers(self, cell: Cell) -> int:
        file, piece = cell
        return self._whole[piece] | self._heard[piece].get(file, 0)

    def leading_to(self, wanted: Mapping[Cell, int]) -> list[Deduction]:
        """Only the deductions, and within them the cells, that lead clients to what they want."""
        needs: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        for (file, piece), clients in wanted.items():
            needs[piece][file] |= clients
        kept: list[Deduction] = []
        for made in reversed(self._made):
            if isinstance(made, Unlock):
                need, heard = needs[made.piece], self._heard[made.piece]
                targets = tuple(
                    file for file, who in need.items() if who & made.client & ~heard.get(file, 0)
                )
                if targets:
                    kept.append(Unlock(made.piece, made.client, made.files, targets))
                    for file in made.files:
                        need[file] |= made.client
                continue
            lanes = self._signals[made.signal]
            learners = tuple(
                new & needs[piece].get(file, 0)
                for (file, piece), new in zip(lanes[made.lane], made.learners, strict=True)
            )
            if users := union(learners):
                kept.append(Cancel(made.signal, made.lane, learners))
                for place, lane in enumerate(lanes):
                    if place != made.lane:
                        for file, piece in lane:
                            needs[piece][file] |= users
        return kept[::-1]

    def _hear(self, index: int) -> bool:
        """Take what a signal gives now, and say whether it may give more later."""
        lanes = self._signals[index]
        lacking, once, twice = [], 0, 0
        for lane in lanes:
            know = self._clients
            for cell in lane:
                know &= self.knowers(cell)
            lack = (self._clients ^ know) & self._hearers[index]
            lacking.append(lack)
            twice |= once & lack
            once |= lack
        for place, lack in enumerate(lacking):
            if learn := lack & ~twice:
                learners = []
                for file, piece in lanes[place]:
                    new = learn & ~self.knowers((file, piece))
                    learners.append(new)
                    if new:
                        self._heard[piece][file] = self._heard[piece].get(file, 0) | new
                self._made.append(Cancel(index, place, tuple(learners)))
        return bool(twice)

    def _fill_holes(self) -> None:
        for piece, coded in self._holders.coded.items():
            for client, holes in coded.items():
                if client & self._clients & ~self._whole[piece]:
                    files = [file for file, who in self._heard[piece].items() if who & client]
                    if len(files) >= holes:
                        self._whole[piece] |= client
                        self._made.append(Unlock(piece, client, tuple(files[:holes])))


def union(sets: Iterable[int]) -> int:
    total = 0
    for clients in sets:
        total |= clients
    return total
