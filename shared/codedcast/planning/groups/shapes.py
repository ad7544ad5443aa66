"""The kinds of scheme that one group can have, and a group once it is built."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Literal, NamedTuple

from codedcast.constructions import local, man, pairs
from codedcast.drafting.draft import Draft, assemble
from codedcast.planning.groups.grids import Seats, exact_grid
from codedcast.planning.groups.spare_room import use_spare_room
from codedcast.planning.programme import formulation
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
class PlannedGroup:
    """A group with its exact load. Its draft is shared between callers, so nobody changes it."""

    shape: Shape
    clients: int
    load: Fraction
    draft: Callable[[], Draft]


# Room for the groups of the largest system, under every planner that forms groups.
_built: Memo[PlannedGroup] = Memo(256)
_solved: Memo[Draft] = Memo(128)


def programme_draft(
    m: tuple[Fraction, ...],
    files: Fraction,
    holes: bool,
    most_holders: int,
    rates: tuple[Fraction, ...] | None = None,
) -> Draft:
    """The programme's optimum for sorted caches. Nobody changes it, as it is remembered."""

    def solve() -> Draft:
        shares, links = [float(share) for share in m], [float(rate) for rate in rates or ()]
        problem = formulation.Problem(
            shares, float(files) if holes else None, most_holders, links or None
        )
        draft = lay_out(formulation.solve(problem), rates or [Fraction(1)] * len(m), holes)
        return make_exact(draft, m, files)

    return _solved.get((m, files, holes, most_holders, rates), solve)


def build_group(system: System, start: int, end: int, shape: Shape) -> PlannedGroup:
    """The group of the clients from `start` up to `end`, in the order of their caches."""
    key = (system.sorted_caches[start:end], system.files, system.effective_files, shape)
    return _built.get(key, partial(_group, *key))


def _group(
    m: tuple[Fraction, ...], files: int, effective_files: Fraction, shape: Shape
) -> PlannedGroup:
    """The large shapes know their load, and are drafted only if they are chosen."""
    checkpoint()
    if shape.kind == "man":
        t = len(m) * m[0] if shape.holders is None else Fraction(shape.holders)
        return PlannedGroup(
            shape, len(m), man.load(len(m), t, files), partial(man.draft, len(m), t)
        )
    if shape.seats:
        # A grid keeps its tables once it has made them, which is too much to remember.
        grid = partial(exact_grid, m, shape.seats, shape.kind != "grid")
        further, load = use_spare_room(grid(), m, files)
        return PlannedGroup(shape, len(m), load, lambda: grid().draft(further))
    if shape.needs_solver:
        draft = programme_draft(m, effective_files, shape.kind == "coded", shape.holders or len(m))
    else:
        draft = pairs.draft(m) if shape.kind == "pairs" else local.draft(m)
    checkpoint()
    load = assemble(System(m, files), [draft], shape.kind, "").load
    return PlannedGroup(shape, len(m), load, lambda: draft)
