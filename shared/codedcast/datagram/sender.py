"""The server's end of the group: frames and feedback in, and datagrams and messages out.

Each client's frames are numbered, and it puts them in order itself. So any of them can take the
websocket in place of the group, at any moment, and no client can hold up the rest for long.
"""

import math
from collections import deque
from collections.abc import Iterable, Set
from typing import NamedTuple

from codedcast.datagram.congestion import BRISK_RATE, Trouble
from codedcast.datagram.erasure import ROWS
from codedcast.datagram.generations import Frame, Generation, Link, Queue, Sealer
from codedcast.datagram.listener import Flight, Listener, Moment
from codedcast.datagram.packets import ASKS, INDICES, NAP_SECONDS, THIN, Header, audience_bits
from codedcast.errors import WireError
from codedcast.wire.frames import MAX_BODY
from codedcast.wire.transport import MAX_SLOTS, Feedback, Poll, Tune

_CLIENT_ROOM = 8 * MAX_BODY
_GENERATIONS_AHEAD = 2
# A generation that is not full waits so long for more frames.
_LINGER_SECONDS = 0.002
# On a slow link a batch is made no longer than this, and feedback no rarer.
_BATCH_SECONDS, _ASK_SECONDS = 0.008, 0.25
# Datagrams leave as soon as they have the link, so its lead is a burst. But a server that wakes
# later than that leaves the link idle, so a thin one gets as long a lead as makes a short burst.
_LEAST_LEAD, _MOST_LEAD, _BURST_BYTES = 0.01, 0.04, 128 << 10
# What readers want waits with the scheduler, where it can still be coded, and not here.
_URGENT_SECONDS = 0.04
# While nobody hears, so many datagrams are still sent so often, for clients to return by.
_PROBES, _PROBE_SECONDS = 8, 0.1
# TCP acknowledges each feedback on the wire, so a crowd is not asked after every generation.
_CROWD = 32
# Readers' frames are short and never end, and all who hear a datagram that asks will answer. So
# more than a few are asked by the clock.
_FEW, _ANSWERS_A_SECOND = 8, 200
# Feedback costs both ends more than a generation does. With no rate, one asks only after so long.
_QUIET_SECONDS = 0.01
_TIMER_SECONDS, _TICK_SECONDS, _PAUSE_SECONDS = 0.001, 0.05, 1.0
_MOST_SENT = 8 * ROWS
# A client that holds up others for less than this part of the time never runs out of patience.
_FORGIVEN = 0.1
# One that keeps the pace below Wi-Fi's highest basic rate has its websocket timed, with what the
# group brings it in half a second. It moves there if that is so many times as fast.
_THROTTLED_RATE, _TRIAL_SECONDS, _LEAST_TRIAL, _FASTER = 3e6, 0.5, 64 << 10, 4


class Batch(NamedTuple):
    """Datagrams of `size` bytes, end to end. They are valid until the next `pull`."""

    data: memoryview
    size: int
    audience: Set[Listener]


class Tell(NamedTuple):
    listener: Listener
    message: Poll | Tune


class Copy(NamedTuple):
    """A frame for one client's websocket."""

    listener: Listener
    place: int
    data: bytes
    link: Link


class Moved(NamedTuple):
    """The client's `trouble` has changed."""

    listener: Listener


