"""What an experiment consists of. Whatever nobody stated is empty or None."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Literal

from codedcast.demand.model import MAX_ROUNDS, TraceFormat, parse_exponent
from codedcast.errors import InputError
from codedcast.limits import MAX_CLIENTS, MAX_FILES, require_within
from codedcast.values.names import suggestion
from codedcast.values.units import Number, parse_bytes, parse_cache, parse_fraction

CHANNELS = ("websocket", "multicast")
IDLE = "-"

# A path, or a number from 1.
Wanted = str | int


@dataclass(frozen=True)
class ClientSpec:
    name: str
    cache: str
    """As its owner wrote it, such as `1/4` or `64MiB`."""


@dataclass(frozen=True)
class Pattern:
    """How rounds are drawn. Under `zipf`, file n is asked in proportion to 1/n^exponent."""

    kind: Literal["uniform", "zipf", "worst-case"]
    exponent: float = 1.0

    def __str__(self) -> str:
        return f"zipf:{self.exponent}" if self.kind == "zipf" else self.kind


@dataclass(frozen=True)
class ListedRound:
    files: tuple[Wanted | tuple[Wanted, ...] | None, ...]
    """For each client a file, several, or None when it is idle."""
    origin: Callable[[], str] = field(default=lambda: "the demand", compare=False, repr=False)
    """Says where it was written. Finding a line is slow, so it is asked only for a message."""


@dataclass(frozen=True)
class Demands:
    """The listed rounds come first, then the trace's, then the drawn ones."""

    listed: tuple[ListedRound, ...] = ()
    trace: Path | None = None
    pattern: Pattern | None = None
    rounds: int | None = None


@dataclass(frozen=True)
class Axis:
    """A quantity that a sweep varies. Sizes are in bytes and rates in bytes per second."""

    name: str
    values: tuple[Fraction, ...]


@dataclass(frozen=True)
class SweepSpec:
    vary: tuple[Axis, ...] = ()
    schemes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Scenario:
    """Rates are in bytes per second, and the delay is in seconds."""

    clients: tuple[ClientSpec, ...] = ()
    library: Path | None = None
    files: int | None = None
    file_size: int | None = None
    seed: int = 0
    scheme: str = "auto"
    scheme_file: Path | None = None
    link_rate: float | None = None
    link_delay: float = 0.0
    placement_rate: float | None = None
    demands: Demands = Demands()
    sweep: SweepSpec = SweepSpec()
    catalogue: Path | None = None
    popularity: str | None = None
    """`uniform`, `zipf:S` or a file's path. It overrides a catalogue's weights."""
    per_round: int | None = None
    trace_format: TraceFormat = field(default_factory=TraceFormat)
    pda: Path | None = None
    channel: str = "websocket"
    multicast_group: str | None = None
    loss: float = 0.0
    """The part of the datagrams that each client drops on purpose."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What the user should know about how the file was read."""

    @property
    def caches(self) -> tuple[str, ...]:
        return tuple(client.cache for client in self.clients)


def numbered_clients(caches: str | Iterable[Number]) -> tuple[ClientSpec, ...]:
    """client-1, client-2, … with these caches: a list, or one text with commas."""
    written = [
        str(cache).strip() for cache in (caches.split(",") if isinstance(caches, str) else caches)
    ]
    require_within(len(written), MAX_CLIENTS, "clients")
    for number, cache in enumerate(written, 1):
        parse_cache(cache, f"cache {number}")
    return tuple(ClientSpec(f"client-{number}", cache) for number, cache in enumerate(written, 1))


def with_caches(
    clients: tuple[ClientSpec, ...], caches: str | Iterable[Number]
) -> tuple[ClientSpec, ...]:
    """Other caches for these clients. They keep their names unless their number changes."""
    numbered = numbered_clients(caches)
    if len(numbered) != len(clients):
        return numbered
    return tuple(
        ClientSpec(old.name, new.cache) for old, new in zip(clients, numbered, strict=True)
    )


def parse_pattern(text: str, what: str) -> Pattern:
    kind, colon, exponent = text.strip().lower().partition(":")
    if kind == "zipf":
        return Pattern("zipf", parse_exponent(exponent) if colon else 1.0)
    if kind == "uniform" and not colon:
        return Pattern("uniform")
    if kind == "worst-case" and not colon:
        return Pattern("worst-case")
    raise InputError(
        f"{what} is {text!r}, but a pattern is uniform, zipf, zipf:EXPONENT or worst-case"
        + suggestion(kind, ("uniform", "zipf", "worst-case"))
    )


def check_count(count: int, what: str, limit: int, things: str) -> int:
    if count < 1:
        raise InputError(f"{what} is {count}, but it must be at least 1")
    require_within(count, limit, things)
    return count


def check_files(files: int, what: str) -> int:
    return check_count(files, what, MAX_FILES, "files")


def check_rounds(rounds: int, what: str) -> int:
    return check_count(rounds, what, MAX_ROUNDS, "rounds")


def parse_file_size(value: Number, what: str) -> int:
    size = parse_bytes(value, what)
    if size < 1:
        raise InputError(f"{what} is {value}, but a generated file has at least 1 byte")
    return size


def parse_channel(text: str, what: str) -> str:
    if (channel := text.strip().lower()) not in CHANNELS:
        raise InputError(
            f"{what} is {text[:80]!r}, but a channel is {' or '.join(CHANNELS)}"
            + suggestion(channel, CHANNELS)
        )
    return channel


def parse_group(text: str, what: str) -> str:
    from ipaddress import ip_address

    host, _, port = text.strip().rpartition(":")
    with suppress(ValueError):
        if ip_address(host.strip("[]")).is_multicast and 0 < int(port) < 65536:
            return text.strip()
    raise InputError(
        f"{what} is {text[:80]!r}, but it must be a multicast address and a port, "
        "such as 239.255.0.1:5000"
    )


def parse_loss(value: Number, what: str) -> float:
    text = str(value).strip()
    loss = parse_fraction(text.removesuffix("%"), what) / (100 if text.endswith("%") else 1)
    if not 0 <= loss < 1:
        raise InputError(f"{what} is {text}, but it is from 0 to below 1, such as 0.05 or 5%")
    return float(loss)
