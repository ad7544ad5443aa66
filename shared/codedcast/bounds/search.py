"""Finds a proof: for the demands that are given, or by a search over sets of demands."""

import random
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from math import lcm
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from codedcast.bounds.proof import Proof
from codedcast.bounds.several_demands import (
    NO_FILE,
    Demand,
    DemandSet,
    Integers,
    Programme,
    Row,
    distinct,
)
from codedcast.bounds.shipped import shipped_proof
from codedcast.bounds.steps import write_proof
from codedcast.drafting.offer import Progress, silent
from codedcast.errors import CodedcastError, InputError, LimitError
from codedcast.scheme.system import System

# The sets double with each file, client and demand, and the renamings grow as K! times demands!.
_MOST_CLIENTS = 6
MAX_FILES_AND_CLIENTS = 10
_MOST_DEMANDS = 5
_MOST_VARIABLES = 14
# A proof file's numbers have room for this and for the weights' denominators.
_FINEST = 10**100
# The new sets' rows in the first programme, and in the largest, which takes a few seconds.
_FIRST_ROWS, _MOST_ROWS = 2_000, 128_000
_LARGEST_SET = 4
# After so many repeats in a row, the sets of one size count as all drawn.
_REPEATS = 300
# A planned load may be this far above the exact one.
_ROUNDING = Fraction(1, 10**9)


class _Found(NamedTuple):
    bound: Fraction
    weights: dict[Row, Fraction]
    # The sets of demands from which those rows come.
    family: list[DemandSet]


def require_small(system: System) -> None:
    """Refuse a system for which no proof is sought."""
    if system.clients > _MOST_CLIENTS or system.clients + system.files > MAX_FILES_AND_CLIENTS:
        raise LimitError(
            f"K = {system.clients} and N = {system.files:,} are too many for a proof: the limits "
            f"are {_MOST_CLIENTS} clients, and {MAX_FILES_AND_CLIENTS} clients and files together; "
            "`plan` and `lower_bound` give a bound for any system"
        )
    if lcm(*(share.denominator for share in system.caches)) > _FINEST:
        raise LimitError("the caches have too many digits for a proof: round them to 15 or so")


def prove_from(system: System, demands: Iterable[str]) -> Proof:
    """The best that the broadcasts for these demands prove. A demand is like ABA, or AB- ."""
    require_small(system)
    programme, chosen = _programme(system), _parsed(demands, system)
    return _written(programme, _solve(programme, {chosen: programme.rows(chosen)}))


def prove(
    system: System, goal: Fraction, seconds: float, seed: int = 0, progress: Progress = silent
) -> Proof:
    """The better of a shipped proof and a search. `goal` is a load that some scheme reaches."""
    require_small(system)
    known = shipped_proof(system)
    if known and known.bound >= goal - _ROUNDING:
        return known
    return search(system, goal, seconds, seed, progress, known)


