"""Which of a group's signals a demand needs, and who uses each. No real length is in it yet."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from operator import itemgetter

from codedcast.coding.layout import Group
from codedcast.coding.listing import pack_shape
from codedcast.coding.revealing import FilledSignal, fill_signals
from codedcast.scheme.inference import Cancel, Cell, Holders, Inference, bits, union
from codedcast.scheme.model import Scheme


class PrunedSignals:
    """The signals, less those that follow from others and whatever no asker uses.

    `asked` has a label for what each client wants, and `size` says roughly how long a cell is.
    `stuck` are the clients that a faulty scheme leaves short. Nothing is then saved, so that the
    fault stays visible.
    """

    def __init__(
        self,
        scheme: Scheme,
        group: Group,
        asked: Mapping[int, int],
        size: Callable[[int, int], float],
        avoid: Container[int],
    ) -> None:
        self._asked = asked
        self._scrap = group.cut.scrap
        self._size = size
        self._holders = Holders.of(enumerate(scheme.pieces[i].holdings for i in group.pieces))
        self.filled = fill_signals(scheme, group, asked, avoid)
        self._hearers = [scheme.hearers[d.signal] for d in self.filled if d.signal is not None]
        self.recipes: dict[int, tuple[int, ...]] = {}
        wanted: dict[Cell, int] = defaultdict(int)
        for client, label in asked.items():
            for piece in range(self._scrap):
                if size(label, piece):
                    wanted[label, piece] |= 1 << client

        inference = self._infer()
        short = union(who & ~inference.knowers(cell) for cell, who in wanted.items())
        self.stuck = tuple(bits(short))
        leaders = {label: k for k, label in sorted(asked.items(), reverse=True)}
        if not short:
            self._leave_out(set(leaders.values()))
        users, used = _uses(inference, wanted)
        while not short and self._drop_unused(users, used):
            users, used = _uses(self._infer(), wanted)

        self.needs: dict[int, list[int]] = {client: [] for client in asked}
        for index, clients in sorted(users.items()):
            for client in bits(clients):
                self.needs[client].append(index)
        cells = (cell for signal in self.filled for lane in signal.lanes for cell in lane)
        self.labels = sorted({label for label, _ in cells}.union(asked.values()))
        starts = {label: i * (self._scrap + 1) for i, label in enumerate(self.labels)}
        # The last place of a table is a zero, with which even a lane of one cell gives a tuple.
        self._getters = [
            [itemgetter(-1, *(starts[n] + piece for n, piece in lane)) for lane in signal.lanes]
            for signal in self.filled
        ]
        self._shapes: dict[int, bytes] = {}

    def lengths(self, of_label: Callable[[int], Sequence[int]]) -> list[int]:
        """Each signal's bytes in the broadcast, given those of each label's pieces and scrap."""
        table: list[int] = []
        for label in self.labels:
            table += of_label(label)
        table.append(0)
        lengths = [max([sum(get(table)) for get in lanes], default=0) for lanes in self._getters]
        for index in self.recipes:
            lengths[index] = 0
        return lengths

    def shape(self, client: int) -> bytes:
        """The lanes of the signals that a client `needs`, and then of its scrap."""
        if client not in self._shapes:
            scrap = (((self._asked[client], self._scrap),),)
            signals = [self.filled[index].lanes for index in self.needs[client]]
            self._shapes[client] = pack_shape([*signals, scrap])
        return self._shapes[client]

    def _infer(self) -> Inference:
        askers = union(1 << client for client in self._asked)
        signals = [signal.lanes for signal in self.filled]
        return Inference(signals, self._holders, askers, self._hearers)

    def _length(self, signal: FilledSignal) -> float:
        return max((sum(self._size(*cell) for cell in lane) for lane in signal.lanes), default=0)

    def _leave_out(self, leaders: set[int]) -> None:
        """Leave out the longest. Sending the signals of one asker a file keeps recipes short.

        A signal is rebuilt only from those that are no faster, which its hearers hear too.
        """
        keys = [
            (self._length(signal), leaders.isdisjoint(signal.clients)) for signal in self.filled
        ]
        order = sorted((i for i, key in enumerate(keys) if key[0]), key=keys.__getitem__)
        order.sort(key=lambda index: -self._hearers[index].bit_count())
        self.recipes = _find_recipes(self.filled, order)

    def _drop_unused(self, users: Container[int], used: Mapping[tuple[int, int], set[int]]) -> bool:
        """Say whether anything went, since that may free something else."""
        self.recipes = {index: r for index, r in self.recipes.items() if index in users}
        # A recipe holds only while the signals in it stay as they are.
        fixed = set(self.recipes).union(*self.recipes.values())
        changed = False
        for index, signal in enumerate(self.filled):
            if index not in fixed and any(
                len(used[index, place]) < len(lane) for place, lane in enumerate(signal.lanes)
            ):
                lanes = [
                    [lane[i] for i in sorted(used[index, place])]
                    for place, lane in enumerate(signal.lanes)
                ]
                self.filled[index] = signal.with_lanes(lanes)
                changed = True
        return changed


def _uses(
    inference: Inference, wanted: Mapping[Cell, int]
) -> tuple[dict[int, int], dict[tuple[int, int], set[int]]]:
    """Who uses each signal, and which cells of each (signal, lane) anyone learns from it."""
    users: dict[int, int] = defaultdict(int)
    used: dict[tuple[int, int], set[int]] = defaultdict(set)
    for deduction in inference.leading_to(wanted):
        if isinstance(deduction, Cancel):
            users[deduction.signal] |= union(deduction.learners)
            used[deduction.signal, deduction.lane].update(
                i for i, new in enumerate(deduction.learners) if new
            )
    return users, used


def _find_recipes(
    filled: Sequence[FilledSignal], order: Iterable[int]
) -> dict[int, tuple[int, ...]]:
    """For each signal to leave out, the ones earlier in `order` whose XOR it is.

    When clients ask for the same file, the same lane turns up in several signals. Elimination over
    GF(2), with a lane as the unknown, then finds the saving of Yu, Maddah-Ali and Avestimehr in any
    scheme that has it, whichever planner or person made the scheme.
    """
    unknowns: dict[tuple[Cell, ...], int] = {}
    basis: dict[int, tuple[set[int], set[int]]] = {}
    recipes = {}
    for index in order:
        row: set[int] = set()
        for lane in filled[index].lanes:
            row ^= {unknowns.setdefault(lane, len(unknowns))}
        sources = {index}
        while row and (lead := max(row)) in basis:
            row ^= basis[lead][0]
            sources ^= basis[lead][1]
        if row:
            basis[lead] = (row, sources)
        else:
            recipes[index] = tuple(sorted(sources - {index}))
    return recipes
