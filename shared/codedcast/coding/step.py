"""What one step of a round broadcasts, and what each client is told about it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Protocol

from codedcast.coding.listing import Listing
from codedcast.coding.striping import Bundle, Striping


class Span(NamedTuple):
    """Bytes of one stripe of a file. `piece` is a place in the scheme's list, if it is one."""

    file: int
    start: int
    length: int
    piece: int | None
    stripe: int = 0
    weight: int = 1


@dataclass(frozen=True, slots=True)
class Transmission:
    """A signal as sent: the sum of lanes of spans, at `offset` in a step's broadcast.

    `signal` is its place in the scheme's list, and `clients` has the first receiver that the
    scheme names for each lane. Scraps and plain sending have None and nobody.
    """

    offset: int
    length: int
    lanes: tuple[tuple[Span, ...], ...]
    signal: int | None = None
    clients: tuple[int, ...] = ()


class Sending(Protocol):
    """One way to serve some `clients`. Its length is known at once, and the rest on demand."""

    @property
    def length(self) -> int: ...

    @property
    def clients(self) -> Mapping[int, Bundle]:
        """The stripes that each of them gets."""

    @property
    def stuck(self) -> Sequence[int]:
        """Those that a faulty scheme leaves short."""

    def transmissions(self, offset: int) -> Iterator[Transmission]: ...

    def listing(self, client: int, offset: int) -> Listing: ...


@dataclass(frozen=True)
class Step:
    """One step's broadcast. It `repeats` for the stripes that follow, which have the same shape."""

    sendings: tuple[Sending, ...]
    repeats: int = 1

    @cached_property
    def length(self) -> int:
        return sum(sending.length for sending in self.sendings)

    @property
    def stuck(self) -> tuple[int, ...]:
        return tuple(sorted(client for sending in self.sendings for client in sending.stuck))

    def each_transmission(self) -> Iterator[Transmission]:
        for sending, offset in self._placed():
            yield from sending.transmissions(offset)

    @cached_property
    def transmissions(self) -> tuple[Transmission, ...]:
        return tuple(self.each_transmission())

    def listing(self, client: int) -> Listing | None:
        found = (s.listing(client, offset) for s, offset in self._placed() if client in s.clients)
        return next(found, None)

    def _placed(self) -> Iterator[tuple[Sending, int]]:
        offsets = accumulate((sending.length for sending in self.sendings), initial=0)
        return zip(self.sendings, offsets, strict=False)


class Paced(NamedTuple):
    """Bytes of a step's broadcast. Only clients that are at least as fast as `rate` hear them."""

    offset: int
    length: int
    rate: Fraction


def pace(striping: Striping, step: Step, rates: Sequence[Fraction]) -> list[Paced]:
    """On unequal links, each part of a step's broadcast goes at the rate of its slowest user.

    `rates` has each client's, and need not be the scheme's.
    """
    clients = [client for sending in step.sendings for client in sending.clients]
    levels = sorted({rates[client - 1] for client in clients})
    level_of = {rate: level for level, rate in enumerate(levels)}
    edges = [(step.length, 0, 0)]
    for client in clients:
        level = level_of[rates[client - 1]]
        for offset, length in _used(striping, step.listing(client) or Listing()):
            edges += (offset, level, 1), (offset + length, level, -1)
    parts: list[Paced] = []
    users: dict[int, int] = {}
    start = 0
    for end, level, change in sorted(edges):
        if end > start:
            # What nobody uses is a faulty scheme's, and all may hear it.
            rate = levels[min(users, default=0)]
            if parts and parts[-1].rate == rate:
                start = parts.pop().offset
            parts.append(Paced(start, end - start, rate))
            start = end
        users[level] = users.get(level, 0) + change
        if not users[level]:
            del users[level]
    return parts


def time_of(striping: Striping, sendings: Sequence[Sending], rates: Sequence[Fraction]) -> Fraction:
    """Bytes over rates."""
    parts = pace(striping, Step(tuple(sendings)), rates)
    return sum((part.length / part.rate for part in parts), Fraction(0))


def _used(striping: Striping, listing: Listing) -> Iterator[tuple[int, int]]:
    for parts in listing.parts:
        yield from parts
    for terms in listing.sums:
        yield from ((offset, length) for _, cached, offset, length in terms if not cached)
    for file, stripe, offset in listing.whole:
        yield offset, striping.extent(file, stripe)[1]
