"""From a scenario to a scheme, its rivals and the lower bound."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from codedcast.bounds import Bound, lower_bound
from codedcast.coding.layout import Layout
from codedcast.constructions import regions
from codedcast.constructions.registry import SCHEME_NAMES, check_scheme_name
from codedcast.drafting.offer import Offer, Progress
from codedcast.errors import InputError, NotApplicableError, SchemeError
from codedcast.filesystem.folders import keep_out_of_library
from codedcast.filesystem.library import Listing, generated_names, scan_folder
from codedcast.formats.scheme_file import load_scheme, save_scheme
from codedcast.planning.advice import library_advice
from codedcast.planning.planner import plan_scheme, scheme_offer, scheme_offers, uncoded_load
from codedcast.scenario.model import Scenario, numbered_clients
from codedcast.scheme.check import check_scheme
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.model import Scheme
from codedcast.scheme.system import System
from codedcast.solving.threads import both
from codedcast.values.units import parse_shares


@dataclass(frozen=True)
class Entry:
    """One scheme's load, which is None where it does not apply, and why it cannot be run."""

    name: str
    load: Fraction | None
    construction: str | None = None
    obstacle: str | None = None


@dataclass(frozen=True)
class Plan:
    """`scheme` is None where it is too large to build. `obstacle` then names the limit."""

    system: System
    clients: tuple[str, ...]
    name: str
    construction: str
    load: Fraction
    uncoded_load: Fraction
    scheme: Scheme | None
    obstacle: str | None
    entries: Mapping[str, Entry]
    bound: Bound
    notes: tuple[str, ...]
    for_bytes: bool
    """Whether the scheme was chosen for its bytes after rounding, not by name or by load."""

    @property
    def largest_file(self) -> int:
        """In bytes, or 0 where the files have no size."""
        return max(self.system.sizes or [0])

    @property
    def broadcast_bytes(self) -> int | None:
        """What no broadcast exceeds once the pieces are rounded to whole bytes."""
        if self.scheme is None or self.system.sizes is None or not self.largest_file:
            return None
        return Layout(self.scheme, self.system.sizes).most_bytes()

    @property
    def region(self) -> str | None:
        if self.system.clients != 3 or self.system.files < regions.FEWEST_FILES:
            return None
        return regions.region(self.system.caches, self.system.effective_files)

    @property
    def formula_load(self) -> Fraction | None:
        """What the paper's Theorem 1 claims for this system."""
        if self.region is None:
            return None
        return regions.formula_load(self.system.caches, self.system.effective_files)


def make_plan(scenario: Scenario, save: Path | None, progress: Progress) -> Plan:
    """Whatever can be refused is refused before any long solve."""
    name = check_scheme_name(scenario.scheme)
    keep_out_of_library(save, "--save", scenario.library)
    own = None if scenario.scheme_file is None else load_scheme(scenario.scheme_file)
    scenario, notes = _completed(scenario, own)
    listing = _listing(scenario)
    system = _system(scenario, listing)
    if own is not None:
        own = _fitted(own, system, scenario)
    chosen = own or (None if name == "auto" else _named(system, name, save is not None, progress))
    offers, bound = both(partial(scheme_offers, system, progress), partial(lower_bound, system))
    # The planners remember their solves, so this only builds the winner.
    chosen = chosen or plan_scheme(system, name, progress)
    scheme = chosen if isinstance(chosen, Scheme) else None
    if save is not None and scheme is not None:
        save_scheme(scheme, save)
    if listing is not None:
        notes += listing.notes
        notes += library_advice(listing.names, listing.sizes, scheme) if scheme else ()
    elif scheme is not None and scheme.effective_files is not None:
        notes.append(
            "this scheme was made for files of unequal sizes, but the other loads and the bound "
            "are for equal files: give --library to compare on the real ones"
        )
    return Plan(
        system=system,
        clients=tuple(client.name for client in scenario.clients),
        name=scheme.name if scheme else name,
        construction=chosen.construction,
        load=chosen.load,
        uncoded_load=uncoded_load(system, progress),
        scheme=scheme,
        obstacle=chosen.obstacle if isinstance(chosen, Offer) else None,
        entries={key: _entry(key, offers[key]) for key in SCHEME_NAMES if key in offers},
        bound=bound,
        notes=tuple(notes),
        for_bytes=own is None and name == "auto" and listing is not None,
    )


def _completed(scenario: Scenario, own: Scheme | None) -> tuple[Scenario, list[str]]:
    """The scenario with its clients and its number of files, and a note if one was assumed."""
    if not scenario.clients:
        if own is None:
            raise InputError(
                "there are no caches to plan for: give a scenario file, or --caches, "
                "as in --caches 0.2,0.3,0.5 --files 4"
            )
        scenario = replace(scenario, clients=numbered_clients(own.caches))
    if scenario.library is not None or scenario.files is not None:
        return scenario, []
    if own is not None:
        return replace(scenario, files=own.files), []
    files = max(regions.FEWEST_FILES, len(scenario.clients) + 1)
    return replace(scenario, files=files), [
        f"this plan assumes {files} files: give --files or --library for another library"
    ]


def _listing(scenario: Scenario) -> Listing | None:
    if scenario.library is not None:
        return scan_folder(scenario.library)
    if scenario.files is None or scenario.file_size is None:
        return None
    return Listing(generated_names(scenario.files), (scenario.file_size,) * scenario.files)


def _system(scenario: Scenario, listing: Listing | None) -> System:
    if listing is None:
        files = scenario.files or 0
        return System.of(parse_shares(scenario.caches, files), files)
    shares = parse_shares(scenario.caches, len(listing.sizes), sum(listing.sizes))
    return System.for_library(shares, listing.sizes)


def _fitted(own: Scheme, system: System, scenario: Scenario) -> Scheme:
    try:
        if system.sizes is None and (own.files, own.caches) == (system.files, system.caches):
            return check_scheme(own)
        return fit_scheme(own, system.sizes or [1] * system.files, system.caches)
    except SchemeError as error:
        raise SchemeError(f"{scenario.scheme_file}: {error}", error.where) from None


def _named(system: System, name: str, needed: bool, progress: Progress) -> Scheme | Offer:
    """The scheme, or only its offer if it is too large to build and nobody needs it built."""
    if not needed and (offer := scheme_offer(system, name, progress)).obstacle:
        return offer
    return plan_scheme(system, name, progress)


def _entry(name: str, offer: Offer | NotApplicableError) -> Entry:
    if isinstance(offer, NotApplicableError):
        return Entry(name, None, obstacle=str(offer))
    return Entry(name, offer.load, offer.construction, offer.obstacle)
