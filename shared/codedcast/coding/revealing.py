"""Fill a scheme's lanes for one demand, so that coded holders still hear enough different files."""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass
from itertools import chain

from codedcast.coding.layout import Group
from codedcast.scheme.inference import Cell
from codedcast.scheme.model import Scheme


@dataclass(frozen=True, slots=True)
class FilledSignal:
    """A signal with files in its lanes. `signal` and `clients` are as in a `Transmission`."""

    lanes: tuple[tuple[Cell, ...], ...]
    signal: int | None = None
    clients: tuple[int, ...] = ()

    def with_lanes(self, lanes: list[list[Cell]]) -> "FilledSignal":
        """The same signal with other cells, less the lanes that have none."""
        return FilledSignal(
            tuple(tuple(lane) for lane in lanes if lane),
            self.signal,
            tuple(client for client, lane in zip(self.clients, lanes, strict=False) if lane),
        )


class _Reveals:
    """The files revealed so far at each piece of a group.

    On unequal links a lane has its `hearers`, as a set of bits, and counts only for them.
    """

    def __init__(
        self, scheme: Scheme, group: Group, asked: Mapping[int, int], avoid: Container[int]
    ) -> None:
        self._cut = group.cut
        self._asked = asked
        self._avoid = avoid
        self._chosen: dict[tuple[int, int], int | None] = {}
        # For each piece, who hears each file that a unicast has revealed.
        self._unicast: dict[int, dict[int, int]] = defaultdict(dict)
        self._multicast: dict[int, set[int]] = defaultdict(set)
        # For each piece, every coded holder that asks, with its holes.
        self._holders = [
            [(k, h) for k, h in scheme.pieces[i].holdings.items() if h and k in asked]
            for i in group.pieces
        ]

    def claim(self, piece: int, client: int, hearers: int) -> None:
        """Unicasts that an asker needs count first, so that none is stood in for needlessly."""
        wanted = self._asked.get(client)
        if wanted is not None and wanted not in self._unicast[piece]:
            self.choose(piece, client, hearers, unicast=True)

    def choose(self, piece: int, client: int, hearers: int, unicast: bool) -> int | None:
        """The file for a revealing lane to `client`, or None to drop it.

        A scheme may send a client one piece twice, so that others can cancel it. That is no
        repeated demand, and both lanes must carry the same file.
        """
        if (piece, client) not in self._chosen:
            self._chosen[piece, client] = self._reveal(piece, client, hearers, unicast)
        return self._chosen[piece, client]

    def _reveal(self, piece: int, client: int, hearers: int, unicast: bool) -> int | None:
        revealed = self._unicast[piece]
        file = self._asked.get(client)
        if file is None or revealed.get(file, 0) >> client & 1:
            if all(
                holes <= sum(who >> k & 1 for who in revealed.values())
                for k, holes in self._holders[piece]
                if hearers >> k & 1
            ):
                return None
            file = self._stand_in(piece, revealed.keys() | self._multicast[piece])
            if file is None:
                file = self._stand_in(piece, revealed)
        if file is not None and unicast:
            revealed[file] = revealed.get(file, 0) | hearers
        elif file is not None:
            self._multicast[piece].add(file)
        return file

    def _stand_in(self, piece: int, revealed: Container[int]) -> int | None:
        """The file that is shortest here, and among those one that a holder wants anyway."""

        def free(file: int) -> bool:
            return file not in revealed and file not in self._avoid

        smallest = next(filter(free, self._cut.striping.by_size), None)
        if smallest is None:
            return None
        wanted = filter(free, (self._asked[k] for k, _ in self._holders[piece]))
        # Ties go by client and never by number, so that renaming equal files changes nothing.
        asked = filter(free, self._asked.values())
        return min(chain(wanted, asked, [smallest]), key=lambda file: self._cut.length(file, piece))


def fill_signals(
    scheme: Scheme, group: Group, asked: Mapping[int, int], avoid: Container[int]
) -> list[FilledSignal]:
    """A group's signals in the scheme's order, a track as one lane. `asked` omits idle clients."""
    number = {scheme.pieces[index].name: piece for piece, index in enumerate(group.pieces)}
    reveals = _Reveals(scheme, group, asked, avoid)
    # Unicasts go from the slowest on, so whoever hears one has heard all that were chosen before.
    order = sorted(
        group.signals, key=lambda i: (len(scheme.tracks[i]) > 1, -scheme.hearers[i].bit_count())
    )
    for index in order:
        for lane in scheme.tracks[index][0] if len(scheme.tracks[index]) == 1 else ():
            for name in lane.pieces:
                reveals.claim(number[name], lane.client, scheme.hearers[index])
    signals = {}
    for index in order:
        tracks = scheme.tracks[index]
        unicast, hearers = len(tracks) == 1, scheme.hearers[index]
        filled: list[list[Cell]] = [[] for _ in tracks]
        for track, into in zip(tracks, filled, strict=True):
            for lane in track:
                wanted, reveal = asked.get(lane.client), unicast or lane.revealing
                for piece in map(number.__getitem__, lane.pieces):
                    file = wanted
                    if reveal:
                        file = reveals.choose(piece, lane.client, hearers, unicast)
                    if file is not None:
                        into.append((file, piece))
        clients = tuple(track[0].client for track in tracks)
        signals[index] = FilledSignal((), index, clients).with_lanes(filled)
    return [signals[index] for index in group.signals if signals[index].lanes]
