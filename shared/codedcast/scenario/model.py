"""What an experiment consists of, and its settings. Whatever nobody stated is empty or None."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from ipaddress import ip_address
from itertools import combinations, product
from pathlib import Path

from codedcast.constructions.registry import SCHEME_NAMES, check_scheme_name
from codedcast.demand.model import (
    MAX_ROUNDS,
    TraceFormat,
    check_per_round,
    parse_popularity,
    parse_viewers,
    zipf_exponent,
)
from codedcast.errors import InputError
from codedcast.limits import MAX_CLIENTS, MAX_FILES, MAX_SITE_CLIENTS, require_within
from codedcast.values.names import counted, suggestion
from codedcast.values.settings import (
    FILE,
    FOLDER,
    RATE,
    SIZE,
    TIME,
    Kind,
    count,
    setting,
)
from codedcast.values.units import (
    CacheSize,
    Number,
    Rates,
    parse_budget,
    parse_bytes,
    parse_cache,
    parse_fraction,
    parse_rates,
)

CHANNELS = ("websocket", "multicast")
_USUAL_TRACE = TraceFormat()
SCHEME_HELP = f"One of {', '.join(SCHEME_NAMES)}. The default is auto."
# The ways to say one thing. A flag that takes one puts aside what a file says in the others.
ALTERNATIVES = (
    (("library",), ("catalogue",), ("files", "file_size")),
    (("scheme",), ("scheme_file",), ("pda",)),
    (("per_round",), ("viewers",)),
)

# A path, or a number from 1.
Wanted = str | int


@dataclass(frozen=True)
class ClientSpec:
    name: str
    cache: str
    """As its owner wrote it, such as `1/4` or `64MiB`."""


@dataclass(frozen=True)
class Pattern:
    """`uniform`, `worst-case`, or `zipf`, which asks for file n in proportion to 1/n^exponent."""

    kind: str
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
class Axis:
    """A quantity that a sweep varies. Sizes are in bytes and rates in bytes per second."""

    name: str
    values: tuple[Fraction, ...]


@dataclass(frozen=True)
class SweepSpec:
    vary: tuple[Axis, ...] = ()
    schemes: tuple[str, ...] = ()


def parse_pattern(text: str, what: str) -> Pattern:
    kind, colon, _ = text.strip().lower().partition(":")
    if kind in ("uniform", "worst-case") and not colon:
        return Pattern(kind)
    if (exponent := zipf_exponent(text)) is not None:
        return Pattern("zipf", exponent)
    raise InputError(
        f"{what} is {text!r}, but a pattern is uniform, zipf, zipf:EXPONENT or worst-case"
        + suggestion(kind, ("uniform", "zipf", "worst-case"))
    )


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


def parse_duration(value: Number, what: str) -> float:
    if not (seconds := TIME.parse(value, what)):
        raise InputError(f"{what} is 0, so no viewer would come: give a time such as 2min")
    return float(seconds)


def parse_scheme(name: str, _what: str) -> str:
    return check_scheme_name(name.strip().lower())


@dataclass(frozen=True)
class Demands:
    """The listed rounds come first, then the trace's, then the drawn ones."""

    listed: tuple[ListedRound, ...] = setting(
        Kind("1,2,-", list[str]),
        "One round: each client's file by path or number, or - if idle. Repeat for more.",
        unset=(),
        name="demands",
        key="demands.listed",
        group="rounds",
    )
    trace: Path | None = setting(
        FILE,
        "Demands: a web server's log, or a CSV of round or time, client and file.",
        key="demands.trace",
        group="trace",
    )
    pattern: Pattern | None = setting(
        Kind("NAME", str, parse_pattern),
        "How rounds are drawn: uniform, zipf, zipf:EXPONENT or worst-case.",
        key="demands.pattern",
        group="rounds",
    )
    rounds: int | None = setting(
        count("R", MAX_ROUNDS, "rounds"),
        "Draw this many random rounds.",
        key="demands.rounds",
        group="rounds",
    )


@dataclass(frozen=True, kw_only=True)
class CommonSettings:
    """What both a scenario and a server have. `run` and `compose` hand these to their server.

    Rates are in bytes per second, and times in seconds.
    """

    viewers: float | None = setting(
        Kind("V", Number, parse_viewers),
        "Plan for so many viewers at each client, as a mean at the busiest time, and not for "
        "rounds. It needs a popularity.",
        key="demands.viewers",
        group="system",
    )
    link_rate: float | None = setting(
        RATE, "Limit the shared link, as in 100Mbit or 12.5MB/s.", key="link.rate"
    )
    link_delay: float = setting(
        TIME, "The link's one-way delay, as in 20ms.", default="0ms", key="link.delay"
    )
    placement_rate: float | None = setting(
        RATE, "Limit the filling of the caches.", key="link.placement_rate"
    )
    channel: str = setting(
        Kind("NAME", str, parse_channel),
        "What carries the broadcast: websocket, the default, or multicast.",
        default="websocket",
        key="link.channel",
    )
    multicast_group: str | None = setting(
        Kind("ADDRESS:PORT", str, parse_group),
        "Where multicast is sent: by default 239.255.67.67:46767, or [ff15::c0de]:46767 over IPv6.",
        key="link.multicast_group",
    )


