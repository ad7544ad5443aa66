"""What the server learns of the way to one client: how much it bears, and whether it is deaf.

Each client has a window that grows and shrinks as TCP's does, and the group goes by the fullest.
Unlike TCP, it shrinks only for loss that congestion explains: loss behind a queue, or more of it
than this client usually has. Otherwise 5% of noise would bring the pace near zero.
"""

import math
from dataclasses import dataclass

FIRST_WINDOW = 64
_LEAST_WINDOW = 8
# As in CUBIC. Feedback comes twice a window, so halving would leave it less than TCP.
_BACK_OFF = 0.7
_SHORT_QUEUE_SECONDS, _LONG_QUEUE_SECONDS = 0.0003, 0.005
# Noise is the part that is lost whatever the pace. It is averaged over so many datagrams.
_PLAUSIBLE_NOISE, _MOST_NOISE, _MEMORY = 0.03, 0.3, 1_000
_LEAST_POLL_SECONDS = 0.005
# Each poll in vain triples the next wait, so silence takes 0.6 s to count as deafness.
_STRIKES = 5
_FIRST_PROOF, _LONGEST_PROOF = 8, 8_192


@dataclass
class Path:
    """Outlives a broadcast. Counts are of datagrams, and `room` is what the client's socket holds.

    A client that has fallen deaf must hear more each time before it is trusted again.
    """

    room: int = FIRST_WINDOW
    is_deaf: bool = False
    has_heard: bool = False
    hears_a_little: bool = False
    window: float = FIRST_WINDOW
    round_trip: float = 0.001
    _jitter: float = 0.0
    _noise: float = 0.0
    _queue: float = 0.0
    _is_starting: bool = True
    _recovered_at: int = 0
    _least_delay: float = math.inf
    _strikes: int = 0
    _proof: int = 0
    _proof_needed: int = _FIRST_PROOF

    def restart(self) -> None:
        """For a new broadcast: the network may have changed since the last."""
        self.window, self._is_starting = FIRST_WINDOW, True
        self._recovered_at, self._least_delay = 0, math.inf

    def limit(self, extra_room: int | None) -> int:
        """How many datagrams may be on the way. With `extra_room`, a link's rate sets the pace."""
        if self._strikes and not self.hears_a_little:
            # It may be deaf, and whatever is sent for it wasted.
            return _LEAST_WINDOW
        return int(min(self.window, self.room)) if extra_room is None else self.room + extra_room

    @property
    def poll_seconds(self) -> float:
        """How long to wait for feedback before taking the datagram that asked for it as lost."""
        least: float = _LEAST_POLL_SECONDS * 3**self._strikes
        return max(least, 1.5 * self.round_trip + 4 * self._jitter)

    def time_round_trip(self, seconds: float) -> None:
        self._jitter += (abs(seconds - self.round_trip) - self._jitter) / 4
        self.round_trip += (seconds - self.round_trip) / 8

    def time_queue(self, arrival: float, before: float, after: float) -> None:
        """Note how long a datagram queued, at least, if it left between `before` and `after`.

        The clocks' difference cancels, and a busy process on either side adds nothing.
        """
        self._least_delay = min(self._least_delay, arrival - before)
        self._queue = arrival - after - self._least_delay

    def judge_hearing(self, count: int, heard: int) -> None:
        """The client has heard so many of the next `count`."""
        self.has_heard |= heard > 0
        if self.is_deaf:
            self._proof = self._proof + heard if 4 * heard >= 3 * count else 0
            if self._proof >= self._proof_needed:
                self.is_deaf, self.window = False, FIRST_WINDOW
                self._proof_needed = min(4 * self._proof_needed, _LONGEST_PROOF)
        elif 2 * heard >= count:
            self._strikes = 0
        else:
            self._strikes += 1
            self.hears_a_little = heard > 0
            if self._strikes >= _STRIKES:
                self.is_deaf = True
                self._strikes = self._proof = 0

    def adjust_window(self, first: int, count: int, heard: int, sent: int) -> None:
        """For the `count` datagrams from serial `first` on, of `sent` so far."""
        if count - heard > self._most_noise(count):
            if first >= self._recovered_at:
                self.window = max(_LEAST_WINDOW, min(self.window, sent - first) * _BACK_OFF)
                self._recovered_at, self._is_starting = sent, False
            return
        # With a queue, a small buffer's overflow could pass for noise.
        if self._queue < _SHORT_QUEUE_SECONDS:
            excess = count - heard - count * self._noise
            self._noise = min(self._noise + excess / max(count, _MEMORY), _MOST_NOISE)
        growth = heard if self._is_starting else heard / self.window
        self.window = min(self.window + growth, self.room)

    def _most_noise(self, count: int) -> float:
        """The longer the queue, the less loss is put down to chance."""
        if self._queue > _LONG_QUEUE_SECONDS:
            return 0
        if self._queue > _SHORT_QUEUE_SECONDS:
            return count * self._noise + 3 * math.sqrt(count * self._noise)
        expected = count * max(self._noise, _PLAUSIBLE_NOISE)
        return 2 + expected + 4 * math.sqrt(expected)
