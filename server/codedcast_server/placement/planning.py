"""Choose the scheme for a library. It runs in a process apart, so the server loads no solver."""

from collections.abc import Callable

from codedcast.bounds import lower_bound
from codedcast.filesystem.library import Listing
from codedcast.planning.advice import library_advice
from codedcast.planning.planner import plan_scheme, uncoded_load
from codedcast.scheme.fit import assign_parts, fit_scheme
from codedcast.scheme.model import Scheme
from codedcast.scheme.system import System
from codedcast.values.units import parse_cache
from codedcast_server.model.plan import Plan


def plan_library(
    listing: Listing, caches: dict[str, str], wanted: str | Scheme, progress: Callable[[str], None]
) -> tuple[dict[str, str], Plan, list[str]]:
    """The caches in the order of the scheme, the plan, and advice on the library."""
    sizes = listing.sizes
    shares = {n: parse_cache(cache).share(len(sizes), sum(sizes)) for n, cache in caches.items()}
    order = list(caches) if isinstance(wanted, str) else assign_parts(shares, wanted)
    system = System.for_library([shares[name] for name in order], sizes)
    if isinstance(wanted, str):
        scheme = plan_scheme(system, wanted, progress)
    else:
        scheme = fit_scheme(wanted, sizes, system.caches)
    bound = lower_bound(system, quick=True, progress=progress).value
    plan = Plan(scheme, float(uncoded_load(system, progress)), bound)
    advice = library_advice(listing.names, sizes, scheme)
    return {name: caches[name] for name in order}, plan, advice
