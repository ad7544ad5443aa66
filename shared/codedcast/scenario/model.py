"""What an experiment consists of. Whatever nobody stated is empty or None."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Literal

from codedcast.errors import InputError
from codedcast.limits import MAX_CLIENTS, MAX_FILES, require_within
from codedcast.values.names import suggestion
from codedcast.values.units import Number, parse_bytes, parse_cache, parse_fraction

MAX_ROUNDS = 100_000
MAX_ZIPF_EXPONENT = 10
IDLE = "-"

# For each client its file's place from 0, or None when it is idle.
Round = tuple[int | None, ...]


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
    files: tuple[str | int | None, ...]
    """For each client a path, a number from 1, or None when it is idle."""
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
        value = parse_fraction(exponent, "the Zipf exponent") if colon else 1
        if not 0 <= value <= MAX_ZIPF_EXPONENT:
            raise InputError(
                f"the Zipf exponent is {exponent}, but it lies between 0 and {MAX_ZIPF_EXPONENT}"
            )
        return Pattern("zipf", float(value))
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
