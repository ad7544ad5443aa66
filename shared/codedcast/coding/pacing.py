"""On unequal links, each part of a step's broadcast goes at the rate of its slowest user."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from codedcast.coding.listing import Listing
from codedcast.coding.step import Sending, Step
from codedcast.coding.striping import Stripe, Striping


class Paced(NamedTuple):
    """Bytes of a step's broadcast. Only clients that are at least as fast as `rate` hear them."""

    offset: int
    length: int
    rate: Fraction


def pace(striping: Striping, step: Step, rates: Sequence[Fraction]) -> list[Paced]:
    """The whole step, in order. `rates` has each client's, and need not be the scheme's."""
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
        yield offset, striping.extent(*Stripe(file, stripe))[1]
