"""What one round broadcasts for each stripe, and what each client is told about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from codedcast.scheme.inference import Cell

# The file that each client asks for, numbered from 0, or None for an idle client.
Demand = Sequence[int | None]


class Span(NamedTuple):
    """Bytes of one stripe of a file. `piece` is a place in the scheme's list, if it is one."""

    file: int
    start: int
    length: int
    piece: int | None


@dataclass(frozen=True, slots=True)
class Transmission:
    """A signal as sent: the XOR of lanes of spans, at `offset` in a stripe's broadcast.

    `signal` is its place in the scheme's list, and `clients` has the receiver that the scheme
    names for each lane. Tails and plain sending have None and nobody.
    """

    offset: int
    length: int
    lanes: tuple[tuple[Span, ...], ...]
    signal: int | None = None
    clients: tuple[int, ...] = ()


class Heard(NamedTuple):
    """A signal as one client needs it, with pieces numbered within the client's own cut.

    It is the XOR of the `parts`, each an (offset, length) of the stripe's broadcast. A signal
    that was sent is one part; one that was left out is rebuilt from several.
    """

    parts: tuple[tuple[int, int], ...]
    lanes: tuple[tuple[Cell, ...], ...]


@dataclass(frozen=True)
class Delivery:
    """The broadcast for one demand. Every stripe has the same one.

    The files' remainders come at its end and belong to the last stripe alone, so that stripe's
    broadcast is `last_length` bytes and every other one `length`. `stuck` names the clients that
    a faulty scheme leaves short; nothing is then saved or replaced, so the fault stays visible.
    """

    transmissions: tuple[Transmission, ...]
    listings: Mapping[int, tuple[Heard, ...]]
    length: int
    last_length: int
    stuck: tuple[int, ...] = ()
