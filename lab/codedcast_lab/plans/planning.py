"""From a scenario to the asked scheme, its rivals and the lower bound."""

from collections.abc import Callable
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from pathlib import Path

from codedcast.bounds import lower_bound
from codedcast.constructions.registry import SCHEMES, check_scheme_name, cuts_pieces
from codedcast.demand.allocating import allocate
from codedcast.demand.model import Catalogue
from codedcast.demand.trace import Trace, read_trace
from codedcast.demand.web_log import is_web_log
from codedcast.drafting.offer import Offer
from codedcast.errors import InputError, NotApplicableError, SchemeError
from codedcast.events import Progress
from codedcast.filesystem.folders import keep_out_of_library
from codedcast.formats.scheme_file import save_scheme
from codedcast.planning.links import other_times
from codedcast.planning.planner import plan_scheme, scheme_offer, scheme_offers, uncoded_load
from codedcast.scenario.demands import check_demand
from codedcast.scenario.model import Scenario, numbered_clients
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.check import check_scheme
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.model import Scheme
from codedcast.scheme.system import System
from codedcast.solving.threads import both
from codedcast.values.option_names import named
from codedcast.values.units import format_bytes
from codedcast_lab.instance import Instance, sized_catalogue, usual_files
from codedcast_lab.own_schemes import stated_scheme
from codedcast_lab.plans.model import Comparison, PlanReport, Rival

_ASSUMED_SIZE = 1 << 20


def make_plan(
    scenario: Scenario,
    save: Path | None,
    progress: Progress,
    compare: bool = True,
    answered: Callable[[PlanReport], None] = lambda plan: None,
) -> PlanReport:
    """`answered` gets the plan before its comparison, possibly in another thread.

    Whatever can be refused is refused before any long solve.
    """
    name = check_scheme_name(scenario.scheme)
    keep_out_of_library(save, named("save"), scenario.library)
    own = stated_scheme(scenario)
    scenario, notes = _completed(scenario, own)
    catalogue = sized_catalogue(scenario)
    check_demand(scenario, catalogue, own is not None)
    instance, trace = Instance.of(scenario, catalogue), _trace(scenario, catalogue)
    if instance.for_demand and save is not None:
        raise InputError(
            "a plan for a popularity has no fixed pieces and signals for a scheme file; "
            f"leave {named('save')} out, or give a {named('scheme')} such as uncoded"
        )
    system, links = instance.system, instance.links
    notes += [*instance.notes, *trace.notes, *_unused(scenario)]
    choose = partial(_chosen, instance, own, save is not None, progress)
    # Only `auto` refuses nothing, so only its solves may run beside the bound's.
    chosen = choose() if own or name != "auto" else None

    def answer() -> PlanReport:
        plan = _plan(instance, chosen or choose(), notes)
        if save is not None and plan.scheme is not None:
            save_scheme(plan.scheme, save)
            if catalogue and plan.for_bytes:
                plan = replace(plan, notes=(*plan.notes, *_kept_in(catalogue, system, progress)))
        if catalogue and plan.allocation and _asks_for_costs(scenario):
            plan = _with_costs(plan, replace(instance, system=plan.system), trace, progress)
        answered(plan)
        return plan

    if instance.for_demand or not compare:
        return answer()
    if links is not None:
        plan = answer()
        assert isinstance(plan.scheme, Scheme)
        return replace(plan, times=other_times(links, plan.scheme, name, progress))
    if system.effective_files == system.files:
        # The caller's names for options must reach the other thread.
        run = copy_context().run
        plan, bound = both(lambda: _offered(run(answer), progress), partial(lower_bound, system))
    else:
        # Tiny files may be left out of the body, so what to bound is not known before.
        plan = answer()
        plan, bound = both(partial(_offered, plan, progress), partial(lower_bound, plan.body))
    offers = scheme_offers(plan.body, progress)
    entries = {name: _rival(name, offers.get(name)) for name in SCHEMES}
    return replace(plan, comparison=Comparison(entries, uncoded_load(plan.body, progress), bound))


