"""A plan's caches, and what it sends to rounds or viewers beside what ordinary caches send."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.table import Table

from codedcast.demand.popular import budgets
from codedcast.scheme.scatter import WHOLE
from codedcast.values.names import counted, printable
from codedcast.values.units import format_bytes, format_rate
from codedcast_cli import output
from codedcast_cli.tables.scheme import shortened_table
from codedcast_lab.plans.model import PlanReport

if TYPE_CHECKING:
    from codedcast_lab.plans.forecasts import ViewerCosts

# Below this saving, a plain cache is the simpler choice.
_WORTH_CODING = 0.02


def caches_table(plan: PlanReport) -> Table:
    allocation, sizes = plan.allocation, plan.system.sizes
    assert allocation is not None and sizes is not None
    rooms, scatter = budgets(plan.system.caches, sizes), allocation.scatter
    grades = scatter.grades if scatter else b"\0"
    ends = grades.index(max(grades)), grades.index(min(grades))

    def row(client: int) -> tuple[str, ...]:
        start = plan.clients[client - 1], format_bytes(rooms[client - 1])
        if scatter:
            return (*start, *(f"{scatter.share(client - 1, file) / WHOLE:.0%}" for file in ends))
        head = allocation.head(client)
        return (*start, _amount(len(head), sum(sizes[file] for file in head)) if head else "")

    held = (">Of the most wanted file", ">Of the least") if scatter else (">Kept whole",)
    columns = ("Client", ">Cache", *held)
    return shortened_table("Caches", columns, range(1, len(rooms) + 1), row, advice="")


def costs_table(plan: PlanReport) -> Table:
    assert plan.costs is not None
    replay, means = plan.costs.replay, plan.costs.means
    if replay:
        what = f"the trace's {counted(replay.rounds, 'round')}"
    else:
        what = f"{counted(plan.costs.per_round, 'file')} a client, drawn by weight"
    rows = [("no cache", means.no_cache_bytes)]
    if replay:
        rows += [("LRU, from empty", replay.lru_bytes), ("LRU, warm", replay.warm_lru_bytes)]
    rows += [("popular", means.popular_bytes), ("codedcast", means.mean_bytes)]
    title = f"A round, for {what}"
    table = output.table("Cache", ">Mean bytes", ">", ">Beside popular", title=title)
    table.min_width = len(title)
    for name, mean in rows:
        ratio = f"{mean / means.popular_bytes:.2f}" if means.popular_bytes else "-"
        table.add_row(printable(name), f"{mean:,.0f}", format_bytes(mean), ratio)
    return table


def cost_statements(plan: PlanReport) -> Iterator[tuple[str, str]]:
    assert plan.costs is not None
    yield "Answer", _answer(plan)
    if plan.viewing is None:
        yield (
            "Assumes",
            (
                "that the requests of a round come in step; for people who ask when they like, "
                "give --viewers or a --trace with times"
            ),
        )


def viewing_table(viewing: ViewerCosts) -> Table:
    site, found = viewing.site, viewing.streaming
    if viewing.viewers is None:
        who = f"{counted(viewing.requests or 0, 'request')} of the trace at their times"
    else:
        who = f"{viewing.viewers:g} viewer{'s' * (viewing.viewers != 1)} at each client"
    title = f"{who}, reading {format_rate(site.bitrate)}"
    table = output.table("Cache", ">Mean rate", ">Peak rate", ">Beside popular", title=title)
    table.min_width = len(title)
    for name, sent, peak in (
        ("no cache", found.watched_bytes, None),
        ("popular", found.popular_link_bytes, found.popular_peak_rate),
        ("codedcast", found.link_bytes, found.peak_rate),
    ):
        ratio = f"{sent / found.popular_link_bytes:.2f}" if found.popular_link_bytes else "-"
        mean = format_rate(sent / found.seconds)
        table.add_row(name, mean, "" if peak is None else format_rate(peak), ratio)
    return table


def viewing_statements(plan: PlanReport, viewing: ViewerCosts) -> Iterator[tuple[str, str]]:
    found, limits = viewing.streaming, viewing.capacity
    yield "Spool", f"{format_bytes(viewing.site.spool)}, and popular has that much more disk"
    if plan.name == "popular":
        yield "Answer", _ordinary(plan)
    else:
        sent, popular = found.link_bytes, found.popular_link_bytes
        yield "Answer", _verdict(plan, "the link carries", sent, popular, "popular")
    if limits.pays_from:
        yield (
            "Pays",
            (
                f"from {limits.pays_from:g} viewers at each client on; with fewer, this placement "
                "sends more than popular"
            ),
        )
    if viewing.link_rate is not None:
        yield (
            "Carries",
            (
                f"{format_rate(viewing.link_rate)} carries the peak of {_carried(limits.carried)} "
                f"viewers at each client, and with popular of {_carried(limits.popular_carried)}"
            ),
        )


def _carried(viewers: float | None) -> str:
    return "over 10,000" if viewers is None else f"{viewers:g}"


def _amount(files: int, size: int) -> str:
    return f"{counted(files, 'file')}, {format_bytes(size)}"


def _answer(plan: PlanReport) -> str:
    assert plan.costs is not None
    replay, mean = plan.costs.replay, plan.costs.means.mean_bytes
    rival, best = "popular", plan.costs.means.popular_bytes
    if replay and (lru := min(replay.lru_bytes, replay.warm_lru_bytes)) < best:
        rival, best = "LRU", lru
    if plan.name == "popular" and plan.for_demand:
        lead = f"; on this trace LRU sends {1 - best / (mean or 1):.1%} less"
        return _ordinary(plan) + lead * (best < mean)
    return _verdict(plan, "a round has", mean, best, rival)


def _ordinary(plan: PlanReport) -> str:
    lead = "Coding does not pay here, so the" if plan.for_bytes else "The"
    return f"{lead} caches keep the most wanted files whole, as an ordinary cache does"


def _verdict(plan: PlanReport, subject: str, ours: float, theirs: float, rival: str) -> str:
    if not theirs:
        return f"Coding does not pay here: {rival} sends nothing"
    saving = 1 - ours / theirs
    text = (
        f"{subject} {abs(saving):.1%} {'fewer' if saving > 0 else 'more'} bytes than with {rival}"
    )
    if saving >= _WORTH_CODING:
        return f"Coding pays here: {text}"
    if saving > 0:
        return f"Coding hardly pays here: {text}"
    return f"Coding does not pay {'here' if plan.for_demand else 'with this scheme'}: {text}"