def search(
    system: System,
    goal: Fraction,
    seconds: float,
    seed: int = 0,
    progress: Progress = silent,
    known: Proof | None = None,
) -> Proof:
    """Add new sets of demands to those that the best proof uses, ever more, and solve again.

    So the bound never falls, and small programmes come first, whose proofs are short. The seed
    fixes the programmes and their order. The clock only says how many of them are solved.
    """
    deadline = time.monotonic() + seconds
    programme, draw = _programme(system), random.Random(seed)
    first = (tuple(system.order.index(k + 1) % system.files for k in range(system.clients)),)
    best = _solve(programme, {first: programme.rows(first)})
    sizes = list(range(2, min(_LARGEST_SET, _MOST_VARIABLES - programme.width) + 1))
    solved = 1
    while sizes and best.bound < goal - _ROUNDING and time.monotonic() < deadline:
        reached = max(best.bound, known.bound if known else 0)
        progress(f"Searching: at {float(reached):.6f} of {float(goal):.6f}, programme {solved + 1}")
        # The two smallest sizes that are left take turns.
        size = sizes[(solved - 1) % len(sizes[:2])]
        room = min(_MOST_ROWS, _FIRST_ROWS << (solved - 1) // 2)
        rows = {demands: programme.rows(demands) for demands in best.family}
        for demands in _new_sets(programme, size, best.family, draw):
            rows[demands] = programme.rows(demands)
            room -= len(rows[demands])
            if room <= 0 or time.monotonic() > deadline:
                break
        else:
            sizes.remove(size)
        solved += 1
        # A programme that fails, or that the clock cuts short, leaves the best proof as it is.
        with suppress(CodedcastError):
            found = _solve(programme, rows, max(0, deadline - time.monotonic()))
            best = found if found.bound > best.bound else best
    if known and known.bound >= best.bound:
        return known
    progress("Shortening the proof")
    return _written(programme, best)


def _new_sets(
    programme: Programme, size: int, used: Sequence[DemandSet], draw: random.Random
) -> Iterator[DemandSet]:
    """Random sets, of which no two are renamings of each other."""
    seen, drawn, repeats = set(used), set(), 0
    while repeats < _REPEATS:
        start = draw.choice(used)
        match draw.randrange(4):
            case 0:
                demands = _filled(programme, [], size, draw)
            case 1:
                kept = draw.sample(start, min(len(start), size - 1))
                demands = _filled(programme, kept, size, draw)
            case _:
                demands = _varied(programme, _filled(programme, [], 1, draw)[0], size, draw)
        repeats += 1
        if (chosen := tuple(sorted(set(demands)))) not in drawn:
            drawn.add(chosen)
            if (pattern := programme.pattern(chosen)[0]) not in seen:
                seen.add(pattern)
                repeats = 0
                yield pattern


def _filled(
    programme: Programme, demands: list[Demand], size: int, draw: random.Random
) -> list[Demand]:
    """A file is drawn only once all before it are asked for, which makes repeats common."""
    files = 1 + max((max(demand) for demand in demands), default=-1)
    while len(demands) < size:
        demand = []
        for _ in programme.rooms:
            demand.append(draw.randrange(min(files + 1, programme.files)))
            files = max(files, demand[-1] + 1)
        demands.append(tuple(demand))
    return demands


def _varied(programme: Programme, demand: Demand, size: int, draw: random.Random) -> list[Demand]:
    """Like ABA, ACA and ADA, from which one client decodes many files. Many proofs need such."""
    varied = draw.choice(demand)
    files = [varied, *(file for file in range(programme.files) if file not in demand)]
    return [tuple(new if file == varied else file for file in demand) for new in files[:size]]


def _solve(
    programme: Programme, rows: dict[DemandSet, Integers], seconds: float = float("inf")
) -> _Found:
    joined, places = distinct(np.concatenate(list(rows.values())))
    if (weights := programme.weigh(joined, seconds=seconds)) is None:
        raise CodedcastError("the solver's answer stands for no exact proof; try other demands")
    owners = np.repeat(range(len(rows)), [len(part) for part in rows.values()])[places]
    used = {o for o, row in zip(owners, joined.tolist(), strict=True) if tuple(row) in weights}
    family = [demands for index, demands in enumerate(rows) if index in used]
    return _Found(programme.bound(weights), weights, family)


def _programme(system: System) -> Programme:
    return Programme(system.files, [share * system.files for share in system.caches])


def _written(programme: Programme, found: _Found) -> Proof:
    """No proof is given out that the checker has not accepted."""
    return Proof.checked(write_proof(programme, found.family, found.weights).document())


def _parsed(texts: Iterable[str], system: System) -> DemandSet:
    letters = ascii_uppercase[: system.files]
    most = min(_MOST_DEMANDS, _MOST_VARIABLES - system.files - system.clients)
    demands = {}
    for text in texts:
        if not re.fullmatch(f"[-{letters}]{{{system.clients}}}", asked := text.strip().upper()):
            example = (letters * system.clients)[: system.clients]
            raise InputError(
                f"the demand {text[:40]!r} must have a letter from A to {letters[-1]} for each "
                f"client, or - for an idle one, as in {example}; put commas between demands"
            )
        demands[asked] = tuple(NO_FILE if file == "-" else letters.index(file) for file in asked)
    if not demands:
        raise InputError("there are no demands: give at least one, or leave them to the search")
    if len(demands) > most:
        raise LimitError(
            f"{len(demands)} demands are too many: the limit for this system is {most}"
        )
    return tuple(demands.values())
