"""Every scheme by its name, and `auto`, which takes the best of them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from operator import attrgetter, itemgetter
from typing import Literal, cast, overload

from codedcast.coding.layout import Layout
from codedcast.constructions import local
from codedcast.constructions.mix import mix
from codedcast.constructions.registry import SCHEMES, check_scheme_name, require_clients
from codedcast.drafting.offer import Offer, Progress, silent
from codedcast.errors import LimitError, NotApplicableError
from codedcast.memory import uncollected
from codedcast.planning.optimised import few_pieces
from codedcast.scheme.check import check_scheme
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.model import Scheme
from codedcast.scheme.system import System
from codedcast.solving.threads import together
from codedcast.values.names import counted

# Broadcasts that differ by less than this part are a tie, so that a few bytes of rounding do not
# unseat the scheme with the lowest load.
_SAME_BYTES = Fraction(1, 10_000)
# Loads that differ by less than this differ only by the rounding of a solver's sizes.
_SAME_LOAD = Fraction(1, 10**9)
# Beyond this part, it is worth looking for a scheme with fewer pieces.
_MUCH_ROUNDING = Fraction(1, 500)
# A mix has the pieces of all its schemes, so it must save this part of the bytes.
_WORTH_MIXING = Fraction(1, 100)
# A smaller lead is lost in the rounding of pieces.
_WORTH_SAYING = Fraction(1, 2000)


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
    with uncollected():
        scheme = offer.scheme(system, name)
        # Rows are checked by rank for each demand, as it comes.
        return scheme if scheme.linear else check_scheme(scheme)


def scheme_offer(system: System, name: str, progress: Progress | None = None) -> Offer:
    """What a scheme can do for this system, without building the scheme."""
    if SCHEMES[name].planner is None:
        raise NotApplicableError(
            f"the scheme {name!r} has no fixed pieces and signals: "
            "it needs a library or a catalogue, and a popularity"
        )
    require_clients(system.clients, name, has_popularity=False)
    return SCHEMES[name].offer(system, progress or silent)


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


def best_offer(system: System, progress: Progress | None = None) -> tuple[str, Offer]:
    """What `auto` takes for files so large that rounding does not matter, and its name."""
    return _ranked(system, progress or silent)[0]


def best_known(system: System) -> tuple[str, Fraction]:
    """The lowest load and its scheme, whether or not `auto` would take it or it can be built."""
    offers = scheme_offers(system).items()
    loads = {name: offer.load for name, offer in offers if isinstance(offer, Offer)}
    return min(loads.items(), key=itemgetter(1))


def required_load(system: System, name: str) -> Fraction:
    """The scheme's load, even if it is too large to build."""
    if check_scheme_name(name) != "auto":
        return scheme_offer(system, name).load
    if system.sizes is None:
        return best_offer(system)[1].load
    return _auto(system, silent).load


def uncoded_load(system: System, progress: Progress | None = None) -> Fraction:
    """The lowest load without parities. With fewer files than clients, a baseline may have it."""
    return _ranked(system, progress or silent, parities=False)[0][1].load


def better_linear(system: System, load: Fraction | float) -> tuple[str, Fraction] | None:
    """The linear scheme that would send the least, if less than `load`. `auto` never takes one.

    Beyond its own corners a linear scheme is Maddah-Ali and Niesen's, and is then not named.
    """
    rival = min(Fraction(load), scheme_offer(system, "man").load) * (1 - _WORTH_SAYING)
    found = []
    for name in (name for name, entry in SCHEMES.items() if entry.linear):
        with suppress(NotApplicableError):
            if not (offer := scheme_offer(system, name)).obstacle and offer.load < rival:
                # On unequal files a part of each is sent plain, which only the built scheme shows.
                equal = system.effective_files == system.files
                found.append((name, offer.load if equal else offer.scheme(system, name).load))
    return min((each for each in found if each[1] < rival), key=itemgetter(1), default=None)


def _build(system: System, name: str, offer: Offer) -> Scheme:
    """A linear scheme has no rank in the registry, so it never comes here."""
    return cast(Scheme, offer.scheme(system, name))


def _ranked(system: System, progress: Progress, parities: bool = True) -> list[tuple[str, Offer]]:
    """The schemes that can be run, from the lowest load."""
    ranks = {n: e.rank for n, e in SCHEMES.items() if e.rank and (parities or not e.parities)}
    offers = scheme_offers(system, progress, sorted(ranks, key=ranks.__getitem__)).items()
    runnable = [(name, o) for name, o in offers if isinstance(o, Offer) and not o.obstacle]
    return sorted(runnable, key=lambda named: named[1].load)


def _auto(system: System, progress: Progress) -> Scheme:
    first, *others = _ranked(system, progress)
    best = _build(system, *first)
    if not system.sizes or not (largest := max(system.sizes)):
        return best
    layout = Layout(best, system.sizes)
    shortest = layout.worst_bytes()
    if much_rounding := shortest > best.load * largest * (1 + _MUCH_ROUNDING):
        others.append(few_pieces(system, layout.striping.field_bits, progress))
    seen, built = {(first[1].load, first[1].construction)}, [best]
    for name, offer in others:
        # Rounding adds to a broadcast, so a load that is too high settles it.
        if offer.load * largest > shortest * (1 if much_rounding else 1 - _SAME_BYTES):
            continue
        # Several searches often end at the same groups.
        if (offer.load, offer.construction) in seen:
            continue
        seen.add((offer.load, offer.construction))
        built.append(scheme := _build(system, name, offer))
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
    # A mix suits one length of stripe, and loses more than its schemes do on any other.
    if descending[-1] == largest and layout.striping.stripes == 1:
        enough = shortest * (1 - _WORTH_MIXING)
        mixed = _mix_of_whole_bytes(system, built, layout.striping.field_bits // 8, enough)
        if mixed and Layout(mixed, system.sizes).worst_bytes() <= enough:
            return mixed
    return best


def _mix_of_whole_bytes(
    system: System, schemes: list[Scheme], symbol: int, enough: Fraction
) -> Scheme | None:
    """The lowest load takes as much of each file as it can cut without rounding, and so on.

    What rounding leaves goes plain to every client, and another scheme serves it for less.
    """
    size = rest = max(system.sizes or [0])
    parts: list[tuple[Scheme, int]] = []

    def unit(scheme: Scheme) -> int:
        return scheme.whole_sizes[1] * symbol

    def sent(scheme: Scheme) -> int:
        lengths = [piece.size * rest // symbol * symbol for piece in scheme.pieces]
        return scheme.longest_broadcast(lengths, rest)

    while rest and (fitting := [scheme for scheme in schemes if unit(scheme) <= rest]):
        scheme = min(fitting, key=attrgetter("load"))
        if not parts and scheme.load * size > enough:
            return None
        parts.append((scheme, rest - rest % unit(scheme)))
        if rest := rest % unit(scheme):
            smaller = replace(system, sizes=(rest,) * system.files)
            for name in ("local", "grid", "man"):
                offer = scheme_offer(smaller, name)
                if not offer.obstacle and (not offer.counts or offer.counts.pieces <= rest):
                    schemes.append(_build(system, name, offer))
    if not parts:
        return None
    parts += [(min(schemes, key=sent), rest)] if rest else []
    try:
        mixed = cast(Scheme, mix([(scheme, Fraction(length, size)) for scheme, length in parts]))
    except LimitError:
        return None
    told = (f"{counted(length, 'byte')} by {scheme.name}" for scheme, length in parts)
    return replace(mixed, construction=", ".join(told))
