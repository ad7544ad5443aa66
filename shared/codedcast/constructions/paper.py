"""The `paper` scheme: which of the paper's constructions applies, or why none does."""

from functools import partial

from codedcast import limits
from codedcast.constructions import regions, small_caches
from codedcast.constructions.three_clients import CONSTRUCTIONS
from codedcast.drafting.draft import Draft
from codedcast.drafting.offer import Offer, Progress
from codedcast.errors import NotApplicableError
from codedcast.scheme.system import System


def paper(system: System, progress: Progress) -> Offer:
    m, n = system.sorted_caches, system.effective_files
    if system.files <= system.clients:
        raise _refusal(
            f"it needs more files than clients, at least {system.clients + 1}, "
            f"but the library has {system.files}"
        )
    if system.files > limits.MAX_CODED_FILES and m[0] < m[-1]:
        raise _refusal(f"its parities serve at most {limits.MAX_CODED_FILES:,} files")
    if (rest := small_caches.uncached(m, n)) >= 0:
        return Offer(
            "Theorem 2 (Region I)" if len(m) == 3 else "Theorem 2",
            small_caches.load(m, n),
            lambda: [small_caches.draft(m, n)],
            small_caches.counts(m, n),
        )
    if len(m) != 3:
        raise _refusal(
            f"these caches are too large for Theorem 2, whose pieces would add up to "
            f"{float(1 - rest):.6g} files, and its other constructions are for three clients"
        )
    loads = regions.region_loads(m, n)
    for name, construction in CONSTRUCTIONS.items():
        draft = construction(m[0], m[1], m[2], n)
        if _exists(draft, system):
            return Offer(f"Region {name}", loads[name], partial(list, [draft]))
    if (name := regions.region(m, n)) == "wedge":
        raise _refusal("these caches lie in the wedge, where none of its constructions exists")
    raise _refusal(f"these caches lie in a part of Region {name} that its construction misses")


def _exists(draft: Draft, system: System) -> bool:
    return all(piece.size >= 0 for piece in draft.pieces) and all(
        draft.cache_use(k, system.effective_files) <= share
        for k, share in enumerate(system.sorted_caches, 1)
    )


def _refusal(reason: str) -> NotApplicableError:
    return NotApplicableError(f"the paper has no scheme here: {reason}; the scheme 'auto' has one")
