"""Describe a delivery for the page, by the reasoning that the server and the decoder use."""

from bisect import bisect_right
from collections.abc import Container, Sequence
from itertools import compress

from codedcast.coding.delivery import Delivery, Demand, Heard, Transmission
from codedcast.coding.layout import Layout
from codedcast.coding.scheduling import plan_delivery
from codedcast.errors import InputError
from codedcast.scheme import inference
from codedcast_server.dashboard.documents import (
    Cell,
    Drawing,
    DrawnClient,
    DrawnFile,
    DrawnPiece,
    DrawnSignal,
    Hearing,
    Unlocking,
)

# As in the decoder, the inference is for one client, which is number 0.
_ME = 1


def draw(
    layout: Layout,
    demand: Demand,
    clients: Sequence[str],
    files: Sequence[str],
    avoid: Container[int] = (),
) -> Drawing:
    broadcast, scheme = _Broadcast(layout, demand, avoid), layout.scheme
    drawn = [_client(broadcast, k, name, demand[k - 1]) for k, name in enumerate(clients, 1)]
    sizes = layout.striping.sizes
    return Drawing(
        scheme=scheme.name,
        construction=scheme.construction,
        library_files=len(layout.striping.by_size),
        load=broadcast.sent_bytes / broadcast.unit,
        leftover=(broadcast.sent_bytes - broadcast.drawn_bytes) / broadcast.unit,
        files=[
            DrawnFile(name=files[file], size=sizes[file] / broadcast.unit, asked=file in demand)
            for file in broadcast.files
        ],
        pieces=[DrawnPiece(name=p.name, size=float(p.size), group=p.group) for p in scheme.pieces],
        signals=broadcast.signals,
        clients=drawn,
    )


class _Broadcast:
    """The signals to draw, without those that carry only what rounding leaves.

    `files` gives each file its place: first the asked ones, then any that stand in.
    """

    def __init__(self, layout: Layout, demand: Demand, avoid: Container[int]) -> None:
        self.layout = layout
        self.delivery = delivery = plan_delivery(layout, demand, avoid)
        if delivery.stuck:
            raise InputError("the scheme cannot serve this demand: `codedcast verify` shows why")
        self.unit = max(*layout.striping.sizes, 1)
        asked = dict.fromkeys(file for file in demand if file is not None)
        self.files = {file: place for place, file in enumerate(asked)}

        stripes, sent = layout.striping.stripes, _with_pieces(layout, delivery)
        self.sent_bytes = delivery.length * (stripes - 1) + delivery.last_length
        self.drawn_bytes = sum(each.length for each in sent) * stripes
        self.signals = [
            DrawnSignal(
                length=each.length * stripes / self.unit,
                lanes=[[(self.place(s.file), s.piece) for s in lane] for lane in each.lanes],
            )
            for each in sent
        ]
        self._offsets = [each.offset for each in sent]
        self._sent = sent
        self._rebuilt: dict[tuple[int, Heard], int] = {}

    def place(self, file: int) -> int:
        return self.files.setdefault(file, len(self.files))

    def cell(self, client: int, cell: inference.Cell) -> Cell:
        return self.place(cell[0]), self.layout.group_of(client).pieces[cell[1]]

    def signal(self, client: int, heard: Heard) -> int:
        """The place of a signal that a client uses. One that it rebuilds is added."""
        parts = [bisect_right(self._offsets, offset) - 1 for offset, _ in heard.parts]
        lanes = [[self.cell(client, cell) for cell in lane] for lane in heard.lanes]
        if len(parts) == 1 and (
            self._sent[parts[0]].signal is None or self.signals[parts[0]].lanes == lanes
        ):
            return parts[0]
        key = (self.layout.scheme.groups[client - 1], heard)
        if key not in self._rebuilt:
            cut = self.layout.group_of(client).cut
            longest = max(sum(cut.length(*cell) for cell in lane) for lane in heard.lanes)
            length = longest * self.layout.striping.stripes / self.unit
            self._rebuilt[key] = len(self.signals)
            self.signals.append(DrawnSignal(length=length, lanes=lanes, parts=parts))
        return self._rebuilt[key]


def _with_pieces(layout: Layout, delivery: Delivery) -> list[Transmission]:
    """The scheme's own signals, and each plain run of bytes that some client takes a piece from."""
    offsets = [each.offset for each in delivery.transmissions]
    used = {
        bisect_right(offsets, offset) - 1
        for client, listing in delivery.listings.items()
        for heard in listing
        if heard.lanes[0][0][1] < layout.group_of(client).cut.tail
        for offset, _ in heard.parts
    }
    return [t for i, t in enumerate(delivery.transmissions) if i in used or t.signal is not None]


def _client(broadcast: _Broadcast, number: int, name: str, file: int | None) -> DrawnClient:
    layout = broadcast.layout
    group, holdings = layout.group_of(number), layout.holdings(number)
    client = DrawnClient(
        name=name,
        cache=float(layout.scheme.caches[number - 1]),
        group=layout.scheme.groups[number - 1],
        holdings=[(group.pieces[piece], holes) for piece, holes in holdings.items()],
    )
    if file is None:
        return client

    stripes, size = layout.striping.stripes, layout.striping.sizes[file]
    lengths = [group.cut.length(file, piece) * stripes for piece in range(group.cut.tail)]
    client.file = broadcast.place(file)
    client.steps = _steps(broadcast, number, [(file, p) for p, n in enumerate(lengths) if n])
    opened = {
        step.piece
        for step in client.steps
        if isinstance(step, Unlocking) and (client.file, step.piece) in step.gains
    }
    plain = sum(lengths[piece] for piece, holes in holdings.items() if not holes)
    unlocked = sum(n for piece, n in zip(group.pieces, lengths, strict=True) if piece in opened)
    client.plain, client.unlocked = plain / broadcast.unit, unlocked / broadcast.unit
    client.heard = (size - plain - unlocked) / broadcast.unit
    client.leftover = (size - sum(lengths)) / broadcast.unit
    return client


def _steps(
    broadcast: _Broadcast, client: int, wanted: list[inference.Cell]
) -> list[Hearing | Unlocking]:
    listing = broadcast.delivery.listings.get(client, ())
    holdings = broadcast.layout.holdings(client)
    holders = inference.Holders.of((piece, {0: holes}) for piece, holes in holdings.items())
    reasoning = inference.Inference([heard.lanes for heard in listing], holders, _ME)
    steps: list[Hearing | Unlocking] = []
    heard_in: dict[inference.Cell, int] = {}
    for step in reasoning.steps_for(dict.fromkeys(wanted, _ME)):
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
