"""How each quantity of a sweep is named and shown."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from codedcast.values.units import format_bytes

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Quantity:
    column: str
    label: str
    short: str
    show: Callable[[float], str] = "{:.6g}".format


def _size(count: float) -> str:
    number, unit = format_bytes(count).split()
    return f"{float(number):g} {unit}"


def _rate(bytes_per_second: float) -> str:
    bits = 8 * bytes_per_second
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if bits >= scale:
            return f"{bits / scale:.4g} {prefix}bit/s"
    return f"{bits:.4g} bit/s"


QUANTITIES = {
    "cache": Quantity("cache", "largest cache (share of the library)", "largest cache"),
    "cache-files": Quantity("cache_files", "largest cache (files)", "largest cache in files"),
    "cache-bytes": Quantity("cache_bytes", "largest cache", "largest cache", _size),
    "alpha": Quantity("alpha", "α (each cache over the next larger one)", "α"),
    "files": Quantity("files", "files in the library, N", "N"),
    "clients": Quantity("clients", "clients, K", "K"),
    "file-size": Quantity("file_bytes", "file size", "file size", _size),
    "link-rate": Quantity("link_bytes_per_second", "link rate", "link", _rate),
}


def shown_unit(varied: Sequence[str], rows: Sequence[Row]) -> str:
    """The link rate leaves the load as it is, and the file size nearly so: they change the time."""
    limited = rows[0][QUANTITIES["link-rate"].column] is not None
    return "seconds" if limited and {"link-rate", "file-size"} & set(varied) else "load"


def planned(row: Row, unit: str) -> float | None:
    """Where the file size varies, the rounding to whole bytes is what there is to see."""
    rounded: float | None = row["rounded_load"] if unit == "load" else None
    return row[f"planned_{unit}"] if rounded is None else rounded
