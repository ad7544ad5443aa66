"""What a scenario gives to prove, and its proof, with real bytes where the files have sizes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from codedcast.coding.blobs import CachePlan
from codedcast.coding.layout import Layout
from codedcast.constructions.registry import cuts_pieces
from codedcast.demand.popular import budgets
from codedcast.errors import InputError, SchemeError
from codedcast.events import Progress
from codedcast.formats.pda_file import read_pda
from codedcast.formats.scheme_file import read_scheme_file
from codedcast.planning.planner import plan_scheme
from codedcast.scenario.demands import check_demand, scenario_catalogue
from codedcast.scenario.model import Scenario
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.notation import read_demand
from codedcast.scheme.scatter import Scatter
from codedcast.scheme.system import System
from codedcast.values.option_names import named
from codedcast.values.units import parse_shares
from codedcast.verification.verdict import Failure, Verdict
from codedcast.verification.verifier import verify
from codedcast_lab.instance import Instance, usual_files


@dataclass(frozen=True)
class Subject:
    """On a real library, `cache_bytes` has what each client would hold and what it may."""

    scheme: AnyScheme
    stated_load: Fraction | None = None
    cache_bytes: tuple[tuple[int, int], ...] = ()
    files_outside: int = 0
    notes: tuple[str, ...] = ()
    scatter: Scatter | None = None
    sizes: Sequence[int] = ()


def subject_of(scenario: Scenario, progress: Progress) -> Subject:
    real = scenario.library or scenario.catalogue or scenario.popularity
    if not real and cuts_pieces(scenario.scheme, has_popularity=False):
        return _on_equal_files(scenario, progress)
    catalogue = scenario_catalogue(scenario)
    check_demand(scenario, catalogue)
    sizes = catalogue.sizes
    if own := _own(scenario, sum(map(bool, sizes)) or 1):
        shares = parse_shares(scenario.caches, len(sizes), sum(sizes))
        try:
            scheme = fit_scheme(own.scheme, sizes, shares or None)
        except SchemeError:
            # The proof says more about a faulty scheme than this refusal does.
            if shares or verify(own.scheme):
                raise
            return own
        instance = Instance(scenario, catalogue, System.for_library(scheme.caches, sizes))
        allocation = Allocation(_on_links(instance, scheme))
    else:
        instance = Instance.of(scenario, catalogue)
        allocation = instance.allocate(scenario.scheme, progress)
    shares = tuple(allocation.scheme.caches) if instance.links else instance.system.caches
    layout, clients = Layout(allocation, sizes), range(1, len(shares) + 1)
    held = (sum(CachePlan.unnamed(layout, client).lengths().values()) for client in clients)
    return Subject(
        allocation.scheme,
        own.stated_load if own and own.scheme == allocation.scheme else None,
        tuple(zip(held, budgets(shares, sizes), strict=True)),
        0 if allocation.body is None else len(sizes) - len(allocation.body),
        instance.notes,
        allocation.scatter,
        sizes,
    )


def prove(
    subject: Subject, demands: int | None, seed: int, progress: Progress, only: str | None = None
) -> Verdict:
    """`only` is one demand to check in place of all, as a user writes it."""
    scheme, what = subject.scheme, named("demand")
    files = len(subject.sizes) if subject.scatter else scheme.files
    one = None if only is None else read_demand(only, what, scheme.clients, files)
    if subject.scatter is not None:
        # It needs numpy, which takes longer to import than a small proof takes.
        from codedcast.verification.scattered import verify_scatter

        verdict = verify_scatter(subject.scatter, subject.sizes, demands, seed, one)
    else:
        load = subject.stated_load
        verdict = verify(
            scheme, demands=demands, seed=seed, stated_load=load, progress=progress, only=one
        )
    overfull = (
        Failure("cache", f"client {k} would hold {held:,} bytes, but its budget is {most:,}", k)
        for k, (held, most) in enumerate(subject.cache_bytes, 1)
        if held > most
    )
    return replace(verdict, failures=(*overfull, *verdict.failures))


def _own(scenario: Scenario, files: int | None) -> Subject | None:
    if scenario.scheme_file is not None:
        saved = read_scheme_file(scenario.scheme_file)
        return Subject(saved.scheme, saved.stated_load)
    return None if scenario.pda is None else Subject(read_pda(scenario.pda, files))


def _on_links(instance: Instance, own: AnyScheme) -> AnyScheme:
    return instance.links.plan(own) if instance.links else own


def _on_equal_files(scenario: Scenario, progress: Progress) -> Subject:
    """The size of the files only turns bytes into shares and rates: the proof rounds nothing."""

    def instance(shares: Sequence[Fraction], files: int) -> Instance:
        sizes = [scenario.file_size] * files if scenario.file_size else None
        system = System.for_library(shares, sizes) if sizes else System.of(shares, files)
        return Instance(scenario, None, system)

    own = _own(scenario, scenario.files)
    if own and scenario.scheme_file:
        if not scenario.rates:
            return own
        return Subject(_on_links(instance(own.scheme.caches, own.scheme.files), own.scheme))
    files = own.scheme.files if own else scenario.files or usual_files(len(scenario.clients))
    shares = parse_shares(scenario.caches, files, scenario.file_size and files * scenario.file_size)
    scheme: AnyScheme
    if own is None and (links := instance(shares, files).links):
        scheme = replace(links, system=System.of(shares, files)).plan(scenario.scheme, progress)
    elif own is None:
        scheme = plan_scheme(System.of(shares, files), scenario.scheme, progress)
    elif shares and len(shares) != own.scheme.clients:
        raise InputError(
            f"the array is for {own.scheme.clients} clients, but there are {len(shares)} caches"
        )
    else:
        scheme = replace(own.scheme, caches=shares) if shares else own.scheme
        scheme = _on_links(instance(scheme.caches, files), scheme)
    assumed = f"this proof assumes {files} files: give {named('files')} or {named('library')}"
    return Subject(scheme, notes=() if scenario.files else (f"{assumed} for another library",))
