"""The schemes `coded` and `uncoded`."""

from fractions import Fraction

from codedcast.planning import regions
from codedcast.planning.baselines import local
from codedcast.planning.draft import Draft, assemble
from codedcast.planning.offer import Offer, Progress
from codedcast.planning.programme.exact import make_exact
from codedcast.planning.programme.intervals import lay_out
from codedcast.planning.programme.model import solve
from codedcast.planning.system import System


def _draft(system: System, files: Fraction | None) -> Draft:
    m = system.sorted_caches
    solution = solve([float(share) for share in m], float(files) if files else None, len(m))
    return make_exact(lay_out(solution, len(m)), m, system.effective_files)


def _offer(system: System, files: Fraction | None) -> Offer:
    draft = _draft(system, files)
    return Offer("linear programme", assemble(system, [draft], "", "").load, lambda: [draft])


def coded(system: System, progress: Progress) -> Offer:
    n = system.effective_files
    if system.clients == 3 and system.files >= 4:
        load = regions.achieved_load(system.caches, n)
        return Offer("linear programme", load, lambda: [_draft(system, n)])
    if system.clients > min(8, system.files + 1):
        return uncoded(system, progress)
    return _offer(system, n)


def uncoded(system: System, progress: Progress) -> Offer:
    if system.clients == 3 and system.files >= 3:
        load = regions.uncoded_formula_load(system.caches)
        return Offer("linear programme", load, lambda: [_draft(system, None)])
    return local(system, progress) if system.clients > 8 else _offer(system, None)
