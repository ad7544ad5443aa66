"""The kinds of scheme that one group can have, and a group once it is built."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from codedcast.constructions import local, man, pairs
from codedcast.drafting.draft import Counts, Draft, assemble
from codedcast.drafting.spare_room import use_spare_room
from codedcast.planning.groups.grids import Seats, exact_grid
from codedcast.planning.programme import model
from codedcast.planning.programme.exact import make_exact
from codedcast.planning.programme.intervals import lay_out
from codedcast.scheme.system import System
from codedcast.solving.threads import Memo, checkpoint


class Shape(NamedTuple):
    """`holders` is the most that a piece has. For `man`, None lets the smallest cache decide."""

    kind: Literal["man", "pairs", "local", "grid", "folded grid", "uncoded", "coded"]
    holders: int | None = None
    seats: Seats = ()

    @property
    def needs_solver(self) -> bool:
        return self.kind in ("uncoded", "coded")

    def describe(self, clients: int) -> str:
        if self.kind == "man":
            return "Maddah-Ali–Niesen" if clients > 1 else "local"
        if self.seats:
            return f"{self.kind} of {len(self.seats)} ax{'es' if self.seats[1:] else 'is'}"
        if not self.needs_solver:
            return self.kind
        limit = f" with s = {self.holders}" if (self.holders or 0) < clients else ""
        return f"{self.kind} programme{limit}"


@dataclass(frozen=True)
class Group:
    """A built group. Its draft is shared between callers, so nobody changes it."""

    shape: Shape
    draft: Draft
    load: Fraction
    counts: Counts


# Room for the groups of the largest system, under every planner that forms groups.
_built: Memo[Group] = Memo(256)


def build_group(system: System, start: int, end: int, shape: Shape) -> Group:
    """The group of the clients from `start` up to `end`, in the order of their caches."""
    m = system.sorted_caches[start:end]
    files, effective = system.files, system.effective_files

    def build() -> Group:
        checkpoint()
        draft = _draft(m, effective, shape)
        checkpoint()
        if files < len(m) or shape.needs_solver:
            load = assemble(System(m, files), [draft], shape.kind, "").load
        else:
            load = draft.length()
        return Group(shape, draft, load, draft.counts())

    return _built.get((m, files, effective, shape), build)


def _draft(m: Sequence[Fraction], effective_files: Fraction, shape: Shape) -> Draft:
    if shape.kind == "man":
        return man.draft(
            len(m), len(m) * m[0] if shape.holders is None else Fraction(shape.holders)
        )
    if shape.seats:
        return use_spare_room(exact_grid(m, shape.seats, shape.kind != "grid").draft(), m)
    if shape.kind == "pairs":
        return pairs.draft(m)
    if shape.kind == "local":
        return local.draft(m)
    files = float(effective_files) if shape.kind == "coded" else None
    solution = model.solve([float(share) for share in m], files, shape.holders or len(m))
    return make_exact(lay_out(solution, len(m)), m, effective_files)
