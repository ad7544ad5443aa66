"""Fill a scheme's lanes for one demand, so that coded holders still hear enough different files."""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass
from itertools import chain

from codedcast.coding.layout import Group, Layout
from codedcast.scheme.inference import Cell


@dataclass(frozen=True, slots=True)
class Draft:
    """A signal with files in its lanes. `signal` and `clients` are as in a `Transmission`."""

    lanes: tuple[tuple[Cell, ...], ...]
    signal: int | None = None
    clients: tuple[int, ...] = ()

    def with_lanes(self, lanes: list[list[Cell]]) -> "Draft":
        """The same signal with other cells, less the lanes that have none."""
        return Draft(
            tuple(tuple(lane) for lane in lanes if lane),
            self.signal,
            tuple(client for client, lane in zip(self.clients, lanes, strict=False) if lane),
        )


class _Reveals:
    """The files revealed so far at each piece of a group."""

    def __init__(
        self, layout: Layout, group: Group, asked: Mapping[int, int], avoid: Container[int]
    ) -> None:
        self._cut = group.cut
        self._asked = asked
        self._avoid = avoid
        self._chosen: dict[tuple[int, int], int | None] = {}
        self._to_all: dict[int, set[int]] = defaultdict(set)
        self._to_some: dict[int, set[int]] = defaultdict(set)
        # For each piece, the holes and the asked file of every coded holder that asks.
        self._holders = [
            [(h, asked[k]) for k, h in layout.scheme.pieces[i].holdings.items() if h and k in asked]
            for i in group.pieces
        ]

    def choose(self, piece: int, client: int, unicast: bool) -> int | None:
        """The file for a revealing lane to `client`, or None to drop it.

        A scheme may send a client one piece twice, so that others can cancel it. That is no
        repeated demand, and both lanes must carry the same file.
        """
        if (piece, client) not in self._chosen:
            self._chosen[piece, client] = self._reveal(piece, self._asked.get(client), unicast)
        return self._chosen[piece, client]

    def _reveal(self, piece: int, wanted: int | None, unicast: bool) -> int | None:
        to_all = self._to_all[piece]
        file = wanted
        if wanted is None or wanted in to_all:
            if all(holes <= len(to_all) for holes, _ in self._holders[piece]):
                return None
            file = self._stand_in(piece, to_all | self._to_some[piece])
            if file is None:
                file = self._stand_in(piece, to_all)
        if file is not None:
            (to_all if unicast else self._to_some[piece]).add(file)
        return file

    def _stand_in(self, piece: int, revealed: set[int]) -> int | None:
        """The file that is shortest here, and among those one that a holder wants anyway."""

        def free(file: int) -> bool:
            return file not in revealed and file not in self._avoid

        smallest = next(filter(free, self._cut.striping.by_size), None)
        if smallest is None:
            return None
        wanted = (file for _, file in self._holders[piece] if free(file))
        return min(chain(wanted, [smallest]), key=lambda file: self._cut.length(file, piece))


def draft_signals(
    layout: Layout, group: Group, asked: Mapping[int, int], avoid: Container[int]
) -> list[Draft]:
    """A group's signals, in the scheme's order, and then the tails. `asked` omits idle clients."""
    scheme = layout.scheme
    number = {scheme.pieces[index].name: piece for piece, index in enumerate(group.pieces)}
    reveals = _Reveals(layout, group, asked, avoid)
    drafts = {}
    for index in sorted(group.signals, key=lambda index: len(scheme.signals[index].lanes) > 1):
        lanes = scheme.signals[index].lanes
        unicast = len(lanes) == 1
        filled = []
        for lane in lanes:
            wanted, cells = asked.get(lane.client), []
            for piece in map(number.__getitem__, lane.pieces):
                reveal = unicast or lane.revealing
                file = reveals.choose(piece, lane.client, unicast) if reveal else wanted
                if file is not None:
                    cells.append((file, piece))
            filled.append(cells)
        drafts[index] = Draft((), index, tuple(lane.client for lane in lanes)).with_lanes(filled)
    tails = [Draft((((file, group.cut.tail),),)) for file in dict.fromkeys(asked.values())]
    return [drafts[index] for index in group.signals if drafts[index].lanes] + tails
