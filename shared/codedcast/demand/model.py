"""What is known of a library and of how it is asked for. Files are numbered from 0."""

import os
import re
from dataclasses import dataclass, field
from fractions import Fraction

from codedcast.errors import InputError
from codedcast.values.names import printable, suggestion
from codedcast.values.settings import Kind, check_count, setting
from codedcast.values.units import Number, parse_between, parse_fraction, parse_seconds

HISTORY = "history"
MAX_PER_ROUND = 1000
MAX_ROUNDS = 100_000
MAX_VIEWERS = 10_000
MAX_ZIPF_EXPONENT = 10
IDLE = "-"
COLUMNS = ("round", "time", "client", "file")

# For each client the files that it asks for. An idle client has none.
Round = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Catalogue:
    """A library without its bytes. A file is asked for in proportion to its weight."""

    names: tuple[str, ...] = field(repr=False)
    sizes: tuple[int, ...] = field(repr=False)
    weights: tuple[float, ...] | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Forecast:
    """The mean bytes of the same rounds: as planned, under `popular`, and with no cache."""

    mean_bytes: float
    popular_bytes: float
    no_cache_bytes: float


def parse_columns(text: str, what: str) -> tuple[tuple[str, str], ...]:
    columns: dict[str, str] = {}
    for item in text.split(","):
        column, _, heading = (part.strip() for part in item.partition("="))
        if (column := column.lower()) not in COLUMNS or not heading or column in columns:
            raise InputError(
                f"{what} has {item.strip()[:80]!r}, but it names each of {', '.join(COLUMNS)} at "
                "most once, as in time=timestamp,client=userId,file=movieId"
            )
        columns[column] = heading
    if "round" in columns and "time" in columns:
        raise InputError(f"{what} names both round and time; keep one")
    return tuple(columns.items())


def parse_window(value: Number, what: str) -> float:
    long = re.fullmatch(r"([0-9./]+) ?([hd])", str(value).strip())
    if long:
        seconds = float(parse_fraction(long[1], what)) * {"h": 3600, "d": 86_400}[long[2]]
    else:
        seconds = parse_seconds(value, what)
    if seconds < 1e-3:
        raise InputError(f"{what} is {value}, but it must be at least 1ms, such as 10s, 5min or 1h")
    return seconds


@dataclass(frozen=True)
class TraceFormat:
    columns: tuple[tuple[str, str], ...] = setting(
        Kind("NAMES", str, parse_columns),
        "What the trace calls them, as in time=date,client=user,file=id.",
        unset=(),
        key="demands.columns",
        group="trace",
    )
    """Pairs of one of `COLUMNS` and what the trace calls it."""
    window: float | None = setting(
        Kind("TIME", Number, parse_window),
        "Gather a trace's times into rounds of this length, as in 10s.",
        key="demands.window",
        group="trace",
    )
    positions: bool = setting(
        Kind("", bool, lambda never, _what: not never),
        "Never take a number for a file's or a client's position.",
        unset=True,
        name="no_positions",
        key="demands.positions",
        group="trace",
    )


def check_per_round(files: int, what: str) -> int:
    return check_count(files, what, MAX_PER_ROUND, "files for a client in a round")


def parse_viewers(value: Number, what: str) -> float:
    if not Fraction(1, 1000) <= (viewers := parse_fraction(value, what)) <= MAX_VIEWERS:
        raise InputError(
            f"{what} is {value}, but the mean number who watch at one client lies between 0.001 "
            f"and {MAX_VIEWERS:,}"
        )
    return float(viewers)


def parse_exponent(value: Number, what: str = "the Zipf exponent") -> float:
    return float(parse_between(value, what, 0, MAX_ZIPF_EXPONENT))


def zipf_exponent(source: str) -> float | None:
    """The exponent of a popularity that is a law, or None for one that is a file."""
    kind, colon, exponent = source.strip().lower().partition(":")
    if kind == "zipf":
        return parse_exponent(exponent) if colon else 1.0
    return 0.0 if kind == "uniform" and not colon else None


def parse_popularity(text: str, what: str, history: bool = False) -> str:
    """`uniform`, `zipf:S`, the path of a file that exists, or for a server `history`."""
    word = text.strip().lower()
    if word == HISTORY and not history:
        raise InputError(
            f"{what} is history, which only a server has; give uniform, zipf:EXPONENT, or a CSV "
            "file of weights or of requests"
        )
    if word == HISTORY or zipf_exponent(word) is not None:
        return word
    if text != printable(text) or not os.path.exists(text):
        words = ["uniform", "zipf", *[HISTORY] * history]
        raise InputError(
            f"{what} is {text[:200]!r}, which is not a file, nor {' nor '.join(words)}"
            + suggestion(os.path.basename(word).partition(":")[0], words)
        )
    return text
