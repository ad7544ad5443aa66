"""What the link would carry: the real rules, driven on a simulated clock by rounds or viewers.

The link is instant. Where files have more blocks than matter to the rule, they are simulated at a
smaller scale, and the bytes are scaled up again.
"""

from collections import Counter, OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codedcast.coding import kernel
from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_round
from codedcast.demand.model import Round
from codedcast.demand.popular import plain_share
from codedcast.demand.viewers import AHEAD_BYTES, REQUEST_BYTES, Viewer
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.scatter import Scatter
from codedcast.stream.cliques import Cliques
from codedcast.stream.wants import Urgency

_FRAME_BYTES = 512 << 10
# The header of a frame of signals: its own, for each file that it names, and for each block.
_HEADER, _HEADER_OF_A_FILE, _HEADER_OF_A_BLOCK = 30, 12, 5
_SCALE_WITHOUT_COPIES = 1.5
_NOBODY = frozenset[int]()


class Timeline(NamedTuple):
    """The requests of some viewers in order: the time of each, its viewer, and its bytes."""

    times: NDArray[np.float64]
    viewers: NDArray[np.int64]
    lengths: NDArray[np.float64]
    bitrate: float
    scale: float


def affordable(work: int) -> int:
    """Without the C extension the rule is far slower, so samples are smaller."""
    return work // 20 if kernel.name() == "numpy" else work


def play_rounds(
    allocation: Allocation,
    sizes: Sequence[int],
    keys: Sequence[bytes],
    rounds: Sequence[Round],
    scale: float = 1,
) -> NDArray[np.float64]:
    """A row for each round, with its payload and its headers. Only `scatter` takes a `scale`."""
    if allocation.scatter is None:
        layout = Layout(allocation, sizes)
        lengths = {asked: plan_round(layout, asked).length for asked in set(rounds)}
        return np.array([(lengths[asked], 0) for asked in rounds], float)
    sizes = [ceil(size / scale) for size in sizes]
    rule, sent = Cliques(allocation.scatter, sizes, keys), []
    for asked in rounds:
        for client, files in enumerate(asked):
            for file in files:
                rule.want_lacking(client, file, (0, sizes[file]), Urgency.JOB)
        sent.append([part * scale for part in _send_all(rule, Urgency.JOB)])
    return np.array(sent, float)


def timeline_of(viewers: Sequence[Viewer], bitrate: float, scale: float = 1) -> Timeline:
    """Each viewer ends with an empty request, at which it leaves."""
    watched, each = np.array([viewer.watched for viewer in viewers], float), REQUEST_BYTES * scale
    counts = np.ceil(watched / each).astype(np.int64) + 1
    own = np.repeat(np.arange(len(viewers)), counts)
    starts = (np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts, counts)) * each
    times = np.array([viewer.arrival for viewer in viewers])[own] + starts / bitrate
    order = np.argsort(times, kind="stable")
    lengths = np.clip(watched[own] - starts, 0.0, each)
    return Timeline(times[order], own[order], lengths[order], bitrate, scale)