@dataclass(frozen=True)
class Scenario(CommonSettings):
    clients: tuple[ClientSpec, ...] = setting(
        Kind("SIZES", Number),
        "Each client's cache, with commas between: 0.25, 1/4, 25%, 1.5files or 64MiB.",
        unset=(),
        name="caches",
        key="caches",
        group="system",
    )
    rates: Rates | None = setting(
        Kind("RATES", Number, parse_rates),
        "Each client's link, with commas between: 1,2,4 in files for a unit of time, or "
        "20Mbit,50Mbit. The plan then minimises the delivery time.",
        key="rates",
        group="system",
    )
    budget: CacheSize | None = setting(
        Kind("SIZE", Number, parse_budget),
        "Choose caches that together hold this: 1.5, 6files or 2GiB. --caches gives ceilings.",
        key="budget",
        group="system",
    )
    client_count: int | None = setting(
        count("K", MAX_CLIENTS, "clients"),
        "How many clients share --budget, if neither --rates nor --caches says.",
        name="clients",
        group="system",
    )
    library: Path | None = setting(
        FOLDER, "A folder of real files.", key="library.path", group="system"
    )
    catalogue: Path | None = setting(
        FILE,
        "In place of real files, a CSV of file, bytes and maybe weight, or a web server's log.",
        key="library.catalogue",
        group="system",
    )
    files: int | None = setting(
        count("N", MAX_FILES, "files"),
        "The number of files, in place of --library.",
        key="library.files",
        group="system",
    )
    file_size: int | None = setting(
        Kind("SIZE", Number, parse_file_size),
        "The size of each such file, as in 8MiB.",
        key="library.file_size",
        group="system",
    )
    popularity: str | None = setting(
        Kind("SOURCE", str, parse_popularity),
        "How files are wanted: uniform, zipf:EXPONENT, a CSV of file and weight, or a trace. "
        "With one, auto minimises the mean bytes, not the worst case.",
        key="demands.popularity",
        group="system",
    )
    """It overrides a catalogue's weights."""
    per_round: int | None = setting(
        Kind("B", int, check_per_round),
        "How many files each client asks for in a round.",
        key="demands.per_round",
        group="system",
    )
    bitrate: float | None = setting(
        RATE,
        "The rate at which a viewer reads. By default a file of the mean size lasts 30 s.",
        key="demands.bitrate",
        group="viewing",
    )
    spool: int | None = setting(
        SIZE,
        "Each client's disk for what its viewers have fetched. By default 2% of the library.",
        key="spool",
        group="viewing",
    )
    duration: float | None = setting(
        Kind("TIME", Number, parse_duration, TIME.write),
        "For how long viewers come. With it, `plan` forecasts just those that `run` plays.",
        key="demands.duration",
        group="viewing",
    )
    scheme: str = setting(
        Kind("NAME", str, parse_scheme), SCHEME_HELP, default="auto", key="scheme", group="scheme"
    )
    scheme_file: Path | None = setting(
        FILE, "A scheme saved by `plan --save`.", key="scheme_file", group="own scheme"
    )
    pda: Path | None = setting(
        FILE,
        "A placement delivery array: a table with * or a label in each cell.",
        key="pda",
        group="own scheme",
    )
    seed: int = setting(
        Kind("S", int),
        "Seeds generated files and drawn demands.",
        default=0,
        key="seed",
        group="rounds",
    )
    demands: Demands = Demands()
    trace_format: TraceFormat = _USUAL_TRACE
    loss: float = setting(
        Kind("SHARE", Number, parse_loss),
        "Drop this part of the datagrams at each client, as in 0.05 or 5%.",
        default="0",
        key="link.loss",
    )
    sweep: SweepSpec = SweepSpec()
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What the user should know about how the file was read."""

    @property
    def caches(self) -> tuple[str, ...]:
        return tuple(client.cache for client in self.clients)


def exclusions() -> Iterator[tuple[str, str]]:
    """The pairs of settings that cannot both be given."""
    for ways in ALTERNATIVES:
        for one, other in combinations(ways, 2):
            yield from product(one, other)


def numbered_clients(caches: str | Iterable[Number]) -> tuple[ClientSpec, ...]:
    """client-1, client-2, … with these caches: a list, or one text with commas."""
    written = [
        str(cache).strip() for cache in (caches.split(",") if isinstance(caches, str) else caches)
    ]
    require_within(len(written), MAX_SITE_CLIENTS, "clients")
    for number, cache in enumerate(written, 1):
        parse_cache(cache, f"cache {number}")
    return tuple(ClientSpec(f"client-{number}", cache) for number, cache in enumerate(written, 1))


def with_clients(scenario: Scenario) -> Scenario:
    """A budget needs no caches: without them, any client may get the whole library."""
    counts = {
        "rates": len(scenario.rates.values) if scenario.rates else None,
        "caches": len(scenario.clients),
        "clients": scenario.client_count,
    }
    stated = {name: number for name, number in counts.items() if number}
    if len(set(stated.values())) > 1:
        numbers = " and ".join(counted(number, name[:-1]) for name, number in stated.items())
        raise InputError(f"there are {numbers}, but these must be as many")
    if scenario.budget is None or scenario.clients or not stated:
        return scenario
    return replace(scenario, clients=numbered_clients(["1"] * max(stated.values())))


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
