"""Sizes, rates and durations as people write them, read exactly."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from codedcast.errors import InputError
from codedcast.limits import MAX_CLIENTS, require_within
from codedcast.values.arguments import ordered

Number = Fraction | int | float | str

_QUANTITY = re.compile(
    r"([+-]?(?:\d{1,80}/\d{1,80}|(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][+-]?\d{1,2})?))\s*(\D*)",
    re.ASCII,
)
# The float 1 / 3 means a third. Fractions with denominators up to this are recognised.
_SIMPLE = 10_000
# Beyond this, a fast client's time is lost in the solver's tolerance.
_WIDEST_RATES = 10**6
_PREFIXES = {"": 1} | {
    letter + suffix: base**power
    for power, letter in enumerate("kmgt", 1)
    for suffix, base in (("", 1000), ("i", 1024))
}
_BYTES = {prefix + "b": scale for prefix, scale in _PREFIXES.items()}
_SECONDS: dict[str, Fraction | int] = {
    "": 1,
    "s": 1,
    "ms": Fraction(1, 10**3),
    "us": Fraction(1, 10**6),
    "min": 60,
}


def _split(value: Number) -> tuple[Fraction, str] | None:
    """The number and its unit. A float is the fraction that it rounds, or else its decimal."""
    if isinstance(value, Fraction):
        return value, ""
    if isinstance(value, float) and abs(value) < _SIMPLE:
        simple = Fraction(value).limit_denominator(_SIMPLE)
        if float(simple) == value:
            return simple, ""
    match = _QUANTITY.fullmatch(str(value).strip())
    if match is None:
        return None
    try:
        return Fraction(match[1]), match[2]
    except ZeroDivisionError:
        return None


def _scaled(value: Number, units: Mapping[str, Fraction | int]) -> Fraction | None:
    parts = _split(value)
    if parts is None or parts[0] < 0 or parts[1].lower() not in units:
        return None
    return parts[0] * units[parts[1].lower()]


def parse_fraction(value: Number, what: str) -> Fraction:
    parts = _split(value)
    if parts is None or parts[1]:
        raise InputError(f"{what} is {value!r}, but it must be a number such as 0.25 or 1/4")
    return parts[0]


def parse_between(value: Number, what: str, low: int, high: int) -> Fraction:
    if not low <= (number := parse_fraction(value, what)) <= high:
        raise InputError(f"{what} is {value}, but it lies between {low} and {high}")
    return number


def parse_bytes(value: Number, what: str) -> int:
    size = _scaled(value, {"": 1} | _BYTES)
    if size is None:
        raise InputError(f"{what} is {value!r}, but it must be a size such as 4096, 500kB or 8MiB")
    return int(size)


def parse_seconds(value: Number, what: str) -> float:
    seconds = _scaled(value, _SECONDS)
    if seconds is None or seconds > 86_400:
        raise InputError(f"{what} is {value!r}, but it must be a time such as 20ms or 1.5s")
    return float(seconds)


def parse_rate(value: Number, what: str) -> float:
    """Bytes per second. Bits are `bit`, `bps` or `b/s`; bytes are `B/s`."""
    parts = _split(value)
    unit = re.fullmatch(
        r"(?i:([kmgt]i?)?)((?i:bits?(?:/s)?)|bps|b/s|B/s|Bps)", parts[1] if parts else ""
    )
    if parts is None or unit is None or parts[0] <= 0:
        raise InputError(
            f"{what} is {value!r}, but it must be a rate above 0 such as 100Mbit or 12.5MB/s"
        )
    rate = parts[0] * _PREFIXES[(unit[1] or "").lower()]
    return float(rate if unit[2] in ("B/s", "Bps") else rate / 8)


@dataclass(frozen=True)
class Rates:
    """Each client's link: in bytes per second, or as in the papers, in files for a unit of time."""

    values: tuple[Fraction, ...]
    in_bytes: bool

    def in_files(self, file_bytes: int | None) -> tuple[Fraction, ...]:
        """With units, they are then in files for a second."""
        if self.in_bytes and file_bytes is None:
            raise InputError(
                "rates with a unit need the size of the files: give that too, or write them as "
                "bare numbers such as 1,2,4"
            )
        return tuple(
            rate / (max(file_bytes or 1, 1) if self.in_bytes else 1) for rate in self.values
        )


