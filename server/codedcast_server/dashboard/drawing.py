"""A scheme's sketch for the page, and one round of it, by the server's and decoder's reasoning."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Container, Hashable, Iterator, Sequence
from itertools import compress

from codedcast.coding.coded import RowSending, row_transmissions
from codedcast.coding.compiler import deductions
from codedcast.coding.layout import Layout
from codedcast.coding.listing import Heard, Listing, signals_of
from codedcast.coding.plain import NoSending, PlainSending, WholeSending
from codedcast.coding.rounds import plan_round
from codedcast.coding.step import Sending, Step, Transmission
from codedcast.display.sketch import SketchedCache
from codedcast.errors import InputError
from codedcast.scheme import inference
from codedcast.scheme.base import Demand
from codedcast_server.dashboard.documents import (
    Drawing,
    DrawnCell,
    DrawnClient,
    DrawnFile,
    DrawnPiece,
    DrawnSignal,
    Hearing,
    Solving,
    Unlocking,
)

# Unequal files end at different stripes, and each end gives the signals a new shape.
_MOST_SIGNALS = 20_000
_MOST_CACHE_ROWS = 6


def draw(
    layout: Layout,
    demand: Demand,
    clients: Sequence[str],
    files: Sequence[str],
    avoid: Container[int] = (),
) -> Drawing:
    broadcast, scheme = _Broadcast(layout, demand, avoid), layout.scheme
    sketch = scheme.sketch()
    asking = zip(sketch.caches, clients, demand, strict=True)
    drawn = [_client(broadcast, cache, name, file) for cache, name, file in asking]
    sizes, unit = layout.striping.sizes, broadcast.unit
    return Drawing(
        scheme=scheme.name,
        construction=scheme.construction,
        linear=sketch.linear,
        library_files=len(layout.striping.filled),
        partial=len(layout.striping.filled) < sum(map(bool, sizes)),
        load=broadcast.sent_bytes / unit,
        leftover=broadcast.scrap_bytes / unit,
        undrawn=broadcast.undrawn_bytes / unit,
        files=[
            DrawnFile(name=files[file], size=sizes[file] / unit, asked=file in demand)
            for file in broadcast.files
        ],
        pieces=[DrawnPiece(name=p.name, size=float(p.size), group=p.group) for p in sketch.pieces],
        signals=broadcast.signals,
        clients=drawn,
    )


class _Broadcast:
    """The signals to draw, each with its length over all stripes, and without the scraps.

    `files` gives each file its place: first the asked ones, then any that stand in. A client's
    decoding is told for the `first` stripes, which go by the scheme together.
    """

    def __init__(self, layout: Layout, demand: Demand, avoid: Container[int]) -> None:
        planned = plan_round(layout, [() if file is None else (file,) for file in demand], avoid)
        if planned.stuck:
            raise InputError("the scheme cannot serve this demand: `codedcast verify` shows why")
        self.layout = layout
        self.unit = max(*layout.striping.sizes, 1)
        asked = dict.fromkeys(file for file in demand if file is not None)
        self.files = {file: place for place, file in enumerate(asked)}
        self.first = next(iter(planned.steps), Step(()))
        self.sendings: dict[int, Sending] = {}
        self.signals: list[DrawnSignal] = []
        self.sent_bytes, self.scrap_bytes, self.undrawn_bytes = planned.length, 0, 0
        self._places: dict[Hashable, int] = {}
        self._offsets: list[int] = []
        self._heard: list[tuple[int, Transmission]] = []
        for step in planned.steps:
            offset = 0
            for sending in step.sendings:
                self.sendings = dict.fromkeys(sending.clients, sending) | self.sendings
                needed = step is self.first or isinstance(sending, WholeSending)
                if needed or len(self.signals) < _MOST_SIGNALS:
                    self._add(step, sending, offset)
                else:
                    self.undrawn_bytes += sending.length * step.repeats
                offset += sending.length

    def _add(self, step: Step, sending: Sending, offset: int) -> None:
        plain, seen = isinstance(sending, PlainSending | WholeSending), Counter[Hashable]()
        for sent in sending.transmissions(offset):
            if not plain and sent.lanes[0][0].piece is None:
                self.scrap_bytes += sent.length * step.repeats
                continue
            signal = self.drawn(sent)
            key: Hashable = ("whole", sent.lanes[0][0].file)
            if not isinstance(sending, WholeSending):
                alike = (sent.signal, *map(tuple, signal.lanes), *signal.weights)
                seen[alike] += 1
                key = (alike, seen[alike])
            if (place := self._places.setdefault(key, len(self.signals))) == len(self.signals):
                self.signals.append(signal)
            self.signals[place].length += sent.length * step.repeats / self.unit
            if step is self.first:
                self._offsets.append(sent.offset)
                self._heard.append((place, sent))

    def drawn(self, sent: Transmission) -> DrawnSignal:
        weights = [lane[0].weight for lane in sent.lanes]
        return DrawnSignal(
            length=0,
            lanes=[[(self.place(span.file), span.piece) for span in lane] for lane in sent.lanes],
            weights=weights if max(weights) > 1 else [],
        )

    def place(self, file: int) -> int:
        return self.files.setdefault(file, len(self.files))

    def cell(self, client: int, cell: inference.Cell) -> DrawnCell:
        return self.place(cell[0]), self.layout.group_of(client).pieces[cell[1]]

    def whole(self, file: int) -> int:
        """The place of the signal that is a whole file."""
        return self._places["whole", file]

    def at(self, offset: int) -> tuple[int, Transmission]:
        """What is sent at an offset of the first stripes' broadcast, and its place."""
        return self._heard[bisect_right(self._offsets, offset) - 1]

    def signal(self, client: int, heard: Heard) -> int:
        """The place of a signal that a client uses. One that it rebuilds is added."""
        parts = [self.at(offset) for offset, _ in heard.parts]
        lanes = [[self.cell(client, cell) for cell in lane] for lane in heard.lanes]
        place, sent = parts[0]
        if len(parts) == 1 and (sent.signal is None or self.signals[place].lanes == lanes):
            return place
        key = ("rebuilt", *map(tuple, lanes))
        if key not in self._places:
            lengths = {file: self.lengths(client, file) for lane in heard.lanes for file, _ in lane}
            longest = max(sum(lengths[file][p] for file, p in lane) for lane in heard.lanes)
            self._places[key] = len(self.signals)
            self.signals.append(
                DrawnSignal(length=longest / self.unit, lanes=lanes, parts=[p for p, _ in parts])
            )
        return self._places[key]

    def lengths(self, client: int, file: int) -> list[int]:
        """The bytes of a whole file in each piece of a client's cut."""
        cut = self.layout.group_of(client).cut
        runs = [(cut.lengths((first,)), count) for first, count in self.layout.striping.runs(file)]
        return [sum(own[piece] * count for own, count in runs) for piece in range(cut.scrap)]


