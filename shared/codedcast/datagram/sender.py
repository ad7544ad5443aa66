"""The server's end of one broadcast: frames and feedback in, and datagrams and messages out."""

import math
import secrets
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from codedcast.coding.program import Buffer
from codedcast.datagram.blocks import Blocks
from codedcast.datagram.congestion import Path
from codedcast.datagram.erasure import ALL_ROWS
from codedcast.datagram.packets import (
    KEY_BYTES,
    MAX_SHARDS,
    PREFIX_BYTES,
    Cipher,
    Header,
)
from codedcast.errors import WireError
from codedcast.wire.frames import MAX_BODY
from codedcast.wire.transport import MAX_WINDOW, Carried, Feedback, Poll, Tune

_WINDOW_BYTES = 4 * MAX_BODY
_BLOCKS_AHEAD = 2
# On a slow link, a block and a batch are made no longer than this, and feedback no rarer.
_BLOCK_SECONDS, _BATCH_SECONDS, _ASK_SECONDS = 0.25, 0.004, 0.25
_LEAST_SHARDS = 16
# While nobody hears, so many datagrams of each block are still sent, for them to return by.
_PROBES = 8
# TCP acknowledges each feedback on the wire, so a crowd is not asked after every block.
_CROWD = 32
# Feedback costs both ends more than a block does. With no rate, a block asks only after so long.
_QUIET_SECONDS = 0.01
_TIMER_SECONDS = 0.001


class Tell(NamedTuple):
    """A message for one client's websocket."""

    client: str
    message: Poll | Carried


class _Moment(NamedTuple):
    """So many datagrams had been `sent` by then."""

    sent: int
    time: float


@dataclass
class Listener:
    """Blocks below `carry_until` go by websocket, and those below `carried` have gone.

    `count` and `lost` are of the datagrams that it was meant to hear.
    """

    path: Path
    spoke_at: float
    is_tuned: bool = False
    is_polled: bool = False
    seen: int = 0
    heard: int = 0
    taken: int = 0
    whole: int = 0
    held: dict[int, int] = field(default_factory=dict)
    carried: int = 0
    carry_until: int = 0
    asked: _Moment | None = None
    count: int = 0
    lost: int = 0

    @property
    def first_lacked(self) -> int:
        number = max(self.whole, self.carried)
        while self.held.get(number) == ALL_ROWS:
            number += 1
        return number


