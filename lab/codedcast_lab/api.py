"""The public functions. Their keywords are the command line's flags."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from codedcast.errors import InputError
from codedcast.events import Progress
from codedcast.filesystem.folders import keep_out_of_library
from codedcast.scenario.axes import parse_axis
from codedcast.scenario.model import Axis
from codedcast.scheme.linear import AnyScheme
from codedcast.values.arguments import ordered, refusal, require, whole
from codedcast.values.option_names import named
from codedcast.values.settings import parse_path
from codedcast.values.units import Number, parse_fraction
from codedcast_lab.emulation import Emulation
from codedcast_lab.notebook import progress_line
from codedcast_lab.options import AnyPath, resolve_scenario
from codedcast_lab.own_schemes import SchemeMaker, check_own
from codedcast_lab.results import Run, Sweep
from codedcast_lab.running import prepare_run, write_targets
from codedcast_lab.testbed import Testbed

GivenScheme = str | AnyPath | AnyScheme | SchemeMaker

__all__ = ["Run", "Sweep", "Testbed", "run", "start", "sweep"]


def run(
    scenario: AnyPath | None = None,
    *,
    scheme: GivenScheme | None = None,
    out: AnyPath | None = None,
    report: AnyPath | None = None,
    csv: AnyPath | None = None,
    port: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Run:
    """Start a server and its clients, deliver real files, and end every process again.

    `scheme` is a name, a scheme, a scheme file's `Path`, or a function of the caches and the
    number of files that returns a scheme. `progress` is called with a line of text at a time.
    """
    targets = {"report": _path(report, "report"), "csv": _path(csv, "csv")}
    given = _given(scenario, scheme, options)
    setup = prepare_run(given, _path(out, "out"), targets)
    with Emulation(setup, _port(port)) as emulation, progress_line(progress) as say:
        emulation.start(say)
        result = emulation.play(say)
        keywords = ", ".join(f"{name}={value!r}" for name, value in given.items())
        call = f"codedcast_lab.run({keywords})"
        result["notes"] += write_targets(emulation, result, given, targets, call)
    return Run(result)


def start(
    scenario: AnyPath | None = None,
    *,
    scheme: GivenScheme | None = None,
    out: AnyPath | None = None,
    port: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Testbed:
    """Start a system as `run` does, fill its caches, and keep it up. Use it in a `with`."""
    setup = prepare_run(_given(scenario, scheme, options), _path(out, "out"), {})
    return Testbed(Emulation(setup, _port(port), open_to_browser=True), progress)


def sweep(
    scenario: AnyPath | None = None,
    *,
    vary: Mapping[str, Number | Iterable[Number]] | str | Iterable[str] | None = None,
    schemes: Mapping[str, GivenScheme] | str | Iterable[GivenScheme] | None = None,
    measure: bool = False,
    out: AnyPath | None = None,
    restart: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Sweep:
    """Vary one or two quantities across schemes, by calculation or also with real deliveries.

    `vary` gives each quantity's values, as a list or as "FROM:TO:STEP". `schemes` is a list of
    what `run` takes as its `scheme`, or a dict that labels them. Only with `out` is anything
    written, and the same call then continues a sweep that was interrupted.
    """
    # A run would wait for the planners and numpy, and a sweep without `out` for matplotlib.
    from codedcast_lab.sweeps.points import make_grid
    from codedcast_lab.sweeps.runner import run_sweep
    from codedcast_lab.sweeps.schemes import swept_schemes

    base, folder = resolve_scenario(scenario, **options), _path(out, "out")
    base = replace(base, sweep=replace(base.sweep, vary=_axes(vary) or base.sweep.vary))
    add_own = any(options.get(name) is not None for name in ("scheme_file", "pda"))
    grid = make_grid(base, swept_schemes(base, schemes, add_own), bool(measure))
    keep_out_of_library(folder, named("out"), base.library)
    with progress_line(progress) as say:
        result = Sweep(run_sweep(grid, folder, bool(restart), say), grid.varied, grid.notes)
        if folder is not None:
            from codedcast_lab.plots import style

            say("drawing the plot")
            style.save(result.plot, folder / "sweep")
    return result


def _given(scenario: object, scheme: object, options: Mapping[str, object]) -> dict[str, Any]:
    given = {"scenario": _path(scenario, "scenario"), **options}
    if isinstance(scheme, os.PathLike) and given.get("scheme_file") is None:
        given["scheme_file"] = scheme
    elif scheme is not None:
        given["scheme"] = scheme if isinstance(scheme, str) else check_own(scheme, "scheme")
    return {name: value for name, value in given.items() if value is not None}


def _path(value: object, option: str) -> Path | None:
    return None if value is None else parse_path(value, option)


def _port(port: int) -> int:
    if not 0 <= whole(port, "port") <= 65535:
        raise refusal(port, "port", "a number from 0 to 65535")
    return int(port)


def _axes(vary: object) -> tuple[Axis, ...]:
    if isinstance(vary, Mapping):
        vary = [f"{name}={_values(name, values)}" for name, values in vary.items()]
    expected = 'a dict such as {"cache": [0.2, 0.4]}'
    listed = [vary] if isinstance(vary, str) else [] if vary is None else vary
    texts = ordered(listed, "vary", expected)
    return tuple(parse_axis(require(text, str, "vary", expected)) for text in texts)


def _values(name: str, values: object) -> str:
    """The float 1 / 3 means a third, as it does everywhere."""
    many = isinstance(values, Iterable) and not isinstance(values, str)
    listed = ordered(values, f"vary[{name!r}]", "a list of values") if many else [values]
    if not listed:
        raise InputError(f"vary[{name!r}] is empty, but it needs a value")
    return ",".join(
        str(parse_fraction(float(value), name) if isinstance(value, float) else value)
        for value in listed
    )
