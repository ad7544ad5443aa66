"""A plan as text: the answer first, and the conclusions last, where they stay in sight."""

import sys
import textwrap
from collections.abc import Iterable, Iterator
from fractions import Fraction

from rich.table import Table

from codedcast.bounds import Bound
from codedcast.constructions.registry import SCHEMES
from codedcast.planning.mean_load import MeanLoad
from codedcast.planning.planner import better_linear
from codedcast.planning.rates import SAME_TIME
from codedcast.values.names import counted, printable
from codedcast.values.units import format_bytes, format_rate
from codedcast_cli import output
from codedcast_cli.tables.costs import (
    caches_table,
    cost_statements,
    costs_table,
    viewing_statements,
    viewing_table,
)
from codedcast_cli.tables.scheme import decimal, exact, legend, scheme_tables, shortened_table
from codedcast_lab.plans.model import Comparison, PlanReport

_LABEL_WIDTH = 9
_WIDEST_TEXT = 100
# Loads closer than this part differ only by the rounding of a solver's sizes.
_SAME = 1e-8


def show_answer(plan: PlanReport) -> None:
    """What is known of the asked scheme before the others have been worked out."""
    console = output.console()
    if plan.for_demand:
        console.print(caches_table(plan))
    elif plan.scheme is not None:
        sketch = plan.scheme.sketch()
        for table in scheme_tables(sketch, plan.clients):
            console.print(table)
        _say(("" if place else "Key", text) for place, text in enumerate(legend(sketch)))
        print()
    _say(_answer(plan))
    sys.stdout.flush()


def show_conclusions(plan: PlanReport) -> None:
    if plan.comparison is not None:
        print()
        output.console().print(_side_by_side(plan.comparison))
        _say(_compared(plan, plan.comparison))
    if mean := plan.mean_load:
        _say([("Mean", _mean(mean))])
    if plan.costs is not None:
        print()
        output.console().print(costs_table(plan))
        _say(cost_statements(plan))
    if plan.viewing is not None:
        print()
        output.console().print(viewing_table(plan.viewing))
        _say(viewing_statements(plan, plan.viewing))
    _say(("Note", note) for note in plan.notes)
    if plan.scheme is not None and plan.scheme.rates:
        print()
        if plan.links is not None:
            output.console().print(_links_table(plan))
        _say(_time_statements(plan))


def _say(statements: Iterable[tuple[str, str]]) -> None:
    console = output.console()
    # Into a pipe a statement stays on one line, so that it can be searched for.
    width = min(console.width, _WIDEST_TEXT) if console.is_terminal else None
    for label, text in statements:
        line = label.ljust(_LABEL_WIDTH) + printable(text)
        print(textwrap.fill(line, width, subsequent_indent=" " * _LABEL_WIDTH) if width else line)


def _side_by_side(comparison: Comparison) -> Table:
    table = output.table("Scheme", ">Load", "Construction", title="Every scheme")
    for entry in comparison.entries.values():
        if entry.load is None:
            table.add_row(entry.name, "-", entry.obstacle)
        elif entry.obstacle:
            table.add_row(entry.name, decimal(entry.load), f"cannot be run: {entry.obstacle}")
        else:
            table.add_row(entry.name, decimal(entry.load), entry.construction)
    return table


def _answer(plan: PlanReport) -> Iterator[tuple[str, str]]:
    yield "System", _system(plan)
    yield "Scheme", _scheme(plan)
    if plan.load is not None and not plan.for_demand:
        yield "Load", _files(plan.load)
        if (length := plan.broadcast_bytes) is not None:
            yield "Bytes", _bytes(plan, length)


def _compared(plan: PlanReport, comparison: Comparison) -> Iterator[tuple[str, str]]:
    load = plan.load
    assert load is not None
    yield "Load", _beside_uncoded(load, comparison.uncoded_load, plan.has_parities)
    # On a tie the lower rank is the scheme whose construction the others only find again.
    rivals = [
        (entry.load, rank, name)
        for name, entry in comparison.entries.items()
        if (rank := SCHEMES[name].rank) and entry.load is not None and not entry.obstacle
    ]
    if plan.for_bytes and (lowest := min(rivals))[0] < load * (1 - _SAME):
        yield "Rounding", f"{lowest[2]} has a lower load, but loses more to rounding"
    if better := better_linear(plan.body, load):
        name, other = better
        saving = _percent(float(1 - other / load))
        yield "Better", f"--scheme {name} would send {_files(other)}, {saving} less"
    yield "Bound", _bound(comparison.bound, load)
    if plan.region == "wedge" and plan.formula_load is not None:
        yield "Wedge", _wedge(comparison, plan.formula_load)


