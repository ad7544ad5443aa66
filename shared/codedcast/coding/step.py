"""What one step of a round broadcasts, and what each client is told about it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Protocol

from codedcast.coding.listing import Heard, Listing, signals_of
from codedcast.coding.striping import Bundle

# The file that each client asks for, numbered from 0, or None for an idle client.
Demand = Sequence[int | None]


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

    @cached_property
    def listings(self) -> dict[int, tuple[Heard, ...]]:
        """The signals that each client needs, with files in their cells, to be looked at."""
        return {
            client: tuple(_with_files(sending.listing(client, offset)))
            for sending, offset in self._placed()
            for client in sending.clients
        }

    def _placed(self) -> Iterator[tuple[Sending, int]]:
        offsets = accumulate((sending.length for sending in self.sendings), initial=0)
        return zip(self.sendings, offsets, strict=False)


def _with_files(listing: Listing) -> Iterator[Heard]:
    files = {label: bundle[0][0] for label, bundle in listing.bundles.items()}
    for parts, lanes in signals_of(listing):
        named = (tuple((files[n], piece) for n, piece in lane if n in files) for lane in lanes)
        if parts:
            yield Heard(parts, tuple(filter(None, named)))