class Sender:
    """Tell every client `tune`, and then `pull` whenever anything has changed or `deadline` comes.

    With a `rate`, in bytes a second, the caller keeps the pace, and `in_flight` bytes may be on a
    link with a delay. Without one, congestion control does.
    """

    def __init__(
        self, paths: Mapping[str, Path], size: int, rate: float | None, in_flight: int, now: float
    ) -> None:
        width = size - PREFIX_BYTES
        shards = min(MAX_SHARDS, MAX_BODY // width)
        self._batch = shards
        if rate is not None:
            shards = min(shards, max(_LEAST_SHARDS, int(rate * _BLOCK_SECONDS / size)))
            self._batch = min(self._batch, math.ceil(rate * _BATCH_SECONDS / size))
        window = min((_WINDOW_BYTES + in_flight) // (shards * width) + 1, MAX_WINDOW)
        self.tune = Tune(secrets.randbits(32), secrets.token_bytes(KEY_BYTES), size, window)
        self.listeners = {name: Listener(path, now) for name, path in paths.items()}
        self.parity_bytes = 0
        self.deadline = math.inf
        for path in paths.values():
            path.restart()
        self._cipher = Cipher(self.tune.key, size)
        self._blocks = Blocks(self._cipher, width, shards)
        self._extra_room = None if rate is None else in_flight // size
        self._ask_every = min(1 + len(paths) // _CROWD, 3)
        self._is_finished = False
        # Blocks below `opened` have been begun, and all of those below `spread` sent once.
        self._opened = self._spread = 0
        self._wanted: set[int] = set()
        self._serial = self._asks = 0
        self._asked = _Moment(0, now)
        self._free_at = now
        # Each batch's first serial, and the times between which it left.
        self._departures: deque[tuple[int, float, float]] = deque(maxlen=4096)

    @property
    def has_room(self) -> bool:
        return not self.listeners or self._blocks.count - self._opened < _BLOCKS_AHEAD

    def write(self, frame: Buffer) -> None:
        if self.listeners:
            self._blocks.write(frame)

    def finish(self) -> None:
        self._blocks.finish()
        self._is_finished = True

    def close(self) -> None:
        """Give the memory back now: a cancelled task keeps its sender for a long time."""
        self._blocks.forget_all()
        self._cipher.forget_batch()

    def served(self) -> list[str]:
        """Those who have the whole broadcast, or will once their websockets have brought it."""
        if not self._is_finished or self._opened < self._blocks.count:
            return []
        return [name for name, one in self.listeners.items() if one.first_lacked >= self._opened]

    def laggards(self) -> list[str]:
        """Those without whom more could be sent now, or the broadcast be over."""
        if self._spread == self._blocks.count:
            return list(self.listeners) if self._is_finished else []
        return [
            name
            for name, one in self.listeners.items()
            if (self._spread == self._opened and self._is_behind(one))
            or (not one.path.is_deaf and self._allowance(one) <= 0)
        ]

    def keeps_up(self, name: str) -> bool:
        """Whether the client has had all that was sent."""
        one = self.listeners[name]
        return one.is_tuned and (one.seen >= self._asked.sent or one.whole >= self._opened)

    def hear(self, name: str, news: Feedback, now: float) -> None:
        if (one := self.listeners.get(name)) is None or news.stream != self.tune.stream:
            return
        if not (
            one.seen <= news.seen <= self._serial
            and one.heard <= news.heard <= news.seen
            and one.taken <= news.taken <= news.whole
            and one.whole <= news.whole <= self._opened - len(news.held)
        ):
            raise WireError("feedback tells of what was never sent, or takes back what it told")
        if news.seen > one.seen:
            self._learn(one, news, now)
        one.is_tuned, one.spoke_at = True, now
        one.is_polled &= not news.polled
        one.seen, one.heard, one.taken, one.whole = news.seen, news.heard, news.taken, news.whole
        one.held = {
            number: int.from_bytes(mask, "little")
            for number, mask in enumerate(news.held, news.whole)
        }
        # What it once had whole may be forgotten, whatever it says now.
        one.carried = max(one.carried, self._blocks.first)
        if one.asked is not None and one.seen >= one.asked.sent:
            one.asked = self._asked if one.seen < self._asked.sent else None
        if one.path.is_deaf:
            one.carry_until = self._opened
        for number in range(max(one.whole, one.carry_until), self._spread):
            if self._blocks.first <= number and self._lack(one, number)[0] > 0:
                self._wanted.add(number)

    def pull(self, now: float) -> memoryview | Tell | None:
        """What to send next. Datagrams lie end to end: call `departed` once they are sent."""
        self.deadline = math.inf
        everyone = self.listeners.values()
        if self._spread == self._opened < self._blocks.count and not any(
            map(self._is_behind, everyone)
        ):
            self._open_block()
        if (tell := self._message(now)) is not None:
            return tell
        hearing = [one for one in everyone if not one.path.is_deaf]
        if now + _TIMER_SECONDS < self._free_at:
            self.deadline = min(self.deadline, self._free_at)
            return None
        if (batch := self._datagrams(hearing, now)) is None and self._asked.sent < self._serial:
            # Nothing has asked about the last datagrams, so a poll must.
            self._note_asking(now)
            return self.pull(now)
        return batch

    def departed(self, now: float) -> None:
        serial, before, _ = self._departures[-1]
        self._departures[-1] = (serial, before, now)

    def _is_behind(self, one: Listener) -> bool:
        return not one.is_tuned or self._opened >= one.taken + self.tune.window

    def _limit(self, one: Listener) -> int:
        return one.path.limit(self._extra_room)

    def _allowance(self, one: Listener) -> int:
        return one.seen + self._limit(one) - self._serial

    def _open_block(self) -> None:
        everyone = self.listeners.values()
        self._blocks.forget_below(min((o.first_lacked for o in everyone), default=self._opened))
        self._opened += 1
        for one in everyone:
            if one.path.is_deaf:
                one.carry_until = self._opened

    def _message(self, now: float) -> Tell | None:
        for name, one in self.listeners.items():
            if one.carry_until > one.carried:
                number = one.first_lacked
                one.carried = min(number + 1, one.carry_until)
                if number < one.carry_until:
                    block = self._blocks[number]
                    return Tell(name, Carried(number, bytes(block.rows(0, block.shards))))
            if one.asked is not None and not one.is_polled and not one.path.is_deaf:
                if (due := one.asked.time + one.path.poll_seconds) <= now:
                    one.is_polled = True
                    return Tell(name, Poll(one.asked.sent))
                self.deadline = min(self.deadline, due)
        return None

    def _datagrams(self, hearing: list[Listener], now: float) -> memoryview | None:
        limit = min(map(self._limit, hearing), default=4 * _PROBES)
        allowance = min(map(self._allowance, hearing), default=_PROBES)
        if (most := min(self._batch, allowance, max(1, limit // 4))) <= 0:
            return None
        if (repair := self._repair(hearing, most)) is not None:
            number, row, count = repair
            self.parity_bytes += count * self.tune.size
            # With more data to come, the end of a later block will ask.
            asks = self._spread == self._opened
        elif self._spread < self._opened:
            number, block = self._spread, self._blocks[self._spread]
            row, count = block.fresh, min(most, block.shards - block.fresh)
            ends = row + count == block.shards or not hearing
            self._spread += ends
            is_early = self._extra_room is None and now - self._asked.time < _QUIET_SECONDS
            is_due = self._spread % self._ask_every == 0 and not is_early
            asks = ends and (is_due or self._spread == self._blocks.count)
        else:
            return None
        block = self._blocks[number]
        first = Header(self.tune.stream, number, row, block.shards, self._asks, self._serial)
        block.fresh = max(block.fresh, row + count)
        block.sends.append((self._serial, row, count))
        self._departures.append((self._serial, now, now))
        self._serial += count
        if (
            asks
            or 2 * (self._serial - self._asked.sent) >= limit
            or now - self._asked.time > _ASK_SECONDS
        ):
            self._asks = (self._asks + 1) % 256
            self._note_asking(now)
        if self._extra_room is None and hearing:
            # Twice the windows' own pace: enough to break up bursts, and never the limit.
            seconds = max(one.path.round_trip / one.path.window for one in hearing) / 2
            self._free_at = max(self._free_at, now - _TIMER_SECONDS) + count * seconds
        return self._cipher.pack(first, count, block.rows(row, count), self._asks)

    def _repair(self, hearing: list[Listener], most: int) -> tuple[int, int, int] | None:
        """The block, first row and count of a run for whoever lacks most of the oldest block."""
        while self._wanted:
            if (number := min(self._wanted)) >= self._blocks.first:
                lacking = (one for one in hearing if number >= max(one.whole, one.carry_until))
                lack, held = max((self._lack(one, number) for one in lacking), default=(0, 0))
                if lack > 0:
                    return number, *self._blocks[number].mending(held, most)
            self._wanted.remove(number)
        return None

    def _lack(self, one: Listener, number: int) -> tuple[int, int]:
        """How many rows it will lack if those on the way arrive, and which it will have."""
        block = self._blocks[number]
        held = one.held.get(number, 0) | block.on_the_way(one.seen)
        return block.shards - held.bit_count(), held

    def _note_asking(self, now: float) -> None:
        self._asked = _Moment(self._serial, now)
        for one in self.listeners.values():
            if one.asked is None and one.seen < self._serial:
                one.asked = self._asked

    def _learn(self, one: Listener, news: Feedback, now: float) -> None:
        path, count = one.path, news.seen - one.seen
        heard = min(news.heard - one.heard, count)
        if index := bisect_right(self._departures, (news.seen - 1, math.inf)):
            _, before, after = self._departures[index - 1]
            if news.arrival is not None and math.isfinite(news.arrival):
                path.time_queue(news.arrival, before, after)
                path.time_round_trip(now - after)
        if not path.is_deaf:
            one.count, one.lost = one.count + count, one.lost + count - heard
            path.adjust_window(one.seen, count, heard, self._serial)
        path.judge_hearing(count, heard)