def parse_rates(rates: str | Iterable[Number], what: str) -> Rates:
    """A list, or one text with commas."""
    expected = 'a list such as [1, 2, 4] or ["20Mbit", "50Mbit"], with one for each client'
    written = rates.split(",") if isinstance(rates, str) else ordered(rates, what, expected)
    require_within(len(written), MAX_CLIENTS, "clients")
    values, units = [], set()
    for number, value in enumerate(written, 1):
        parts = _split(value)
        if parts is not None and parts[1]:
            values.append(parse_fraction(parse_rate(value, f"rate {number}"), what))
        elif parts is None or parts[0] <= 0:
            raise InputError(
                f"rate {number} is {str(value)[:80]!r}, but it must be above 0: a bare number "
                "such as 2, in files for a unit of time, or a rate such as 20Mbit"
            )
        else:
            values.append(parts[0])
        units.add(bool(parts[1]))
    if len(units) != 1:
        problem = "mixes rates with and without a unit" if units else "is empty"
        raise InputError(f"{what} {problem}: write it as 1,2,4 or as 20Mbit,50Mbit")
    if max(values) > _WIDEST_RATES * min(values):
        raise InputError(
            f"in {what}, the fastest may be at most {_WIDEST_RATES:,} times the slowest"
        )
    return Rates(tuple(values), units.pop())


def format_bytes(count: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if count < 1024:
            return f"{count:.0f} B" if unit == "B" else f"{count:.2f} {unit}"
        count /= 1024
    return f"{count:.2f} TiB"


def format_rate(bytes_per_second: float) -> str:
    bits = 8 * bytes_per_second
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if bits >= scale:
            return f"{bits / scale:.4g} {prefix}bit/s"
    return f"{bits:.4g} bit/s"


@dataclass(frozen=True)
class CacheSize:
    """A cache as its owner states it, before the library is known."""

    amount: Fraction
    unit: Literal["share", "files", "bytes"]

    def share(self, files: int, library_bytes: int | None) -> Fraction:
        """The part of the library that fits, at most all of it."""
        return min(Fraction(1), self.libraries(files, library_bytes))

    def libraries(self, files: int, library_bytes: int | None) -> Fraction:
        """How many times the library fits. A file is one of mean size."""
        if self.unit == "share":
            return self.amount
        whole = files if self.unit == "files" else library_bytes
        if whole is None:
            raise InputError(
                f"a cache of {format_bytes(float(self.amount))} needs the size of the files: "
                "give that too, or write the cache as a share such as 0.25"
            )
        return self.amount / max(whole, 1)

    def budget(self, files: int, library_bytes: int) -> int:
        """The most bytes of file data that this cache may hold."""
        if self.unit == "bytes":
            return int(self.amount)
        return int(self.share(files, library_bytes) * library_bytes)


def parse_cache(value: Number, what: str = "the cache") -> CacheSize:
    parts = _split(value)
    unit = parts[1].lower() if parts else ""
    if parts is None or unit not in ("", "%", "file", "files", *_BYTES):
        raise InputError(
            f"{what} is {value!r}, but a cache size is like 0.25, 1/4, 25%, 1.5files or 64MiB"
        )
    amount, shown = parts[0], str(value).strip()
    if amount < 0:
        raise InputError(f"{what} is {shown}, but a cache cannot be smaller than 0")
    if unit in _BYTES:
        return CacheSize(Fraction(int(amount * _BYTES[unit])), "bytes")
    if unit.startswith("file"):
        return CacheSize(amount, "files")
    if unit == "%":
        if amount > 100:
            raise InputError(f"{what} is {shown}, but a share lies between 0% and 100%")
        return CacheSize(amount / 100, "share")
    if amount > 1:
        raise InputError(
            f"{what} is {shown}, but a share lies between 0 and 1; "
            f"for {shown} percent write {shown}%, and for the room of {shown} files "
            f"write {shown}files"
        )
    return CacheSize(amount, "share")


def parse_budget(value: Number, what: str) -> CacheSize:
    """What all caches hold together. Unlike one cache, that may be more than the library."""
    parts = _split(value)
    if parts is not None and parts[0] >= 0 and parts[1] in ("", "%"):
        return CacheSize(parts[0] / (100 if parts[1] else 1), "share")
    try:
        return parse_cache(value, what)
    except InputError:
        raise InputError(
            f"{what} is {str(value)[:80]!r}, but it must be the sum of the caches, such as 1.5, "
            "150%, 6files or 2GiB"
        ) from None


def parse_shares(
    caches: str | Iterable[Number], files: int, library_bytes: int | None = None
) -> tuple[Fraction, ...]:
    """Each client's share of a known library. `caches` is a list, or one text with commas."""
    shares = []
    for number, value in enumerate(caches.split(",") if isinstance(caches, str) else caches, 1):
        size = parse_cache(value, f"cache {number}")
        if size.unit == "files" and size.amount > files:
            raise InputError(
                f"cache {number} is {str(value).strip()}, but the library has only {files} files"
            )
        shares.append(size.share(files, library_bytes))
    return tuple(shares)
