"""The systems that a sweep visits: a scenario, changed by one value from each axis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import cycle, islice, product
from math import prod
from typing import Literal

from codedcast.demand.model import Catalogue, Round
from codedcast.errors import InputError
from codedcast.filesystem.unix import require_unix
from codedcast.limits import require_within
from codedcast.scenario.demands import check_demand, scenario_rounds
from codedcast.scenario.model import Axis, Scenario, numbered_clients, with_caches, with_clients
from codedcast.scheme.cost import check_rates
from codedcast.scheme.linear import AnyScheme
from codedcast.values.option_names import named
from codedcast.values.units import CacheSize, parse_shares
from codedcast_lab.emulation.setup import check_channel
from codedcast_lab.instance import Instance, sized_catalogue, system_of, usual_files
from codedcast_lab.sweeps.schemes import Swept

MAX_POINTS = 10_000
DEFAULT_CACHES = "1/8,1/4,1/2"
DEFAULT_FILE_SIZE = 1 << 20
# Powers of α soon have hundreds of digits. No library has enough bytes to notice this rounding.
_FINEST_SHARE = 10**15
_BUDGETS: dict[str, Literal["share", "files", "bytes"]] = {
    "budget": "share",
    "budget-files": "files",
    "budget-bytes": "bytes",
}
_NEED_A_SIZE = {"link-rate", "cache-bytes", "zipf", "per-round", "viewers"}


@dataclass(frozen=True)
class Point(Instance):
    values: Mapping[str, Fraction]

    @property
    def for_demand(self) -> bool:
        """All schemes at a point are judged alike, whatever they were made for."""
        return self.weights is not None or "per-round" in self.values or self.per_round > 1

    def rounds(self) -> tuple[list[Round], list[str]]:
        assert self.catalogue is not None
        return scenario_rounds(self.scenario, self.catalogue)


@dataclass(frozen=True)
class SweepGrid:
    base: Scenario
    axes: tuple[Axis, ...]
    schemes: Mapping[str, Swept]
    measure: bool
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return prod(len(axis.values) for axis in self.axes) * len(self.schemes)

    @property
    def varied(self) -> tuple[Axis, ...]:
        """An axis with one value only sets that quantity."""
        return tuple(axis for axis in self.axes if len(axis.values) > 1) or self.axes[:1]

    def points(self) -> Iterator[Point]:
        files_of = lru_cache(maxsize=16)(sized_catalogue)
        for chosen in product(*(axis.values for axis in self.axes)):
            values = {axis.name: value for axis, value in zip(self.axes, chosen, strict=True)}
            scenario = _scenario_at(self.base, values)
            # Without what has no bearing on the files, many points find them read already.
            files = files_of(
                replace(scenario, link_rate=None, per_round=None, viewers=None, loss=0, budget=None)
            )
            yield _point_at(scenario, values, files)


def make_grid(base: Scenario, schemes: Mapping[str, Swept], measure: bool) -> SweepGrid:
    """Fill in the defaults, and refuse now whatever would fail at some later point."""
    axes = base.sweep.vary
    values = {axis.name: axis.values for axis in axes}
    _check_axes(base, measure)
    if measure:
        require_unix("a sweep that measures")
    own = next((each for each in schemes.values() if isinstance(each, AnyScheme)), None)
    base = with_clients(_scenario_at(base, {n: v[0] for n, v in values.items() if n in _BUDGETS}))
    base = replace(
        base,
        clients=base.clients or numbered_clients(own.caches if own else _default_caches(base)),
        scheme_file=None,
        pda=None,
    )
    if base.library is None and base.catalogue is None:
        clients = int(max(values.get("clients", [len(base.clients)])))
        in_bytes = base.rates.in_bytes if base.rates else False
        in_bytes |= base.budget is not None and base.budget.unit == "bytes"
        stated = in_bytes or base.link_rate or base.popularity or base.per_round
        needs_size = measure or stated or _NEED_A_SIZE & set(values)
        base = replace(
            base,
            files=base.files or usual_files(clients, own),
            file_size=base.file_size or (DEFAULT_FILE_SIZE if needs_size else None),
        )
    grid, notes = SweepGrid(base, axes, schemes, measure), dict.fromkeys(base.notes)
    require_within(grid.size, MAX_POINTS, "results in one sweep")
    for point in grid.points():
        check_channel(point.scenario)
        check_demand(replace(point.scenario, scheme="scatter"), point.catalogue)
        notes |= dict.fromkeys(point.notes)
        notes |= dict.fromkeys(point.rounds()[1] if measure else ())
    if base.channel == "multicast" and not measure:
        notes[f"the channel and its loss change no plan: they count with {named('measure')}"] = None
    return replace(grid, notes=tuple(notes))


def _default_caches(base: Scenario) -> str:
    return DEFAULT_CACHES if base.budget is None else "1,1,1"


def _check_axes(base: Scenario, measure: bool) -> None:
    axes = base.sweep.vary
    names = [axis.name.removesuffix("-files").removesuffix("-bytes") for axis in axes]
    if not axes:
        raise InputError(f"nothing is varied: give {named('vary')}, such as 'cache=0:1:0.1'")
    if (base.viewers or "viewers" in names) and (base.per_round or "per-round" in names):
        raise InputError("viewers stand in place of files for a round: sweep with one of them")
    if "loss" in names and not measure:
        switch = "measure=True" if named("measure") == "measure" else named("measure")
        raise InputError(
            f"loss changes no plan, so it can be varied only in real runs: add {switch}"
        )
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is varied twice: list all its values once, as {name}=A,B,C")
        if (base.library or base.catalogue) and name in ("files", "file-size"):
            where = "a library of real files" if base.library else "a catalogue"
            raise InputError(
                f"{name} cannot vary in {where}: give {named('files')} for generated ones"
            )
    if len(many := [axis.name for axis in axes if len(axis.values) > 1]) > 2:
        raise InputError(
            f"a sweep varies one or two quantities, not {', '.join(many)}: "
            "give the others a single value"
        )


def _scenario_at(base: Scenario, values: Mapping[str, Fraction]) -> Scenario:
    for name in _BUDGETS.keys() & values.keys():
        base = replace(base, budget=CacheSize(values[name], _BUDGETS[name]))
    if "clients" in values and base.rates is not None:
        repeated = tuple(islice(cycle(base.rates.values), int(values["clients"])))
        base = replace(base, rates=replace(base.rates, values=repeated))
    if "zipf" in values:
        # The rounds are then drawn by the weights that the plan is made for.
        demands = replace(base.demands, pattern=None)
        base = replace(base, popularity=f"zipf:{float(values['zipf'])}", demands=demands)
    return replace(
        base,
        files=int(values["files"]) if "files" in values else base.files,
        file_size=int(values["file-size"]) if "file-size" in values else base.file_size,
        per_round=int(values["per-round"]) if "per-round" in values else base.per_round,
        viewers=float(values["viewers"]) if "viewers" in values else base.viewers,
        link_rate=float(values["link-rate"]) if "link-rate" in values else base.link_rate,
        loss=float(values.get("loss", base.loss)),
    )


def _point_at(
    scenario: Scenario, values: Mapping[str, Fraction], catalogue: Catalogue | None
) -> Point:
    files = len(catalogue.names) if catalogue else scenario.files or 0
    library_bytes = sum(catalogue.sizes) if catalogue else None
    written = parse_shares(scenario.caches, files, library_bytes)
    shares = _reshape(written, _largest_share(values, files, library_bytes), values)
    if shares != written:
        scenario = replace(scenario, clients=with_caches(scenario.clients, shares))
    if scenario.rates is not None:
        check_rates(scenario.rates.values, len(shares))
    return Point(scenario, catalogue, system_of(scenario, catalogue), values)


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
