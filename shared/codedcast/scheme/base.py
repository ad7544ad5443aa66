"""What every scheme is, in whichever notation it was written.

A scheme cuts each file into pieces. A cache has holdings of pieces, or rows over them, and a
broadcast has signals, or rows. `Scheme` has no rows, and `LinearScheme` has nothing else, so code
that reads both through this interface need not ask which it has.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from math import lcm
from pathlib import Path
from typing import ClassVar, Self

from codedcast.display.latex import latex_table
from codedcast.display.sketch import MOST_SIGNALS, Sketch, SketchedCache, SketchedPiece, Stretch
from codedcast.display.svg import svg_picture
from codedcast.errors import InputError, SchemeError
from codedcast.scheme.inference import EVERYONE, union
from codedcast.scheme.linear_rows import Row
from codedcast.scheme.parts import Lane, Piece, Signal, Track
from codedcast.values.arguments import ordered, whole
from codedcast.values.names import counted

# The file that each client asks for, numbered from 0, or None for an idle client.
Demand = Sequence[int | None]
# Equal links have the whole number 1, which is much faster to count by than a fraction.
Rate = Fraction | int
_Target = str | os.PathLike[str] | None


class BaseScheme:
    linear: ClassVar[bool] = False

    name: str
    construction: str
    files: int
    effective_files: Fraction | None = None
    caches: Sequence[Fraction]
    pieces: Sequence[Piece]
    signals: Sequence[Signal] = ()
    # Each client's link, in files for a unit of time, if they differ.
    rates: Sequence[Fraction] | None = None
    # The field of its rows. Parities take the smallest that has a point for each file.
    field_bits: int | None = None

    @property
    def load(self) -> Fraction:
        """The broadcast's length in files, which no demand exceeds."""
        raise NotImplementedError

    @property
    def delivery_time(self) -> Fraction | None:
        """With rates, the time that no demand exceeds."""
        return None

    @property
    def plain_groups(self) -> frozenset[int]:
        """With rates, the groups whose worst case is quicker without their signals."""
        return frozenset()

    @property
    def cache_use(self) -> tuple[Fraction, ...]:
        """The share of the library that each client's cache takes."""
        raise NotImplementedError

    def longest_broadcast(self, lengths: Sequence[int], whole: int) -> int:
        """The bytes that no demand exceeds, if files are `whole` long and pieces `lengths`."""
        raise NotImplementedError

    def check_decodes(self) -> None:
        """Raise `SchemeError` if the decoder would leave a client short."""
        raise NotImplementedError

    def fitted(self, sizes: Sequence[int], caches: Sequence[Fraction]) -> Self:
        """The same for files of these sizes and for these caches, if it fits them."""
        raise NotImplementedError

    @property
    def clients(self) -> int:
        return len(self.caches)

    @cached_property
    def piece_index(self) -> Mapping[str, int]:
        """Each piece's place in `pieces`, by its name."""
        return {piece.name: index for index, piece in enumerate(self.pieces)}

    @cached_property
    def has_holes(self) -> bool:
        """Whether any holding is parities."""
        return any(any(piece.holdings.values()) for piece in self.pieces)

    @property
    def ties_files(self) -> bool:
        """Whether a cache mixes several files, in parities or in rows."""
        return self.linear or self.has_holes

    @property
    def has_lengths_by_pattern(self) -> bool:
        """Whether renaming the files leaves every broadcast as long as it is."""
        return True

    def cache_rows(self, client: int) -> tuple[Row, ...]:
        return ()

    def delivery_rows(self, demand: Demand) -> tuple[Row, ...]:
        """What is broadcast beside `signals`. Files count from 0, and an idle client has None."""
        return ()

    @property
    def extent(self) -> str:
        """How many parts it has, in words."""
        if self.linear:
            return f"{counted(len(self.pieces), 'packet')} a file"
        return f"{counted(len(self.pieces), 'piece')}, {counted(len(self.signals), 'signal')}"

    @cached_property
    def whole_sizes(self) -> tuple[tuple[int, ...], int]:
        """The pieces' sizes over one denominator, since whole numbers add up much faster."""
        scale = lcm(*{piece.size.denominator for piece in self.pieces})
        return tuple(p.size.numerator * (scale // p.size.denominator) for p in self.pieces), scale

    @cached_property
    def lane_pieces(self) -> int:
        """How often a lane names a piece, which is what most work on a scheme goes with."""
        return sum(len(lane.pieces) for signal in self.signals for lane in signal.lanes)

    @cached_property
    def signal_groups(self) -> tuple[int, ...]:
        places = (self.piece_index[signal.lanes[0].pieces[0]] for signal in self.signals)
        return tuple(self.pieces[place].group for place in places)

    @cached_property
    def signal_rates(self) -> tuple[Rate, ...]:
        if (rates := self.rates) is None:
            return (1,) * len(self.signals)
        return tuple(
            signal.rate or min(rates[lane.client - 1] for lane in signal.lanes)
            for signal in self.signals
        )

    @cached_property
    def hearers(self) -> tuple[int, ...]:
        """For each signal, the clients that are fast enough to hear it. Client k is bit k."""
        if self.rates is None:
            return (EVERYONE,) * len(self.signals)
        hearing = {
            rate: union(1 << k for k, own in enumerate(self.rates, 1) if own >= rate)
            for rate in set(self.signal_rates)
        }
        return tuple(map(hearing.__getitem__, self.signal_rates))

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
        for index, group in enumerate(self.signal_groups):
            for place, lane in enumerate(self.signals[index].lanes):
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

    def sketch(self, demand: Sequence[int] | None = None) -> Sketch:
        """Without a demand, rows are shown for as many different files as can be asked for."""
        if demand is not None:
            asks = _asked(self, demand)
        else:
            asks = [k % self.files if self.linear else k for k in range(self.clients)]
        held: list[dict[str, int]] = [{} for _ in asks]
        for piece in self.pieces:
            for client, holes in piece.holdings.items():
                held[client - 1][piece.name] = holes
        facts = zip(self.caches, self.cache_use, self.groups, asks, held, strict=True)
        sizes, scale = self.whole_sizes

        def stretch(lane: Lane) -> Stretch:
            size = Fraction(sum(sizes[self.piece_index[name]] for name in lane.pieces), scale)
            file = asks[lane.client - 1]
            return Stretch(file, tuple(lane.pieces), size, 1, lane.client, lane.revealing)

        rows = self.delivery_rows(asks)
        counts = Counter(self.signal_groups or [1] * len(rows))
        sketch = Sketch(
            self.name + (f", {self.construction}" if self.construction else ""),
            self.files,
            self.load,
            [SketchedPiece(p.name, p.size, p.group, p.holdings) for p in self.pieces],
            [SketchedCache(k, *own, self.cache_rows(k)) for k, own in enumerate(facts, 1)],
            [tuple(tuple(map(stretch, t)) for t in own) for own in self.tracks[:MOST_SIGNALS]],
            {group: counts[group] for group in sorted(set(self.groups))},
            self.linear,
            symbolic=demand is None and not self.linear,
        )
        return replace(sketch, signals=[*sketch.signals, *map(sketch.formula, rows[:MOST_SIGNALS])])

    def to_svg(self, path: _Target = None, demand: Sequence[int] | None = None) -> str:
        """The caches and signals as one SVG that needs nothing else. It is also written to `path`.

        `demand` has each client's file, from 1. Of a large scheme only the start is drawn.
        """
        return _saved(svg_picture(self.sketch(demand)), path)

    def to_latex(self, path: _Target = None, demand: Sequence[int] | None = None) -> str:
        """The whole scheme as a `tabular` that needs no package. It is also written to `path`."""
        return _saved(latex_table(self.sketch(demand)), path)

    def _repr_html_(self) -> str:
        return self.to_svg()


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


def _asked(scheme: BaseScheme, demand: Sequence[int]) -> list[int]:
    given = ordered(demand, "demand", "a list of files from 1, such as [1, 2, 1]")
    files = [whole(file, "a file of the demand") for file in given]
    if len(files) != scheme.clients or not all(1 <= file <= scheme.files for file in files):
        raise InputError(
            f"the demand is {str(files)[:200]}, but a picture needs a file from 1 to "
            f"{scheme.files} for each of the {scheme.clients} clients"
        )
    return [file - 1 for file in files]


def _saved(text: str, path: _Target) -> str:
    if path is not None:
        try:
            Path(path).write_text(text, "utf-8", newline="\n")
        except OSError as error:
            raise InputError(f"{path} cannot be written: {str(error.strerror).lower()}") from None
    return text