def _offered(plan: PlanReport, progress: Progress) -> PlanReport:
    """The planners remember their solves, so these can overlap with the bound's."""
    scheme_offers(plan.body, progress)
    return plan


def _asks_for_costs(scenario: Scenario) -> bool:
    stated = (scenario.catalogue, scenario.popularity, scenario.per_round, scenario.demands.trace)
    return any(stated) or not cuts_pieces(scenario.scheme, has_popularity=False)


def _unused(scenario: Scenario) -> list[str]:
    used = ("bitrate", "spool") if scenario.demands.trace else ()
    return [
        f"{named(name)} changes nothing without {named('viewers')}"
        for name in ("bitrate", "spool", "duration")
        if getattr(scenario, name) is not None and not scenario.viewers and name not in used
    ]


def _completed(scenario: Scenario, own: AnyScheme | None) -> tuple[Scenario, list[str]]:
    """The scenario with its clients and its files, and a note for whatever was assumed."""
    if not scenario.clients:
        if scenario.budget is not None:
            raise InputError(
                f"{named('budget')} needs clients to share it: give {named('rates')}, "
                f"{named('clients')}, or ceilings with {named('caches')}"
            )
        if own is None:
            raise InputError(
                f"there are no caches to plan for: give a scenario file, or {named('caches')}, "
                f"as in {named('caches')} 0.2,0.3,0.5 {named('files')} 4"
            )
        scenario = replace(scenario, clients=numbered_clients(own.caches))
    if scenario.library is not None or scenario.catalogue is not None:
        return scenario, []
    if scenario.files is None and scenario.file_size is None:
        sources = (Path(path) for path in (scenario.demands.trace, scenario.popularity) if path)
        if log := next(filter(is_web_log, sources), None):
            return replace(scenario, catalogue=log), []
    notes = []
    if scenario.files is None:
        files = usual_files(len(scenario.clients), own)
        scenario = replace(scenario, files=files)
        if own is None or scenario.pda:
            notes.append(
                f"this plan assumes {files} files: "
                f"give {named('files')} or {named('library')} for another library"
            )
    if scenario.file_size is None and (
        _asks_for_costs(scenario) or (scenario.rates and scenario.rates.in_bytes)
    ):
        scenario = replace(scenario, file_size=_ASSUMED_SIZE)
        notes.append(
            f"this plan assumes files of {format_bytes(_ASSUMED_SIZE)}: "
            f"give {named('file_size')}, {named('catalogue')} or {named('library')} for others"
        )
    return scenario, notes


def _trace(scenario: Scenario, catalogue: Catalogue | None) -> Trace:
    if scenario.demands.trace is None or catalogue is None:
        return Trace([], [])
    clients = [client.name for client in scenario.clients]
    return read_trace(scenario.demands.trace, clients, catalogue.names, scenario.trace_format)


def _fitted(own: AnyScheme, system: System, scenario: Scenario) -> AnyScheme:
    try:
        as_made = system.sizes is None and (own.files, own.caches) == (system.files, system.caches)
        if as_made and not own.linear:
            return check_scheme(own)
        return fit_scheme(own, system.sizes or [1] * system.files, system.caches)
    except SchemeError as error:
        raise SchemeError(f"{scenario.scheme_file or scenario.pda}: {error}", error.where) from None


def _chosen(
    instance: Instance, own: AnyScheme | None, to_save: bool, progress: Progress
) -> Allocation | Offer:
    """Only an offer if the scheme is too large to build, and nobody needs it built."""
    system, name = instance.system, instance.scenario.scheme
    if own is not None:
        own = _fitted(own, system, instance.scenario)
        return instance.allocate(own, progress) if instance.links else Allocation(own)
    if not instance.links and not instance.for_demand:
        if to_save:
            # A scheme file is for a whole library, so it leaves no file out.
            return Allocation(plan_scheme(system, name, progress))
        if name != "auto" and (offer := scheme_offer(system, name, progress)).obstacle:
            return offer
    return instance.allocate(name, progress)


