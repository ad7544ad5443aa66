"""From a layout and a demand to the shortest delivery that the scheme allows."""

from collections import defaultdict
from collections.abc import Container, Mapping

from codedcast.coding.delivery import Delivery, Demand, Heard, Span, Transmission
from codedcast.coding.layout import Group, Layout
from codedcast.coding.plain import PlainSending
from codedcast.coding.redundancy import find_recipes
from codedcast.coding.revealing import Draft, draft_signals
from codedcast.scheme.inference import Cancel, Cell, Holders, Inference, bits, union


def plan_delivery(layout: Layout, demand: Demand, avoid: Container[int] = ()) -> Delivery:
    """Files in `avoid` never stand in for a repeated demand."""
    asked = _askers(layout, demand)
    parts: list[_CodedSending | PlainSending] = []
    stuck = 0
    for group in layout.groups.values():
        own = {client: asked[client] for client in group.clients if client in asked}
        if own:
            coded, plain = _CodedSending(layout, group, own, avoid), PlainSending(layout, own)
            stuck |= coded.stuck
            parts.append(plain if plain.length < coded.length and not coded.stuck else coded)
    if len(parts) > 1 and not stuck:
        plain = PlainSending(layout, asked)
        if plain.length < sum(part.length for part in parts):
            parts = [plain]
    return _assemble(layout, asked, parts, tuple(bits(stuck)))


def plan_plain(layout: Layout, demand: Demand, use_caches: bool = True) -> Delivery:
    """A delivery that relies on no parity, and without `use_caches` on no cache at all."""
    asked = _askers(layout, demand)
    return _assemble(layout, asked, [PlainSending(layout, asked, use_caches)], ())


def _askers(layout: Layout, demand: Demand) -> dict[int, int]:
    sizes = layout.striping.sizes
    return {k: file for k, file in enumerate(demand, 1) if file is not None and sizes[file]}


class _CodedSending:
    """A group's signals, less those that follow from others and whatever no asker uses."""

    def __init__(
        self, layout: Layout, group: Group, asked: Mapping[int, int], avoid: Container[int]
    ) -> None:
        self._group = group
        self._askers = union(1 << client for client in asked)
        self._holders = Holders.of(
            enumerate(layout.scheme.pieces[index].holdings for index in group.pieces)
        )
        self._wanted: dict[Cell, int] = defaultdict(int)
        for client, file in asked.items():
            for piece in range(group.cut.tail + 1):
                if group.cut.length(file, piece):
                    self._wanted[file, piece] |= 1 << client
        self._drafts = draft_signals(layout, group, asked, avoid)
        self._recipes: dict[int, tuple[int, ...]] = {}
        self._users: dict[int, int] = {}

        inference = self._infer()
        self.stuck = union(who & ~inference.knowers(cell) for cell, who in self._wanted.items())
        if self.stuck:
            self._users = self._uses(inference)[0]
        else:
            self._leave_out(
                set({file: k for k, file in sorted(asked.items(), reverse=True)}.values())
            )
            while self._drop_unused(inference):
                inference = self._infer()
        self._lengths = [self._length(draft) for draft in self._drafts]
        self._sent = [i for i, n in enumerate(self._lengths) if n and i not in self._recipes]
        self.length = sum(self._lengths[index] for index in self._sent)

    def transmissions(self, offset: int) -> list[Transmission]:
        made = []
        for index in self._sent:
            draft, length = self._drafts[index], self._lengths[index]
            lanes = tuple(tuple(map(self._span, lane)) for lane in draft.lanes)
            made.append(Transmission(offset, length, lanes, draft.signal, draft.clients))
            offset += length
        return made

    def listings(self, offset: int) -> dict[int, list[Heard]]:
        places = {}
        for index in self._sent:
            places[index] = (offset, self._lengths[index])
            offset += self._lengths[index]
        listings = defaultdict(list)
        for index, users in sorted(self._users.items()):
            parts = (places[i] for i in self._recipes.get(index, (index,)) if i in places)
            heard = Heard(tuple(parts), self._drafts[index].lanes)
            for client in bits(users):
                listings[client].append(heard)
        return listings

    def _infer(self) -> Inference:
        return Inference([draft.lanes for draft in self._drafts], self._holders, self._askers)

    def _length(self, draft: Draft) -> int:
        length = self._group.cut.length
        return max((sum(length(*cell) for cell in lane) for lane in draft.lanes), default=0)

    def _span(self, cell: Cell) -> Span:
        cut, (file, piece) = self._group.cut, cell
        index = self._group.pieces[piece] if piece < cut.tail else None
        return Span(file, *cut.span(file, piece), index)

    def _leave_out(self, leaders: set[int]) -> None:
        """Leave out the longest. Sending the signals of one asker a file keeps recipes short."""
        keys = [(self._length(draft), leaders.isdisjoint(draft.clients)) for draft in self._drafts]
        order = sorted((i for i, key in enumerate(keys) if key[0]), key=keys.__getitem__)
        self._recipes = find_recipes(self._drafts, order)

    def _uses(self, inference: Inference) -> tuple[dict[int, int], dict[tuple[int, int], set[int]]]:
        """Who uses each signal, and which cells of each (signal, lane) anyone learns from it."""
        users: dict[int, int] = defaultdict(int)
        used: dict[tuple[int, int], set[int]] = defaultdict(set)
        for step in inference.steps_for(self._wanted):
            if isinstance(step, Cancel):
                users[step.signal] |= union(step.learners)
                used[step.signal, step.lane].update(i for i, new in enumerate(step.learners) if new)
        return users, used

    def _drop_unused(self, inference: Inference) -> bool:
        """Say whether anything went, since that may free something else."""
        self._users, used = self._uses(inference)
        self._recipes = {index: r for index, r in self._recipes.items() if index in self._users}
        # A recipe holds only while the signals in it stay as they are.
        fixed = set(self._recipes).union(*self._recipes.values())
        changed = False
        for index, draft in enumerate(self._drafts):
            if index not in fixed and any(
                len(used[index, place]) < len(lane) for place, lane in enumerate(draft.lanes)
            ):
                lanes = [
                    [lane[i] for i in sorted(used[index, place])]
                    for place, lane in enumerate(draft.lanes)
                ]
                self._drafts[index] = draft.with_lanes(lanes)
                changed = True
        return changed


def _assemble(
    layout: Layout,
    asked: Mapping[int, int],
    parts: list[_CodedSending | PlainSending],
    stuck: tuple[int, ...],
) -> Delivery:
    transmissions: list[Transmission] = []
    listings: dict[int, list[Heard]] = {client: [] for client in asked}
    offset = 0

    def send(span: Span) -> None:
        nonlocal offset
        transmissions.append(Transmission(offset, span.length, ((span,),)))
        offset += span.length

    for part in parts:
        listings.update(part.listings(offset))
        if isinstance(part, PlainSending):
            for span in part.spans():
                send(span)
        else:
            transmissions += part.transmissions(offset)
            offset += part.length

    length, striping = offset, layout.striping
    places = {}
    for client, file in asked.items():
        if remainder := striping.remainder(file):
            if file not in places:
                places[file] = (offset, remainder)
                send(Span(file, striping.stripe_bytes(file), remainder, None))
            cell = (file, layout.group_of(client).cut.remainder)
            listings[client].append(Heard((places[file],), ((cell,),)))
    heard = {client: tuple(listing) for client, listing in listings.items()}
    return Delivery(tuple(transmissions), heard, length, offset, stuck)
