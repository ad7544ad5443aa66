"""The systems that a sweep visits: a scenario, changed by one value from each axis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import cycle, islice, product
from math import prod

from codedcast.constructions.registry import check_scheme_name
from codedcast.errors import InputError
from codedcast.filesystem.library import Listing, generated_names
from codedcast.limits import require_within
from codedcast.scenario.demands import draw_rounds
from codedcast.scenario.model import Axis, Round, Scenario, numbered_clients, with_caches
from codedcast.scheme.system import System
from codedcast.values.units import CacheSize, parse_shares

MAX_POINTS = 10_000
DEFAULT_CACHES = "1/8,1/4,1/2"
DEFAULT_SCHEMES = ("auto", "uncoded", "local")
DEFAULT_FILE_SIZE = 1 << 20
# Powers of α soon have hundreds of digits. No library has enough bytes to notice this rounding.
_FINEST_SHARE = 10**15


@dataclass(frozen=True)
class Point:
    values: Mapping[str, Fraction]
    scenario: Scenario
    system: System
    listing: Listing | None
    """None where the files have no size: the plan is then for files too large for rounding."""

    def rounds(self) -> list[Round]:
        assert self.listing is not None
        return draw_rounds(self.scenario, self.listing.names, self.listing.sizes)


@dataclass(frozen=True)
class Grid:
    base: Scenario
    axes: tuple[Axis, ...]
    schemes: tuple[str, ...]
    measure: bool
    library: Listing | None

    @property
    def size(self) -> int:
        return prod(len(axis.values) for axis in self.axes) * len(self.schemes)

    @property
    def varied(self) -> tuple[Axis, ...]:
        """An axis with one value only sets that quantity."""
        return tuple(axis for axis in self.axes if len(axis.values) > 1) or self.axes[:1]

    def points(self) -> Iterator[Point]:
        for values in product(*(axis.values for axis in self.axes)):
            yield _point_at(
                self.base,
                {axis.name: value for axis, value in zip(self.axes, values, strict=True)},
                self.library,
            )


def make_grid(base: Scenario, measure: bool, library: Listing | None) -> Grid:
    """Fill in the defaults, and refuse now whatever would fail at some later point."""
    axes = base.sweep.vary
    values = {axis.name: axis.values for axis in axes}
    _check_axes(axes, library)
    if base.scheme_file is not None and not base.sweep.schemes:
        raise InputError("a scheme file fits one system, so it cannot be swept: give --schemes")
    named = () if base.scheme == "auto" else (base.scheme,)
    schemes = tuple(dict.fromkeys(base.sweep.schemes or named or DEFAULT_SCHEMES))
    base = replace(base, clients=base.clients or numbered_clients(DEFAULT_CACHES), scheme_file=None)
    if library is None:
        clients = int(max(values.get("clients", [len(base.clients)])))
        needs_size = measure or base.link_rate or {"link-rate", "cache-bytes"} & set(values)
        base = replace(
            base,
            files=base.files or max(4, clients + 1),
            file_size=base.file_size or (DEFAULT_FILE_SIZE if needs_size else None),
        )
    grid = Grid(base, axes, tuple(map(check_scheme_name, schemes)), measure, library)
    require_within(grid.size, MAX_POINTS, "results in one sweep")
    for point in grid.points():
        if measure:
            point.rounds()
    return grid


def _check_axes(axes: tuple[Axis, ...], library: Listing | None) -> None:
    names = ["cache" if axis.name.startswith("cache") else axis.name for axis in axes]
    if not axes:
        raise InputError("nothing is varied: add an option such as --vary cache=0:1:0.1")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is varied twice: list all its values once, as {name}=A,B,C")
        if library is not None and name in ("files", "file-size"):
            raise InputError(
                f"{name} cannot vary in a library of real files: give --files N for generated ones"
            )
    if len(many := [axis.name for axis in axes if len(axis.values) > 1]) > 2:
        raise InputError(
            f"a sweep varies one or two quantities, not {', '.join(many)}: "
            "give the others a single value"
        )


def _point_at(base: Scenario, values: Mapping[str, Fraction], library: Listing | None) -> Point:
    scenario = replace(
        base,
        files=int(values["files"]) if "files" in values else base.files,
        file_size=int(values["file-size"]) if "file-size" in values else base.file_size,
        link_rate=float(values["link-rate"]) if "link-rate" in values else base.link_rate,
    )
    listing, files = library, len(library.names) if library else scenario.files or 0
    if listing is None and scenario.file_size is not None:
        listing = Listing(generated_names(files), (scenario.file_size,) * files)
    library_bytes = sum(listing.sizes) if listing else None
    written = parse_shares(base.caches, files, library_bytes)
    shares = _reshape(written, _largest_share(values, files, library_bytes), values)
    if shares != written:
        scenario = replace(scenario, clients=with_caches(base.clients, shares))
    system = System.for_library(shares, listing.sizes) if listing else System.of(shares, files)
    return Point(values, scenario, system, listing)


def _largest_share(
    values: Mapping[str, Fraction], files: int, library_bytes: int | None
) -> Fraction | None:
    if "cache-files" in values:
        if values["cache-files"] > files:
            raise InputError(
                f"cache is {float(values['cache-files']):g}files, "
                f"but the library has only {files} files"
            )
        return values["cache-files"] / files
    if "cache-bytes" in values:
        return CacheSize(values["cache-bytes"], "bytes").share(files, library_bytes)
    return values.get("cache")


def _reshape(
    shares: tuple[Fraction, ...], target: Fraction | None, values: Mapping[str, Fraction]
) -> tuple[Fraction, ...]:
    """`clients` repeats the list, a target scales it, and `alpha` makes it a geometric series."""
    count = int(values.get("clients", len(shares)))
    if "alpha" in values:
        top = max(shares) if target is None else target
        return tuple(_rounded(top * values["alpha"] ** k) for k in reversed(range(count)))
    shares = tuple(islice(cycle(shares), count))
    if target is None or target == (largest := max(shares)):
        return shares
    return tuple(_rounded(target * share / largest) if largest else target for share in shares)


def _rounded(share: Fraction) -> Fraction:
    if share.denominator <= _FINEST_SHARE:
        return share
    return Fraction(int(share * _FINEST_SHARE), _FINEST_SHARE)
