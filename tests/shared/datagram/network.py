"""A broadcast played in memory, on a clock of its own, through seeded faults."""

import heapq
import itertools
import random
from dataclasses import dataclass, field

from codedcast.datagram.congestion import Path
from codedcast.datagram.receiver import Dropped, Receiver
from codedcast.datagram.sender import Sender, Tell
from codedcast.wire.transport import Poll

SIZE = 128
HOP = 0.0002
ROOM = 2_000


@dataclass
class Faults:
    """Chances for each datagram. It hears nothing during the times in `deaf`."""

    loss: float = 0
    burst: float = 0
    burst_length: int = 0
    late: float = 0
    twice: float = 0
    altered: float = 0
    resized: float = 0
    deaf: tuple[float, float] = (0, 0)


@dataclass
class Bottleneck:
    """A drop-tail queue before all hosts. `rate` and `places` count datagrams."""

    rate: float
    places: int
    free_at: float = 0
    drops: int = 0

    def pass_at(self, now):
        if (self.free_at - now) * self.rate >= self.places:
            self.drops += 1
            return None
        self.free_at = max(self.free_at, now) + 1 / self.rate
        return self.free_at


@dataclass
class Host:
    faults: Faults
    receiver: Receiver
    dropped: Dropped
    frames: list = field(default_factory=list)
    carried: list = field(default_factory=list)
    burst_left: int = 0
    injured: int = 0


class Network:
    """With a `rate`, in datagrams a second, it keeps the pace as the server's link would."""

    def __init__(self, faults, seed=0, rate=None, size=SIZE, bottleneck=None, paths=None):
        self.random = random.Random(seed)
        self.now = 0.0
        self.datagrams = self.feedbacks = 0
        self.paths = paths or {str(k): Path(room=ROOM) for k in range(len(faults))}
        self.sender = Sender(self.paths, size, rate and rate * size, 0, 0.0)
        self.hosts = {}
        self._rate, self._size, self._bottleneck = rate, size, bottleneck
        self._events, self._order = [], itertools.count()
        self._free_at = 0.0
        for name, own in zip(self.paths, faults, strict=True):
            dropped = Dropped()
            self.hosts[name] = Host(own, Receiver(self.sender.tune, dropped), dropped)
            self._react(name)

    def at(self, time, action, *arguments):
        heapq.heappush(self._events, (time, next(self._order), action, arguments))

    def play(self, frames, most_seconds=600):
        """Until all are served, and all that they were sent has come."""
        sender, waiting, finished = self.sender, list(reversed(frames)), False
        while len(sender.served()) < len(self.hosts) or not finished:
            assert self.now < most_seconds, "the broadcast is stuck"
            while waiting and sender.has_room:
                sender.write(waiting.pop())
            if not waiting and not finished:
                sender.finish()
                finished = True
                continue
            due = self._free_at
            if self.now >= due:
                if (step := sender.pull(self.now)) is not None:
                    self._send(step)
                    continue
                due = sender.deadline
            self._run_until(min(due, self._events[0][0] if self._events else due))
        while late := [event[0] for event in self._events if event[2] == self._tell]:
            self._run_until(max(late))
        return self

    def _run_until(self, time):
        self.now = max(time, self.now + 1e-9)
        while self._events and self._events[0][0] <= self.now < 1e9:
            _, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)

    def _send(self, step):
        if isinstance(step, Tell):
            queued = self._bottleneck.free_at if self._bottleneck else 0
            self.at(max(self.now, queued) + HOP, self._tell, *step)
            return
        size = self._size
        datagrams = [bytes(step[at : at + size]) for at in range(0, len(step), size)]
        self.sender.departed(self.now)
        self.datagrams += len(datagrams)
        self._free_at = self.now + len(datagrams) / (self._rate or 1e6)
        groups = [(self.now, datagrams)]
        if self._bottleneck:
            groups = [
                (at, [one]) for one in datagrams if (at := self._bottleneck.pass_at(self.now))
            ]
        for time, group in groups:
            for name in self.hosts:
                self._spoil(name, time + HOP, group)

    def _spoil(self, name, time, datagrams):
        """What is left of a batch arrives joined, as it can from a real interface."""
        host, chance = self.hosts[name], self.random.random
        faults, joined = host.faults, []
        if faults.deaf[0] <= self.now < faults.deaf[1]:
            return
        for datagram in datagrams:
            if chance() < faults.burst:
                host.burst_left = faults.burst_length
            host.burst_left -= 1
            if host.burst_left >= 0 or chance() < faults.loss:
                continue
            if chance() < faults.twice:
                self.at(time + chance() * 0.01, self._hear, name, datagram)
            if chance() < faults.late:
                self.at(time + chance() * 0.05, self._hear, name, datagram)
            elif chance() < faults.resized:
                forged = (datagram * 2)[: self.random.randrange(2 * len(datagram))]
                self.at(time, self._hear, name, forged)
            elif chance() < faults.altered:
                host.injured += 1
                joined.append(flipped(datagram, self.random.randrange(8 * len(datagram))))
            else:
                joined.append(datagram)
        if joined:
            self.at(time, self._hear, name, b"".join(joined))

    def _hear(self, name, batch):
        self.hosts[name].receiver.hear(memoryview(batch), self.now + 1234.5)
        self._react(name)

    def _tell(self, name, message):
        host = self.hosts[name]
        if isinstance(message, Poll):
            host.receiver.poll(message)
        else:
            host.carried.append(message.block)
            host.receiver.carried(message)
        self._react(name)

    def _react(self, name):
        host = self.hosts[name]
        while (frames := host.receiver.take()) is not None:
            host.frames += map(bytes, frames)
        if feedback := host.receiver.feedback():
            self.feedbacks += 1
            self.at(self.now + HOP, lambda: self.sender.hear(name, feedback, self.now))


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def frames_of(total, seed=0, longest=40_000):
    chance, frames = random.Random(seed), []
    while total > 0:
        frames.append(chance.randbytes(min(total, chance.randint(1, longest))))
        total -= len(frames[-1])
    return frames
