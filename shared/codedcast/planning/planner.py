"""Every scheme by its name, and `auto`, which takes the best of them."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from importlib import import_module
from typing import Literal, overload

from codedcast.coding.layout import Layout
from codedcast.constructions import local
from codedcast.constructions.registry import SCHEMES, check_scheme_name
from codedcast.drafting.draft import assemble
from codedcast.drafting.offer import Offer, Progress, silent
from codedcast.errors import LimitError, NotApplicableError
from codedcast.memory import uncollected
from codedcast.planning.optimised import few_pieces, without_solver
from codedcast.scheme.check import check_scheme
from codedcast.scheme.linear import AnyScheme, LinearScheme
from codedcast.scheme.model import Scheme
from codedcast.scheme.system import System
from codedcast.solving.threads import together

# Broadcasts that differ by less than this part are a tie, so that a few bytes of rounding do not
# unseat the scheme with the lowest load.
_SAME_BYTES = Fraction(1, 10_000)
# Loads that differ by less than this differ only by the rounding of a solver's sizes.
_SAME_LOAD = Fraction(1, 10**9)
# Beyond this part, it is worth looking for a scheme with fewer pieces.
_MUCH_ROUNDING = Fraction(1, 500)


@overload
def plan_scheme(
    system: System,
    name: Literal["auto", "grid", "local", "none"] = "auto",
    progress: Progress | None = None,
) -> Scheme: ...
@overload
def plan_scheme(system: System, name: str, progress: Progress | None = None) -> AnyScheme: ...
def plan_scheme(system: System, name: str = "auto", progress: Progress | None = None) -> AnyScheme:
    """The named scheme, exactly checked. The same arguments give the same scheme.

    `progress` may be called from other threads, but not after this returns.
    """
    if check_scheme_name(name) == "auto":
        with uncollected():
            return check_scheme(_auto(system, progress or silent))
    offer = scheme_offer(system, name, progress)
    if offer.obstacle:
        raise LimitError(
            f"the scheme {name!r} cannot be run here, as {offer.obstacle}; the scheme 'auto' can"
        )
    with uncollected():
        if isinstance(made := offer.build(), LinearScheme):
            return made
        return check_scheme(assemble(system, made, name, offer.construction))


def scheme_offer(system: System, name: str, progress: Progress | None = None) -> Offer:
    """What a scheme can do for this system, without building the scheme."""
    if (planner := SCHEMES[name].planner) is None:
        raise NotApplicableError(
            f"the scheme {name!r} keeps whole files and cuts none into pieces: "
            "it needs a library or a catalogue, and a popularity"
        )
    module, function = planner.split(":")
    offer: Offer = getattr(import_module(f"codedcast.{module}"), function)(
        system, progress or silent
    )
    return offer


def scheme_offers(
    system: System, progress: Progress | None = None, names: Sequence[str] | None = None
) -> dict[str, Offer | NotApplicableError]:
    """What each scheme that cuts files can do for this system, or why it does not apply."""

    def ask(name: str) -> Offer | NotApplicableError:
        try:
            return scheme_offer(system, name, progress)
        except NotApplicableError as refusal:
            return refusal

    if names is None:
        names = [name for name, entry in SCHEMES.items() if entry.planner]
    with uncollected():
        return dict(zip(names, together([partial(ask, name) for name in names]), strict=True))


def scheme_load(system: System, name: str, progress: Progress | None = None) -> Fraction | None:
    """The scheme's load even if it is too large to build, or None where it does not apply."""
    try:
        return required_load(system, name, progress)
    except NotApplicableError:
        return None


def required_load(system: System, name: str, progress: Progress | None = None) -> Fraction:
    """`scheme_load`, with the reason as an error where the scheme does not apply."""
    if check_scheme_name(name) != "auto":
        return scheme_offer(system, name, progress).load
    if system.sizes is None:
        return _ranked(system, progress or silent)[0][1].load
    return _auto(system, progress or silent).load


def plan_plain(system: System, progress: Progress | None = None, quick: bool = False) -> Scheme:
    """The best scheme without parities. `quick` leaves out those that need the solver."""
    if quick:
        return check_scheme(_build(system, "uncoded", without_solver(system)))
    return check_scheme(_auto(system, progress or silent, parities=False))


def uncoded_load(system: System, progress: Progress | None = None) -> Fraction:
    """The lowest load without parities. With fewer files than clients, a baseline may have it."""
    return _ranked(system, progress or silent, parities=False)[0][1].load


def _build(system: System, name: str, offer: Offer) -> Scheme:
    drafts = offer.build()
    assert not isinstance(drafts, LinearScheme), "a linear scheme has no rank in the registry"
    return assemble(system, drafts, name, offer.construction)


def _ranked(system: System, progress: Progress, parities: bool = True) -> list[tuple[str, Offer]]:
    """The schemes that can be run, from the lowest load."""
    ranks = {n: e.rank for n, e in SCHEMES.items() if e.rank and (parities or not e.parities)}
    offers = scheme_offers(system, progress, sorted(ranks, key=ranks.__getitem__)).items()
    runnable = [(name, o) for name, o in offers if isinstance(o, Offer) and not o.obstacle]
    return sorted(runnable, key=lambda named: named[1].load)


def _auto(system: System, progress: Progress, parities: bool = True) -> Scheme:
    first, *others = _ranked(system, progress, parities)
    best = _build(system, *first)
    if not system.sizes or not (largest := max(system.sizes)):
        return best
    layout = Layout(best, system.sizes)
    shortest = layout.worst_bytes()
    if much_rounding := shortest > best.load * largest * (1 + _MUCH_ROUNDING):
        others.append(few_pieces(system, layout.striping.field_bits, progress, parities))
    seen = {(first[1].load, first[1].construction)}
    for name, offer in others:
        # Rounding adds to a broadcast, so a load that is too high settles it.
        if offer.load * largest > shortest * (1 if much_rounding else 1 - _SAME_BYTES):
            continue
        # Several searches often end at the same groups.
        if (offer.load, offer.construction) in seen:
            continue
        seen.add((offer.load, offer.construction))
        scheme = _build(system, name, offer)
        length = Layout(scheme, system.sizes).worst_bytes()
        # Where rounding has taken all of a lower load's lead, the further pieces gain nothing.
        simpler = scheme.load > best.load + _SAME_LOAD and len(scheme.pieces) < len(best.pieces)
        if length < shortest * (1 - _SAME_BYTES) or (length <= shortest and simpler):
            best, shortest = scheme, length
    # A signal is as long as its longest lane, so one large file can cost every signal its size.
    descending = sorted(filter(None, system.sizes), reverse=True)
    longest = min(shortest, sum(descending[: system.clients]))
    if descending[-1] < largest and longest > local.worst_bytes(system):
        return _build(system, "local", scheme_offer(system, "local"))
    return best