class Sender:
    """Call `pull` whenever anything has changed or `deadline` comes, and act on the `events`.

    A datagram has `size` bytes, and a link may have `in_flight` bytes on it. A client that holds
    up others for its `patience`, or says nothing for `silence` seconds, is served by websocket.
    """

    def __init__(self, size: int, in_flight: int, patience: float, silence: float) -> None:
        self.events: deque[Tell | Copy | Moved] = deque()
        self.deadline = math.inf
        self.parity_bytes = 0
        self.sealer = Sealer(size, _CLIENT_ROOM + in_flight)
        self._patience, self._silence = patience, silence
        self._free_slots = deque(range(MAX_SLOTS))
        self._queues: dict[tuple[Link, bool], Queue] = {}
        self._kept: dict[int, Generation] = {}
        # Those who owe an answer, or will be asked for one.
        self._active: set[Listener] = set()
        self._serial = self._asks = self._overhead = 0
        self._flight = Flight(0, 0, 0.0, 0.0, False)
        self._check_at, self._probe_at, self._pulled_at = math.inf, 0.0, 0.0
        # Those for whom datagrams have waited since the last pull, and whether others waited too.
        self._blockers: dict[Listener, bool] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self._kept) or any(queue.frames for queue in self._queues.values())

    def join(self, now: float) -> Listener:
        """It is silent, and gets copies, until it has spoken."""
        return Listener(self._free_slots.popleft(), is_silent=True, spoke_at=now)

    def leave(self, one: Listener) -> None:
        self._withdraw(one)
        one.path.trouble = None
        self._free_slots.append(one.slot)

    def resize(self, size: int, overhead: int) -> None:
        """From now on a datagram has `size` bytes, and `overhead` more on a link.

        A client reads datagrams of one size, so what was sealed for another goes by websocket.
        """
        self._overhead = overhead
        if size != self.sealer.size:
            self.sealer.size = size
            for generation in list(self._kept.values()):
                self._give_up(generation)

    def has_room(self, link: Link, is_urgent: bool = False) -> bool:
        room: float = _GENERATIONS_AHEAD * self.sealer.capacity(link)
        if is_urgent and link.rate is not None:
            room = min(room, link.rate * _URGENT_SECONDS)
        return (queue := self._queues.get((link, is_urgent))) is None or queue.size < room

    def is_owed(self, one: Listener) -> bool:
        """Whether the group has yet to bring it something."""
        return bool(one.owed) or any(
            one in frame.to for queue in self._queues.values() for frame in queue.frames
        )

    def write(
        self, data: bytes, to: Iterable[Listener], link: Link, now: float, is_urgent: bool = False
    ) -> None:
        frame = Frame(data, {}, [], link, now)
        for one in to:
            index = one.give(len(data))
            if one.path.trouble or one.is_silent or index - one.news.taken >= INDICES // 2:
                self._copy(one, index, frame)
                frame.observers.append(one)
            else:
                frame.to[one] = index
        if not frame.to:
            if now < self._probe_at or not any(one.path.trouble for one in frame.observers):
                return
            self._probe_at = now + _PROBE_SECONDS
            frame.data, frame.is_probe = bytes((_PROBES - 1) * self.sealer.width), True
        if (queue := self._queues.get((link, is_urgent))) is None:
            queue = self._queues[link, is_urgent] = Queue(link, is_urgent)
        queue.frames.append(frame)
        queue.size += len(frame.data)

    def divert(self, one: Listener) -> None:
        """Send by websocket all that the group has yet to bring it."""
        for index, frame in sorted(self._withdraw(one).items()):
            self._copy(one, index, frame)

    def move(self, one: Listener, trouble: Trouble) -> None:
        one.path.leave_group(trouble)
        self._moved(one)

    def hear(self, one: Listener, news: Feedback, now: float) -> None:
        trouble = one.path.trouble
        one.hear(news, self._serial, now)
        for number in news.opened:
            if number in one.owed:
                self._settle(one, self._kept[number])
        for number in one.owed:
            generation = self._kept[number]
            if (rows := news.held.get(number)) is not None:
                one.owed[number] = int.from_bytes(rows, "little")
                if one.owed[number].bit_count() >= generation.shards:
                    raise WireError("feedback tells of a generation that is whole but not open")
            if generation.shards <= generation.fresh and (
                generation.expected(one).bit_count() < generation.shards
            ):
                generation.queue.damaged.add(number)
        if one.trial_ends is not None and not one.is_awaited:
            if now < one.trial_ends and not one.path.trouble:
                one.path.leave_group("throttled")
            one.trial_ends = None
        if one.path.trouble != trouble:
            self._moved(one)
        elif one.asked is not None:
            self._check_at = min(self._check_at, one.asked.time + one.path.poll_seconds)

    def pull(self, now: float) -> Batch | None:
        """The next datagrams. Call `departed` once they are sent."""
        self._blame(now)
        if now >= self._check_at:
            self._check(now)
        self.deadline = math.inf
        for key, queue in sorted(self._queues.items(), key=lambda item: not item[1].is_urgent):
            if (batch := self._pull_from(queue, now)) is not None:
                # Links take turns.
                self._queues[key] = self._queues.pop(key)
                return batch
        tick = now + _TICK_SECONDS if self._blockers else math.inf
        self.deadline = min(self.deadline, self._check_at, tick)
        return None

    def departed(self, now: float) -> None:
        self._flight.after = now

    def _copy(self, one: Listener, index: int, frame: Frame) -> None:
        self.events.append(Copy(one, index, frame.data, frame.link))
        one.copies += 1

    def _moved(self, one: Listener) -> None:
        self.events.append(Moved(one))
        if one.path.trouble is None:
            one.held_up = one.limiting = 0.0
        self.divert(one)

    def _withdraw(self, one: Listener) -> dict[int, Frame]:
        """Take it out of every audience. Returns its frames that were there, by their index."""
        sealed = [self._kept[number] for number in one.owed]
        frames = [frame for generation in sealed for frame in generation.frames]
        frames += (frame for queue in self._queues.values() for frame in queue.frames)
        withdrawn = {frame.to.pop(one): frame for frame in frames if one in frame.to}
        for generation in sealed:
            self._settle(one, generation)
        for queue in self._queues.values():
            queue.drop_unwanted()
        one.forget_flights()
        self._active.discard(one)
        self._blockers.pop(one, None)
        return withdrawn

    def _settle(self, one: Listener, generation: Generation) -> None:
        del one.owed[generation.number]
        generation.owing.remove(one)
        if not generation.owing:
            self._forget(generation)

    def _forget(self, generation: Generation) -> None:
        if self._kept.pop(generation.number, None) is not None:
            self.sealer.recycle(generation)
            generation.queue.damaged.discard(generation.number)
            if generation.queue.current is generation:
                generation.queue.current = None

    def _give_up(self, generation: Generation) -> None:
        for one in list(generation.owing):
            self.divert(one)
        self._forget(generation)

    def _blame(self, now: float) -> None:
        # A longer gap is the server's own.
        seconds, self._pulled_at = min(now - self._pulled_at, 2 * _TICK_SECONDS), now
        blockers, self._blockers = self._blockers, {}
        for one, holds_others in blockers.items():
            rest = now - seconds - one.limited_at
            one.held_up = max(0.0, one.held_up - _FORGIVEN * rest) + seconds * holds_others
            if rest > _PAUSE_SECONDS:
                one.limiting, one.limiting_from = 0.0, one.news.heard
            one.limiting, one.limited_at = one.limiting + seconds, now
            if one.held_up > self._patience:
                self.move(one, "slow")
            elif one.limiting > _PAUSE_SECONDS * 2**one.trials and not one.is_awaited:
                self._time_websocket(one, now)

    def _time_websocket(self, one: Listener, now: float) -> None:
        rate = (one.news.heard - one.limiting_from) * self.sealer.size / one.limiting
        if 0 < rate < _THROTTLED_RATE and now - one.path.congested_at < one.limiting:
            size = int(min(max(rate * _TRIAL_SECONDS, _LEAST_TRIAL), MAX_BODY // 2))
            one.trials, one.trial_ends = min(one.trials + 1, 6), now + size / rate / _FASTER
            self._poll(one, Poll(one.news.seen, bytes(size)), now)
        one.limiting, one.limiting_from = 0.0, one.news.heard

    def _poll(self, one: Listener, poll: Poll, now: float) -> None:
        one.expect_answer(now)
        one.polls += 1
        self.events.append(Tell(one, poll))

    def _check(self, now: float) -> None:
        """Poll those whose feedback is overdue, and stop waiting for those who do not answer."""
        soonest = math.inf
        for one in list(self._active):
            if one.is_awaited:
                if (due := one.spoke_at + self._silence) <= now:
                    one.is_silent = True
                    self.divert(one)
                    continue
            elif one.flights:
                last = one.flights[-1]
                asked = one.asked or Moment(last.end, last.after + _ASK_SECONDS)
                if (due := asked.time + one.path.poll_seconds) <= now:
                    self._poll(one, Poll(asked.sent), now)
                    due = now + _TICK_SECONDS
            else:
                self._active.remove(one)
                continue
            soonest = min(soonest, due, now + _TICK_SECONDS)
        self._check_at = max(soonest, now + _TIMER_SECONDS)

    def _pull_from(self, queue: Queue, now: float) -> Batch | None:
        if not (queue.damaged or queue.current or queue.frames):
            return None
        if now + _TIMER_SECONDS < queue.ready_at:
            self.deadline = min(self.deadline, queue.ready_at)
            if queue.slowest in self._active:
                self._blockers[queue.slowest] = queue.holds_others
            return None
        generation, held = self._most_damaged(queue)
        if generation is None and (generation := queue.current or self._seal(queue, now)) is None:
            return None
        link, size = queue.link, self.sealer.size
        extra = None if link.rate is None else min(2 * link.rate * link.delay, link.in_flight)
        extra_room = None if extra is None else int(extra) // size
        limits = {one: one.path.limit(extra_room) for one in generation.owing}
        if full := [o for o, limit in limits.items() if o.flying >= limit or not o.is_tuned]:
            self._note_full(queue, generation, full)
            return None
        most = min((min(limit - o.flying, limit // 4) for o, limit in limits.items()), default=ROWS)
        if link.rate is not None:
            most = min(most, math.ceil(link.rate * _BATCH_SECONDS / size))
        if generation is queue.current:
            row, count = generation.fresh, min(most, generation.shards - generation.fresh)
            asks = row + count == generation.shards and self._ends_with_asking(generation, now)
        else:
            row, count = generation.repair(held, most)
            self.parity_bytes += count * size
            # With more data to come for them, the end of a later generation will ask.
            asks = queue.current is None or not generation.owing <= queue.current.owing
        if queue.is_urgent and len(self._active) >= _FEW:
            asks &= now - queue.asked_at >= len(self._active) / _ANSWERS_A_SECOND
        asks = asks or now - queue.asked_at > _ASK_SECONDS
        asks = asks or any(one.must_be_asked(count, limit) for one, limit in limits.items())
        return self._send(generation, row, count, asks, now)

    def _note_full(self, queue: Queue, generation: Generation, full: list[Listener]) -> None:
        """Others wait for these if one of them has answered all, or could go much faster."""
        others = queue.waiting().union(generation.owing).difference(full)
        quick = max(map(_spacing, full)) / _FASTER
        others_wait = any(
            one.is_tuned and (not one.asked or _spacing(one) < quick) for one in others
        )
        self._blockers |= dict.fromkeys(full, others_wait)

    def _space_out(self, queue: Queue, audience: Set[Listener], count: int, now: float) -> None:
        if audience:
            queue.slowest = max(audience, key=_spacing)
            spacing = _spacing(queue.slowest)
            quickest = min(map(_spacing, queue.waiting().union(audience)))
            queue.holds_others = quickest < spacing / _FASTER
            queue.ready_at = max(queue.ready_at, now - _TIMER_SECONDS) + count * spacing

    def _most_damaged(self, queue: Queue) -> tuple[Generation | None, int]:
        """The oldest generation that needs repair, and the rows of whoever lacks most of it."""
        while queue.damaged:
            generation = self._kept[min(queue.damaged)]
            held = min(map(generation.expected, generation.owing), key=int.bit_count)
            if held.bit_count() >= generation.shards:
                queue.damaged.remove(generation.number)
            elif generation.sent > _MOST_SENT:
                self._give_up(generation)
            else:
                return generation, held
        return None, 0

    def _seal(self, queue: Queue, now: float) -> Generation | None:
        if not queue.frames:
            return None
        due = queue.frames[0].written_at + _LINGER_SECONDS
        if now < due and not queue.is_urgent and queue.size < self.sealer.capacity(queue.link):
            self.deadline = min(self.deadline, due)
            return None
        queue.current = generation = self.sealer.seal(queue, self._serial, now)
        self._kept[generation.number] = generation
        for one in generation.owing:
            one.owed[generation.number] = 0
            if not one.flights and now - one.spoke_at > _PAUSE_SECONDS:
                one.path.restart()
        for one in generation.owing | generation.observers:
            if one.tune is not generation.tune:
                one.expect_answer(now)
                one.tune, one.is_tuned = generation.tune, False
                self.events.append(Tell(one, generation.tune))
        self._active |= generation.owing
        self._check_at = min(self._check_at, now + _TICK_SECONDS)
        return generation

    def _ends_with_asking(self, generation: Generation, now: float) -> bool:
        queue = generation.queue
        queue.current = None
        queue.unasked_generations += 1
        if not queue.frames or not queue.frames[0].to.keys() >= generation.owing:
            return True
        is_early = queue.link.rate is None and now - queue.asked_at < _QUIET_SECONDS
        is_due = queue.unasked_generations > min(len(generation.owing) // _CROWD, 2)
        return is_due and not is_early

    def _send(self, generation: Generation, row: int, count: int, asks: bool, now: float) -> Batch:
        queue, tune, owing = generation.queue, generation.tune, generation.owing
        link, serial = queue.link, self._serial
        audience = owing | {one for one in generation.observers if one.path.trouble}
        self._serial += count
        self._flight = Flight(serial, self._serial, now, now, link.rate is not None)
        bits, earned = 0, count * tune.size * len(owing) / BRISK_RATE
        for one in audience:
            bits |= audience_bits(one.slot)
            one.flights.append(self._flight)
            one.flying += count
            one.unasked += count
            one.held_up = max(0.0, one.held_up - earned)
        self._active |= owing
        self._check_at = min(self._check_at, now + _TICK_SECONDS)
        number = generation.number - tune.generation
        thin = THIN * _is_thin(link, owing, tune.size)
        place = (row, generation.shards, thin | self._asks, serial - tune.serial)
        header = Header(tune.stream, number, bits, *place)
        if asks or not owing:
            self._asks, moment = (self._asks + 1) % ASKS, Moment(self._serial, now)
            queue.asked_at, queue.unasked_generations = now, 0
            for one in owing:
                one.note_asking(moment)
                self._check_at = min(self._check_at, now + one.path.poll_seconds)
        left_at = link.charge(count * (tune.size + self._overhead), now)
        if link.rate is None:
            self._space_out(queue, owing, count, now)
        else:
            queue.ready_at = left_at - min(max(_LEAST_LEAD, _BURST_BYTES / link.rate), _MOST_LEAD)
        generation.fresh, generation.sent = (
            max(generation.fresh, row + count),
            generation.sent + count,
        )
        generation.sends.append((serial, row, count))
        data = generation.cipher.pack(header, count, generation.rows(row, count), thin | self._asks)
        if not owing and generation is not queue.current:
            self._forget(generation)
        return Batch(data, tune.size, audience)


def _is_thin(link: Link, audience: Set[Listener], size: int) -> bool:
    """Whether the link has so low a rate that a nap fills only a little of a socket."""
    if link.rate is None or not audience:
        return False
    least = min(one.path.limit(0) for one in audience)
    return 4 * link.rate * NAP_SECONDS < least * size


def _spacing(one: Listener) -> float:
    """Seconds a datagram at twice its window's pace: enough to break up bursts, and no limit."""
    return one.path.round_trip / one.path.window / 2
