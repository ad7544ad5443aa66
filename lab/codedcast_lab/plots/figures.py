"""What `figures` draws. Each figure is a table, which is its CSV, and a drawing of that table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from codedcast.bounds import lower_bound
from codedcast.drafting.offer import silent
from codedcast.events import Progress
from codedcast.planning.links import Links
from codedcast.planning.planner import scheme_offer
from codedcast.scenario.model import Scenario, numbered_clients
from codedcast.scheme.system import System
from codedcast_lab.emulation import prepare
from codedcast_lab.plots import region_map, style
from codedcast_lab.spreadsheet import write_csv
from codedcast_lab.sweeps.evaluation import Result, with_measurement

Row = Mapping[str, Any]
Rows = Sequence[Row]

# The schemes that are really run, since each takes seconds: by α and the largest cache, by the
# number of files, and by a cache in files.
MEASURED_BY_CACHE = {
    (0.2, 0.4): ["coded", "uncoded"],
    (0.2, 0.7): ["coded"],
    (0.5, 0.3): ["coded", "uncoded"],
    (0.5, 0.8): ["coded"],
    (0.8, 0.2): ["coded"],
    (0.8, 0.6): ["coded"],
}
MEASURED_BY_FILES = {11: ["paper"], 20: ["paper", "uncoded"], 50: ["paper"]}
MEASURED_WITH_FEW = {Fraction(1, 4): ["tian-chen"], Fraction(2, 3): ["tian-chen"]}
_RATES = (2, 3, 8, 20)


def _loads(system: System, columns: Mapping[str, str], run: Sequence[str], say: Progress) -> Row:
    """`columns` names the schemes. Those in `run` also deliver the worst demand as real files."""

    def measured(scheme: str) -> float | None:
        say(
            f"delivering real files: {scheme}, K = {system.clients}, N = {system.files}, "
            f"largest cache {float(max(system.caches)):g}"
        )
        clients = numbered_clients(system.caches)
        setup = prepare(Scenario(clients, files=system.files, file_size=1 << 20, scheme=scheme))
        return with_measurement(Result(scheme), setup, silent).measured_load

    return {
        **{f"{c}_load": float(scheme_offer(system, name).load) for c, name in columns.items()},
        "lower_bound": lower_bound(system).value,
        **{f"measured_{c}_load": measured(n) if n in run else None for c, n in columns.items()},
    }


def _paper_row(
    clients: int,
    files: int,
    alpha: Fraction,
    largest: Fraction,
    coded: str,
    run: Sequence[str],
    say: Progress,
) -> Row:
    """For the caches m_k = α·m_{k+1}. The scheme `coded` stands for coded placement."""
    system = System.of([largest * alpha**k for k in reversed(range(clients))], files)
    place = {"clients": clients, "files": files, "alpha": float(alpha), "cache": float(largest)}
    return {**place, **_loads(system, {"coded": coded, "uncoded": "uncoded"}, run, say)}


def _draw_gain(panel: Axes, rows: Rows, x: str, **labels: str) -> None:
    """`labels` are for two columns: the rival's, and then ours."""
    (theirs, their_label), (ours, our_label) = labels.items()
    column = {key: [row[key] for row in rows] for key in rows[0]}
    panel.plot(column[x], column[theirs], label=their_label, **style.UNCODED)
    panel.plot(column[x], column[ours], label=our_label, **style.CODED)
    panel.fill_between(column[x], column[ours], column[theirs], label="gain", **style.GAIN)
    if "lower_bound" in column:
        panel.plot(column[x], column["lower_bound"], label="lower bound", **style.BOUND)
    for key, colour, label in (
        (f"measured_{ours}", style.BLUE, "measured in a real delivery"),
        (f"measured_{theirs}", style.VERMILION, "_"),
    ):
        if found := [(row[x], row[key]) for row in rows if row.get(key) is not None]:
            panel.plot(*zip(*found, strict=True), color=colour, label=label, **style.MEASURED)


_draw_placements = partial(
    _draw_gain, uncoded_load="best uncoded placement", coded_load="coded placement"
)


def by_cache(say: Progress, steps: int = 100) -> Iterator[Row]:
    """The paper's first figure: the load against the largest of three caches, for several α."""
    for alpha in Fraction(1, 5), Fraction(1, 2), Fraction(4, 5):
        for largest in (Fraction(step, steps) for step in range(steps + 1)):
            run = MEASURED_BY_CACHE.get((float(alpha), float(largest)), ())
            yield _paper_row(3, 4, alpha, largest, "coded", run, say)


