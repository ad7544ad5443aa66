"""A plan as text. The conclusions come last, where a terminal leaves them in sight."""

import textwrap
from collections.abc import Iterable, Iterator
from fractions import Fraction

from rich.table import Table

from codedcast.values.names import printable
from codedcast.values.units import format_bytes
from codedcast_cli import output
from codedcast_cli.tables.scheme import LEGEND, counted, decimal, exact, scheme_tables
from codedcast_lab.plans.comparison import Plan

_LABEL_WIDTH = 9
_WIDEST_TEXT = 100


def show_plan(plan: Plan) -> None:
    console = output.console()
    # Into a pipe a statement stays on one line, so that it can be searched for.
    width = min(console.width, _WIDEST_TEXT) if console.is_terminal else None
    if plan.scheme is not None:
        for table in scheme_tables(plan.scheme, plan.clients):
            console.print(table)
        _say(zip(("Key", ""), LEGEND, strict=True), width)
        print()
    console.print(_side_by_side(plan))
    _say(_conclusions(plan), width)


def _say(statements: Iterable[tuple[str, str]], width: int | None) -> None:
    for label, text in statements:
        line = label.ljust(_LABEL_WIDTH) + printable(text)
        print(textwrap.fill(line, width, subsequent_indent=" " * _LABEL_WIDTH) if width else line)


def _side_by_side(plan: Plan) -> Table:
    table = output.table("Scheme", ">Load", "Construction", title="Every scheme")
    for entry in plan.entries.values():
        if entry.load is None:
            table.add_row(entry.name, "-", entry.obstacle)
        elif entry.obstacle:
            table.add_row(entry.name, decimal(entry.load), f"cannot be run: {entry.obstacle}")
        else:
            table.add_row(entry.name, decimal(entry.load), entry.construction)
    return table


def _conclusions(plan: Plan) -> Iterator[tuple[str, str]]:
    yield "System", _system(plan)
    yield "Scheme", _scheme(plan)
    yield "Load", _load(plan)
    if (length := plan.broadcast_bytes) is not None:
        yield "Bytes", _bytes(plan, length)
    yield "Bound", _bound(plan)
    if plan.region == "wedge" and plan.formula_load is not None:
        yield "Wedge", _wedge(plan, plan.formula_load)
    for note in plan.notes:
        yield "Note", note


def _system(plan: Plan) -> str:
    system = plan.system
    text = f"{counted(system.clients, 'client')}, {counted(system.files, 'file')}"
    if system.sizes is None:
        return text
    if not plan.largest_file:
        return f"{counted(system.clients, 'client')}, {counted(len(system.sizes), 'empty file')}"
    smallest = min(size for size in system.sizes if size)
    if smallest == plan.largest_file:
        text += f" of {format_bytes(smallest)}"
    else:
        text += (
            f" of {format_bytes(smallest)} to {format_bytes(plan.largest_file)}, "
            f"which count as N = {float(system.effective_files):,.2f} in a holding's cost"
        )
    empty = system.sizes.count(0)
    return f"{text}, and {counted(empty, 'empty file')}" if empty else text


def _scheme(plan: Plan) -> str:
    title = f"{plan.name} ({plan.construction})" if plan.construction else plan.name
    if plan.scheme is None:
        return f"{title} cannot be run, as {plan.obstacle}; its load comes from its formula"
    pieces, signals = len(plan.scheme.pieces), len(plan.scheme.signals)
    return f"{title}: {counted(pieces, 'piece')}, {counted(signals, 'signal')}"


def _load(plan: Plan) -> str:
    text = f"{_files(plan.load)}, beside {_files(plan.uncoded_load)} uncoded"
    change = float(plan.load / plan.uncoded_load - 1) if plan.uncoded_load else 0
    if abs(change) < 1e-8:
        return text
    return f"{text}: {_percent(abs(change))} {'more' if change > 0 else 'less'}"


def _bytes(plan: Plan, length: int) -> str:
    text = (
        f"a broadcast has at most {length:,} bytes, a load of {decimal(length / plan.largest_file)}"
    )
    if plan.system.effective_files == plan.system.files:
        text += " with the pieces rounded"
    else:
        text += "; the loads above count every asked file as the largest"
    runnable = [(e.load, e.name) for e in plan.entries.values() if e.load and not e.obstacle]
    if runnable and min(runnable)[0] < plan.load and plan.for_bytes:
        return f"{text}; {min(runnable)[1]} has a lower load, but loses more to rounding"
    return text


def _bound(plan: Plan) -> str:
    bound = plan.bound
    text = f"no scheme beats {decimal(bound.value)} ({bound.method})"
    if bound.meets(plan.load):
        return f"{text}, so this load is optimal"
    gap = bound.gap(plan.load)
    return f"{text}; the gap is {decimal(gap)}, or {_percent(gap / float(plan.load))} of the load"


def _wedge(plan: Plan, formula: Fraction) -> str:
    achieved = plan.entries["coded"].load
    assert achieved is not None
    return (
        f"The paper's formula gives {decimal(formula)} here, but the best load achieved is "
        f"{decimal(achieved)}. These caches lie in the wedge: each of the paper's constructions "
        "would need a piece of negative size or would overfill a cache. Whether any scheme "
        "reaches the formula here is an open question."
    )


def _files(load: Fraction) -> str:
    fraction = exact(load)
    return f"{decimal(load)} ({fraction})" if "/" in fraction else decimal(load)


def _percent(part: float) -> str:
    return f"{part:.2%}" if part >= 1e-4 else "under 0.01%"