def _plan(instance: Instance, found: Allocation | Offer, notes: list[str]) -> PlanReport:
    scenario, catalogue, system = instance.scenario, instance.catalogue, instance.system
    allocation = found if isinstance(found, Allocation) else None
    made = found.scheme if isinstance(found, Allocation) else found
    body = allocation.body if allocation else None
    if catalogue and body is not None and not instance.for_demand:
        notes = [*notes, _left_out(catalogue, body)]
    if catalogue is None and allocation and allocation.scheme.effective_files is not None:
        notes = [
            *notes,
            "this scheme was made for files of unequal sizes, but the other loads and the bound "
            f"are for equal files: give {named('library')} to compare on the real ones",
        ]
    if allocation and instance.links:
        system = replace(system, caches=tuple(allocation.scheme.caches))
    is_own = scenario.scheme_file or scenario.pda
    return PlanReport(
        system=system,
        clients=tuple(client.name for client in scenario.clients),
        name=allocation.scheme.name if allocation else scenario.scheme,
        construction=made.construction,
        load=None if body == frozenset() else made.load,
        allocation=allocation,
        obstacle=found.obstacle if isinstance(found, Offer) else None,
        notes=tuple(notes),
        for_bytes=scenario.scheme == "auto" and bool(catalogue) and not (is_own or instance.links),
        for_demand=instance.for_demand,
        own=bool(is_own),
        links=instance.links,
    )


def _left_out(catalogue: Catalogue, body: frozenset[int]) -> str:
    return (
        f"the scheme leaves out {_small_files(catalogue, body)}, to be sent plain: "
        "a hole saves room in proportion to the smallest file"
    )


def _kept_in(catalogue: Catalogue, system: System, progress: Progress) -> list[str]:
    """A note if the saved scheme is worse than the one that `auto` would place."""
    placed = allocate(system.caches, catalogue.sizes, progress=progress)
    if placed.body is None:
        return []
    return [
        f"a scheme file covers the whole library, and {_small_files(catalogue, placed.body)} "
        f"can cost it the gain of parities: without {named('save')}, auto leaves such files out, "
        f"for a load of {float(placed.scheme.load):.6f}"
    ]


def _small_files(catalogue: Catalogue, body: frozenset[int]) -> str:
    first, *others = (n for n, size in enumerate(catalogue.sizes) if size and n not in body)
    more = f" and {len(others):,} more" if others else ""
    return f"the small file {catalogue.names[first]!r}{more}"


def _with_costs(
    plan: PlanReport, instance: Instance, trace: Trace, progress: Progress
) -> PlanReport:
    # It needs numpy, which takes longer to import than a small plan takes.
    from codedcast_lab.plans.forecasts import costs

    assert plan.allocation is not None
    of_rounds, of_viewers = costs(instance, plan.allocation, trace, progress)
    plan = replace(plan, costs=of_rounds, viewing=of_viewers)
    if instance.weights is not None:
        return plan
    note = "no popularity is given, so all files count as equally wanted"
    if trace.rounds and not plan.for_demand:
        note = (
            "no popularity is given, so the scheme is planned for the worst case, while popular "
            f"ranks the files by the trace; give the trace as {named('popularity')} too"
        )
    return replace(plan, notes=(*plan.notes, note))


def _rival(name: str, offer: Offer | NotApplicableError | None) -> Rival:
    if offer is None:
        return Rival(
            name, None, obstacle="it is made for a popularity, and is judged by its mean bytes"
        )
    if isinstance(offer, NotApplicableError):
        return Rival(name, None, obstacle=str(offer))
    return Rival(name, offer.load, offer.construction, offer.obstacle)