def draw_by_cache(rows: Rows) -> Figure:
    figure, alphas = Figure(figsize=(11, 4.6)), sorted({row["alpha"] for row in rows})
    panels = figure.subplots(1, len(alphas), sharey=True)
    for alpha, panel in zip(alphas, panels, strict=True):
        own = [row for row in rows if row["alpha"] == alpha]
        _draw_placements(panel, own, "cache")
        points = ((row["cache"], row["coded_load"], row["uncoded_load"]) for row in own)
        cache, coded, uncoded = max(points, key=lambda point: 1 - point[1] / point[2])
        panel.annotate(
            f"up to {1 - coded / uncoded:.0%} less",
            (cache, (coded + uncoded) / 2),
            xytext=(30, 34),
            textcoords="offset points",
            color=style.BLUE,
            arrowprops={"arrowstyle": "-", "color": style.BLUE, "shrinkB": 0, "relpos": (0, 0)},
        )
        title = f"α = {alpha:g}  (caches {alpha**2:g} : {alpha:g} : 1)"
        panel.set(title=title, xlim=(0, 1), ylim=(0, 3.05))
    panels[0].set_ylabel(style.LOAD_LABEL)
    panels[1].set_xlabel("largest cache, m₃ (share of the library)")
    figure.suptitle(
        "Three clients, four files: coded placement gains most where the caches differ most"
    )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def by_files(say: Progress, counts: Sequence[int] = range(11, 51)) -> Iterator[Row]:
    """The paper's second figure: the load of ten small caches against the number of files."""
    for files in counts:
        run = MEASURED_BY_FILES.get(files, ())
        yield _paper_row(10, files, Fraction(7, 10), Fraction(1, 10), "paper", run, say)


def draw_by_files(rows: Rows) -> Figure:
    figure = Figure(figsize=(8, 4.8))
    _draw_placements(panel := figure.subplots(), rows, "files")
    title = "K = {clients},  α = {alpha:g},  largest cache m₁₀ = {cache:g}".format_map(rows[0])
    panel.set(title=title, xlabel="files in the library, N", ylabel=style.LOAD_LABEL)
    panel.legend(loc="lower right")
    figure.suptitle("Ten small caches: the gain from coded placement fades as the library grows")
    return figure


def few_files(say: Progress, steps: int = 48) -> Iterator[Row]:
    """Two files and four equal caches, where a linear scheme wins. A step falls on every corner."""
    for cache in (Fraction(2 * step, steps) for step in range(steps + 1)):
        system, run = System.of([cache / 2] * 4, 2), MEASURED_WITH_FEW.get(cache, ())
        row = {"cache_files": float(cache)}
        row.update(_loads(system, {"tian_chen": "tian-chen", "man": "man"}, run, say))
        del row["measured_man_load"]
        yield row


def draw_few_files(rows: Rows) -> Figure:
    figure = Figure(figsize=(8, 4.8))
    labels = {"man_load": "man: uncoded placement", "tian_chen_load": "tian-chen: coded placement"}
    _draw_gain(panel := figure.subplots(), rows, "cache_files", **labels)
    panel.set(xlabel="each cache, M (files)", ylabel=style.LOAD_LABEL, xlim=(0, 2), ylim=(0, 2.05))
    panel.legend()
    figure.suptitle("Two files, four clients: parities across packets pay for small caches")
    return figure


def by_budget(say: Progress, steps: int = 24, rates: Sequence[int] = _RATES) -> Iterator[Row]:
    """Unequal links: the delivery time against the budget, and who gets the caches."""
    for budget in (Fraction(len(rates) * step, steps) for step in range(steps + 1)):
        links = Links(System.of([1] * len(rates), 5), tuple(map(Fraction, rates)), False, budget)
        scheme = links.plan("auto")
        yield {
            "budget": float(budget),
            "delivery_time": float(scheme.delivery_time or 0),
            "equal_split_time": float(links.equal_split_time("auto", silent) or 0),
            **{f"cache_at_{r}": float(m) for r, m in zip(rates, scheme.caches, strict=True)},
        }


def draw_by_budget(rows: Rows) -> Figure:
    figure = Figure(figsize=(11, 4.6))
    times, caches = figure.subplots(1, 2)
    rates = [key.removeprefix("cache_at_") for key in rows[0] if key.startswith("cache_at_")]
    labels = {"equal_split_time": "split equally", "delivery_time": "split for the rates"}
    _draw_gain(times, rows, "budget", **labels)
    times.set(ylabel="delivery time", ylim=(0, None))
    caches.stackplot(
        [row["budget"] for row in rows],
        *([row[f"cache_at_{rate}"] for row in rows] for rate in rates),
        labels=[f"the client with rate {rate}" for rate in rates],
        colors=(style.BLUE, style.SKY, style.ORANGE, style.GREY),
    )
    caches.set(ylabel="chosen caches (libraries)")
    for panel, corner in ((times, "upper right"), (caches, "upper left")):
        panel.set(xlabel="budget: all caches together (libraries)", xlim=(0, len(rates)))
        panel.legend(loc=corner)
    figure.suptitle(f"Links of rates {', '.join(rates)}: the slowest get the disks first")
    return figure


FIGURES: dict[str, tuple[Callable[[Progress], Iterator[Row]], Callable[[Rows], Figure]]] = {
    "regions": (lambda _: region_map.corner_rows(), lambda _: region_map.draw()),
    "load-by-cache": (by_cache, draw_by_cache),
    "load-by-files": (by_files, draw_by_files),
    "few-files": (few_files, draw_few_files),
    "time-by-budget": (by_budget, draw_by_budget),
}


def write_figure(name: str, folder: Path, say: Progress) -> None:
    table, draw = FIGURES[name]
    write_csv(folder / f"{name}.csv", rows := list(table(say)))
    style.save(partial(draw, rows), folder / name)