def _client(
    broadcast: _Broadcast, cache: SketchedCache, name: str, file: int | None
) -> DrawnClient:
    layout, number = broadcast.layout, cache.client
    group, holdings = layout.group_of(number), layout.holdings(number)
    rows = row_transmissions(group.cut, tuple(map(tuple, cache.rows[:_MOST_CACHE_ROWS])), 0, 0)
    client = DrawnClient(
        name=name,
        cache=float(cache.share),
        group=cache.group,
        holdings=[(layout.scheme.piece_index[p], holes) for p, holes in cache.holdings.items()],
        rows=list(map(broadcast.drawn, rows)),
        row_count=len(cache.rows),
        head_files=len(layout.allocation.head(number)),
    )
    if file is None:
        return client

    client.file = broadcast.place(file)
    size, sending = layout.striping.sizes[file], broadcast.sendings.get(number)
    plain = unlocked = 0
    if sending is None or isinstance(sending, NoSending):
        client.way, plain = "kept", size
    elif isinstance(sending, WholeSending):
        client.way = "whole"
        client.steps = [Hearing(signal=broadcast.whole(file), lane=0, gains=[(client.file, None)])]
    else:
        lengths = broadcast.lengths(number, file)
        client.leftover = (size - sum(lengths)) / broadcast.unit
        if isinstance(sending, RowSending):
            solved = _solvings(broadcast, number, client.file, lengths)
            client.steps = [*solved.values()]
            plain = sum(lengths[packet] for packet, step in solved.items() if not step.signals)
        else:
            wanted = [(file, piece) for piece, length in enumerate(lengths) if length]
            client.steps = [*_steps(broadcast, number, wanted)]
            opened = {
                step.piece
                for step in client.steps
                if isinstance(step, Unlocking) and (client.file, step.piece) in step.gains
            }
            plain = sum(lengths[piece] for piece, holes in holdings.items() if not holes)
            unlocked = sum(n for p, n in zip(group.pieces, lengths, strict=True) if p in opened)
    client.plain, client.unlocked = plain / broadcast.unit, unlocked / broadcast.unit
    client.heard = (size - plain - unlocked) / broadcast.unit
    return client


def _solvings(
    broadcast: _Broadcast, client: int, place: int, lengths: Sequence[int]
) -> dict[int, Solving]:
    """For each packet. Those that the cache alone gives come first."""
    listing, solved = broadcast.first.listing(client), {}
    for packet, terms in enumerate(listing.sums[: len(lengths)] if listing else ()):
        if lengths[packet]:
            heard = [broadcast.at(at)[0] for _, cached, at, n in terms if n and not cached]
            rows = sum(cached for _, cached, _, _ in terms)
            solved[packet] = Solving(signals=heard, rows=rows, gains=[(place, packet)])
    return dict(sorted(solved.items(), key=lambda entry: bool(entry[1].signals)))


def _steps(
    broadcast: _Broadcast, client: int, wanted: list[inference.Cell]
) -> list[Hearing | Unlocking]:
    listing = list(_with_files(broadcast.first.listing(client) or Listing()))
    steps: list[Hearing | Unlocking] = []
    heard_in: dict[inference.Cell, int] = {}
    for step in deductions(broadcast.layout.holdings(client), listing, wanted):
        if isinstance(step, inference.Cancel):
            heard = listing[step.signal]
            cells = list(compress(heard.lanes[step.lane], step.learners))
            signal = broadcast.signal(client, heard)
            heard_in |= dict.fromkeys(cells, signal)
            gains = [broadcast.cell(client, cell) for cell in cells]
            steps.append(Hearing(signal=signal, lane=step.lane, gains=gains))
        else:
            piece = broadcast.layout.group_of(client).pieces[step.piece]
            keys = [(broadcast.place(file), heard_in[file, step.piece]) for file in step.files]
            gains = [(broadcast.place(file), piece) for file in step.targets]
            steps.append(Unlocking(piece=piece, keys=keys, gains=gains))
    return steps


def _with_files(listing: Listing) -> Iterator[Heard]:
    """The signals that a client needs, with files in their cells in place of labels."""
    files = {label: bundle[0][0] for label, bundle in listing.bundles.items()}
    for parts, lanes in signals_of(listing):
        named = (tuple((files[n], piece) for n, piece in lane if n in files) for lane in lanes)
        if parts:
            yield Heard(parts, tuple(filter(None, named)))
