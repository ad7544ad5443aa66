"""The blocks that clients want under `scatter`, and the rule that chooses signals, with numpy.

`c/wants.c` chooses exactly the same, far faster.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

ANY_FILE = -1
# As an urgency to move wants to, it drops them.
DROPPED = 4
_URGENCIES = range(DROPPED)
_SHORTEST_WINDOW = 16

# The lengths, counts, files, starts, served and clients of `Signals`.
Taken = tuple[list[int], list[int], list[int], list[int], list[int], list[int]]


class _Block(NamedTuple):
    """`wanters` has the urgency of each."""

    file: int
    start: int
    wanters: dict[int, int]


class BlockWants:
    """Client k holds block b of file n if `margins[(rows[n] + b) % ROWS, k] < terms[n]`.

    That is unless bit k of `doubted[n]` is set. About `searched` wants are looked at for a signal.
    """

    def __init__(
        self,
        margins: NDArray[np.int32],
        terms: NDArray[np.int32],
        rows: NDArray[np.int32],
        sizes: NDArray[np.int64],
        doubted: NDArray[np.uint64],
        block_bytes: int,
        searched: int,
        /,
    ) -> None:
        self._margins, self._terms, self._rows, self._sizes = margins, terms, rows, sizes
        self._doubted, self._block_bytes, self._searched = doubted, block_bytes, searched
        self._clients = margins.shape[1]
        # A wanted block has a number, which is its row in the two arrays.
        self._numbers: dict[tuple[int, int], int] = {}
        self._blocks: dict[int, _Block] = {}
        self._free: list[int] = []
        self._holders = np.zeros((0, self._clients), bool)
        self._lengths = np.zeros(0, np.int64)
        # For each client and urgency, its blocks in order.
        self._queues: dict[int, list[dict[int, None]]]
        self._queues = defaultdict(lambda: [{} for _ in _URGENCIES])
        self._turns = [0 for _ in _URGENCIES]

    def add(
        self,
        client: int,
        file: int,
        ranges: Iterable[tuple[int, int]],
        urgency: int,
        unless_held: bool,
        /,
    ) -> None:
        for low, high in ranges:
            for start in self._starts(low, min(high, int(self._sizes[file]))):
                placed = client < self._clients
                if unless_held and placed and self._holders_of(file, start)[client]:
                    continue
                number = self._number(file, start)
                if self._blocks[number].wanters.get(client, DROPPED) > urgency:
                    self._set(client, number, urgency)
                    self._holders[number, client : client + 1] = False

    def move(self, client: int, file: int, within: tuple[int, int], urgency: int, /) -> None:
        starts = self._starts(*within)
        for queue in self._queues[client][0 if urgency == DROPPED else urgency + 1 :]:
            for number in list(queue):
                block = self._blocks[number]
                if file in (ANY_FILE, block.file) and block.start in starts:
                    self._set(client, number, urgency)

    def wanted_bytes(self, client: int, urgency: int, /) -> int:
        return int(self._lengths[list(self._queues[client][urgency])].sum())

    def review(self, client: int, /) -> None:
        """Call it when the client's bits in `doubted` have changed."""
        for number, (file, start, wanters) in self._blocks.items():
            own = self._holders_of(file, start)[client : client + 1]
            self._holders[number, client : client + 1] = own & (client not in wanters)

    def take(self, urgency: int, most_bytes: int, absent: Iterable[int], /) -> Taken:
        taken: Taken = ([], [], [], [], [], [])
        lengths, counts, files, starts, served, _ = taken
        present, clients = self._queues.keys() - set(absent), set[int]()
        while most_bytes > 0 and (waiting := [k for k in present if self._queues[k][urgency]]):
            client = min(waiting, key=lambda k: (k < self._turns[urgency], k))
            self._turns[urgency] = client + 1
            first = next(iter(self._queues[client][urgency]))
            lengths.append(int(self._lengths[first]))
            most_bytes -= lengths[-1]
            blocks, whom = self._clique(first, present)
            files += (block.file for block in blocks)
            starts += (block.start for block in blocks)
            counts.append(len(blocks))
            served.append(len(whom))
            clients.update(whom)
        taken[-1].extend(sorted(clients))
        return taken

    def _clique(self, first: int, present: set[int]) -> tuple[list[_Block], list[int]]:
        """A signal's blocks and its clients. Each holds all the blocks but the one that it wants.

        `able` are those who could still join: they want something, and hold all blocks so far.
        """
        holders, blocks = self._holders, [self._blocks[first]]
        able = holders[first].copy()
        able[able] = [k in present and any(self._queues[k]) for k in np.flatnonzero(able).tolist()]
        served = self._serve(first, present)
        if not able.any() or max(served) >= self._clients:
            return blocks, served
        numbers, owners, distances = self._nearest(np.flatnonzero(able).tolist())
        fits = self._lengths[numbers] <= self._lengths[first]
        while (fits := fits & able[owners] & holders[numbers[:, None], served].all(axis=1)).any():
            numbers, owners, distances, fits = (a[fits] for a in (numbers, owners, distances, fits))
            held, inside = holders[numbers][:, able].sum(axis=1), set(np.flatnonzero(able).tolist())
            best = min(
                (len(self._blocks[numbers[i]].wanters.keys() - inside), distances[i], i)
                for i in np.flatnonzero(held == held.max()).tolist()
            )
            rider = int(numbers[best[-1]])
            blocks.append(self._blocks[rider])
            served += self._serve(rider, inside)
            able &= holders[rider]
        return blocks, served

    def _nearest(self, clients: list[int]) -> list[NDArray[np.int64]]:
        """The first wants of these clients: each one's block, its client and its place in line."""
        window = max(self._searched // len(clients), _SHORTEST_WINDOW)
        own = [np.fromiter(islice(chain(*self._queues[k]), window), np.int64) for k in clients]
        places = [np.arange(len(numbers)) for numbers in own]
        return [np.concatenate(own), np.repeat(clients, [*map(len, own)]), np.concatenate(places)]

    def _serve(self, number: int, among: set[int]) -> list[int]:
        clients = [client for client in self._blocks[number].wanters if client in among]
        for client in clients:
            self._set(client, number, DROPPED)
        return clients

    def _set(self, client: int, number: int, urgency: int) -> None:
        file, start, wanters = self._blocks[number]
        if client in wanters:
            del self._queues[client][wanters.pop(client)][number]
        if urgency != DROPPED:
            wanters[client] = urgency
            self._queues[client][urgency][number] = None
        elif not wanters:
            del self._blocks[number], self._numbers[file, start]
            self._free.append(number)

    def _number(self, file: int, start: int) -> int:
        if (file, start) not in self._numbers:
            if not self._free:
                self._free += range(len(self._lengths), room := 2 * len(self._lengths) + 256)
                self._holders = np.resize(self._holders, (room, self._clients))
                self._lengths = np.resize(self._lengths, room)
            number = self._numbers[file, start] = self._free.pop()
            self._blocks[number] = _Block(file, start, {})
            self._holders[number] = self._holders_of(file, start)
            self._lengths[number] = min(self._block_bytes, self._sizes[file] - start)
        return self._numbers[file, start]

    def _starts(self, low: int, high: int) -> range:
        """Of the blocks that these bytes touch."""
        return range(low - low % self._block_bytes, high if low < high else 0, self._block_bytes)

    def _holders_of(self, file: int, start: int) -> NDArray[np.bool_]:
        row = (int(self._rows[file]) + start // self._block_bytes) % len(self._margins)
        words = self._doubted[file].astype("<u8").view(np.uint8)
        doubted = np.unpackbits(words, count=self._clients, bitorder="little")
        holders: NDArray[np.bool_] = (self._margins[row] < self._terms[file]) & (doubted == 0)
        return holders