def _system(plan: PlanReport) -> str:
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
        text += f" of {format_bytes(smallest)} to {format_bytes(plan.largest_file)}"
        if not plan.for_demand:
            text += (
                f", which count as N = {float(plan.body.effective_files):,.2f} in a holding's cost"
            )
    empty = system.sizes.count(0)
    return f"{text}, and {counted(empty, 'empty file')}" if empty else text


def _scheme(plan: PlanReport) -> str:
    title = f"{plan.name} ({plan.construction})" if plan.construction else plan.name
    if plan.scheme is None:
        return f"{title} cannot be run, as {plan.obstacle}; its load comes from its formula"
    return title if plan.load is None else f"{title}: {plan.scheme.extent}"


def _beside_uncoded(load: Fraction, uncoded: Fraction, parities: bool) -> str:
    change = float(load / uncoded - 1) if uncoded else 0
    if not parities and change < -_SAME:
        return (
            f"{_files(load)}, itself with uncoded placement; the lowest such load that "
            f"codedcast's planners can run is {_files(uncoded)}"
        )
    text = f"{_files(load)}, beside {_files(uncoded)} uncoded"
    if abs(change) < _SAME:
        return text
    return f"{text}: {_percent(abs(change))} {'more' if change > 0 else 'less'}"


def _mean(mean: MeanLoad) -> str:
    if not mean.sample:
        return f"{_files(mean.value)} if all demands are equally likely"
    return (
        f"{decimal(mean.value)} ± {decimal(mean.error)} if all demands are equally likely "
        f"(the standard error of {mean.sample:,} drawn demands)"
    )


def _bytes(plan: PlanReport, length: int) -> str:
    text = (
        f"a broadcast has at most {length:,} bytes, a load of {decimal(length / plan.largest_file)}"
    )
    if plan.body.effective_files == plan.body.files:
        return f"{text} with the pieces rounded"
    return f"{text}; the other loads count every asked file as the largest"


def _bound(bound: Bound, load: Fraction) -> str:
    text = f"no scheme beats {decimal(bound.value)} ({bound.method})"
    if bound.meets(load):
        return f"{text}, so this load is optimal"
    gap = bound.gap(load)
    return f"{text}; the gap is {decimal(gap)}, or {_percent(gap / float(load))} of the load"


def _wedge(comparison: Comparison, formula: Fraction) -> str:
    achieved = comparison.entries["coded"].load
    assert achieved is not None
    refuted = " The bound shows that no scheme reaches the formula." * (
        comparison.bound.gap(formula) < 0
    )
    return (
        f"The paper's formula gives {decimal(formula)} here, but the best load achieved is "
        f"{decimal(achieved)}. These caches lie in the wedge: each of the paper's constructions "
        "would need a piece of negative size or would overfill a cache."
    ) + refuted


def _links_table(plan: PlanReport) -> Table:
    links, scheme = plan.links, plan.scheme
    assert links is not None and scheme is not None
    library = sum(plan.system.sizes or ())

    def row(index: int) -> list[str]:
        rate, share = links.rates[index], scheme.caches[index]
        return [
            plan.clients[index],
            format_rate(float(rate * plan.largest_file))
            if links.in_seconds
            else f"{float(rate):g}",
            decimal(share),
            format_bytes(float(share * library)) if library else "",
            str(scheme.signal_rates.count(rate)),
        ]

    title = "Links" if links.budget is None else "Links, and the caches chosen for them"
    columns = ("Client", ">Rate", ">Cache", ">Bytes", ">Signals at its rate")
    return shortened_table(title, columns, range(scheme.clients), row, "")


def _time_statements(plan: PlanReport) -> Iterator[tuple[str, str]]:
    time = plan.scheme.delivery_time if plan.scheme else None
    if time is None:
        return
    in_seconds = plan.links and plan.links.in_seconds

    def shown(value: Fraction) -> str:
        return f"{decimal(value)} s" if in_seconds else _files(value)

    yield "Time", f"{shown(time)} for the worst demand"
    if plan.times is None:
        return
    for other, how in (
        (plan.times.uncoded, "with uncoded placement"),
        (plan.times.ignoring, "with the plan that ignores the rates"),
        (plan.times.equal_split, "with the budget split equally"),
    ):
        if other is not None and abs(other - time) <= other * SAME_TIME:
            yield "", f"the same {how}"
        elif other:
            change = f"{abs(float(time / other) - 1):.2%} {'less' if time < other else 'more'}"
            yield "", f"{shown(other)} {how}, so this takes {change}"


def _files(load: Fraction) -> str:
    fraction = exact(load)
    return f"{decimal(load)} ({fraction})" if "/" in fraction else decimal(load)


def _percent(part: float) -> str:
    return f"{part:.2%}" if part >= 1e-4 else "under 0.01%"