def simulate_viewers(
    allocation: Allocation,
    sizes: Sequence[int],
    keys: Sequence[bytes],
    viewers: Sequence[Viewer],
    requests: Timeline,
    spool: int,
) -> NDArray[np.float64]:
    """The bytes on the link for each request, with headers."""
    scale, numbers = requests.scale, dict[tuple[int, float], int]()
    # At a smaller scale the look-ahead covers more of a file. So viewers who would really be too
    # far apart to share blocks read different copies of it.
    apart = 2 * AHEAD_BYTES / requests.bitrate if scale > _SCALE_WITHOUT_COPIES else inf
    read = [numbers.setdefault((v.file, v.arrival // apart), len(numbers)) for v in viewers]
    copies = [_Copy(n, file, ceil(sizes[file] / scale)) for (file, _), n in numbers.items()]
    scatter = allocation.scatter or _nothing_held(len(sizes))
    scatter = replace(scatter, grades=bytes(scatter.grades[copy.file] for copy in copies))
    rule = Cliques(scatter, [copy.size for copy in copies], [keys[copy.file] for copy in copies])
    clients = range(allocation.scheme.clients)
    gateways = [_Gateway(rule, client, allocation, spool / scale) for client in clients]
    ahead, positions, sent = AHEAD_BYTES // REQUEST_BYTES, [0] * len(viewers), []
    for number, length in zip(requests.viewers.tolist(), requests.lengths.tolist(), strict=True):
        gateway, copy = gateways[viewers[number].client], copies[read[number]]
        chunk, chunks = positions[number], -(-copy.size // REQUEST_BYTES)
        positions[number] += 1
        if length:
            for each in range(chunk + ahead if chunk else 0, min(chunk + ahead + 1, chunks)):
                gateway.look_ahead(copy, each)
            gateway.read(copy, chunk)
        elif chunk:
            for each in range(chunk, min(chunk + ahead, chunks)):
                gateway.give_up(copy, each)
        sent.append(sum(_send_all(rule, Urgency.READER)) * scale)
    return np.array(sent, float)


class _Copy(NamedTuple):
    """A file as the rule knows it."""

    number: int
    file: int
    size: int

    def chunk(self, index: int) -> tuple[int, int]:
        return index * REQUEST_BYTES, min((index + 1) * REQUEST_BYTES, self.size)


class _Gateway:
    """What one client wants for its readers, who share their chunks, and what its spool has."""

    def __init__(self, rule: Cliques, client: int, allocation: Allocation, spool: float) -> None:
        self._rule = rule
        self._client = client
        self._allocation = allocation
        self._head = allocation.head(client + 1)
        self._plain = float(plain_share(allocation.scheme, client + 1))
        self._readers: Counter[tuple[int, int]] = Counter()
        self._spool: OrderedDict[tuple[int, int], int] = OrderedDict()
        self._room = spool

    def look_ahead(self, copy: _Copy, chunk: int) -> None:
        self._readers[key := (copy.number, chunk)] += 1
        at_hand = (copy.file, chunk) in self._spool or copy.file in self._head
        if self._readers[key] == 1 and not at_hand:
            low, high = copy.chunk(chunk)
            # Under a scheme a reader is sent plain what its cache lacks, wherever that lies.
            low += int((high - low) * self._plain) * self._allocation.in_body(copy.file)
            self._rule.want_lacking(self._client, copy.number, (low, high), Urgency.AHEAD)

    def read(self, copy: _Copy, chunk: int) -> None:
        low, high = within = copy.chunk(chunk)
        self._rule.hurry(self._client, copy.number, within, Urgency.READER)
        self._release(copy, chunk)
        if (key := (copy.file, chunk)) in self._spool:
            self._spool.move_to_end(key)
        elif copy.file not in self._head:
            self._spool[key] = high - low
            self._room -= high - low
            while self._room < 0 and self._spool:
                self._room += self._spool.popitem(last=False)[1]

    def give_up(self, copy: _Copy, chunk: int) -> None:
        if self._release(copy, chunk):
            self._rule.drop(self._client, copy.number, copy.chunk(chunk))

    def _release(self, copy: _Copy, chunk: int) -> bool:
        """Whether that was its last reader."""
        if left := self._readers.pop(key := (copy.number, chunk), 1) - 1:
            self._readers[key] = left
        return not left


def _nothing_held(files: int) -> Scatter:
    """Under it the rule sends plain, and each block once for all who want it."""
    return Scatter(0, 4096, 0, (0,), (0,), 1, bytes(files))


def _send_all(rule: Cliques, urgency: Urgency) -> tuple[int, int]:
    payload = headers = 0
    while signals := rule.take(urgency, _FRAME_BYTES, _NOBODY):
        payload += (length := sum(signals.lengths))
        headers += _HEADER + _HEADER_OF_A_FILE * len(set(signals.files))
        headers += _HEADER_OF_A_BLOCK * len(signals.files)
        if length < _FRAME_BYTES:
            break
    return payload, headers
