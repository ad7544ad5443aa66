"""From a programme's weights to a short proof that a person can read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import product
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from codedcast.bounds.proof import Proof, Step
from codedcast.bounds.several_demands import (
    NO_FILE,
    SIGNS,
    DemandSet,
    Integers,
    Programme,
    Row,
    Subset,
    distinct,
)
from codedcast.errors import CodedcastError

# What a unit of weight costs in load while a proof is shortened: too little to change the bound.
_PRICE = 1e-6
_SHORTENINGS = 4
# With more sets than this, shortening keeps to those that the long proof has, and takes only
# one of all renamings for the first set of a row.
_FEW_SETS = 300
# Equal caches and unasked files give a row thousands of renamings.
_MOST_CHOICES = 48
_NOTHING = Subset(0, ())


class _Line(NamedTuple):
    """A step, with the sets that it uses up and those that it gives."""

    step: Step
    uses: Sequence[Subset]
    gives: Sequence[Subset]


def write_proof(
    programme: Programme, family: Sequence[DemandSet], weights: dict[Row, Fraction]
) -> Proof:
    """`weights` are on rows of the sets of demands in `family`."""
    rows, origins = _wider_rows(programme, family, weights)
    sizes = np.concatenate([programme.size_rows(demands) for demands in family])
    weights = _shorten(programme, distinct(np.concatenate([rows, sizes]))[0], weights)
    rows = np.sort(rows.reshape(-1, 2, 2)).reshape(-1, 4)
    choices = {}
    for row in weights:
        if min(row) >= 0:
            same = (rows == row).all(axis=1)
            choices[row] = [
                [_subset(programme, number, family[index]) for number in numbers]
                for index, *numbers in origins[same][:_MOST_CHOICES].tolist()
            ]
    return _Writer(programme).proof(_choose(choices, weights, programme))


def _wider_rows(
    programme: Programme, family: Sequence[DemandSet], weights: dict[Row, Fraction]
) -> tuple[Integers, Integers]:
    """The rows for any two sets, of which each does the work of many elementary ones.

    With each row comes its origin: the index of its demands in the family, and its four sets.
    """
    tables = [programme.sets(demands) for demands in family]
    few = sum(len(np.unique(closed)) for closed, _ in tables) <= _FEW_SETS
    rows, origins = [], []
    for index, (closed, unknowns) in enumerate(tables):
        useful = few | (unknowns <= programme.library) | np.isin(unknowns, list(weights))
        sets = np.unique(closed[useful])
        firsts = sets if few else sets[np.unique(unknowns[sets], return_index=True)[1]]
        s, t = (side.ravel() for side in np.meshgrid(firsts, sets))
        nested, nothing = s & t == s, np.zeros_like(s)
        four = np.where(nested, [t, nothing, s, nothing], [s, t, s | t, s & t]).T
        four = np.concatenate([four, programme.elementary(family[index])])
        four = closed[four[useful[four].all(axis=1)]]
        rows.append(unknowns[four])
        origins.append(np.insert(four, 0, index, axis=1))
    return np.concatenate(rows), np.concatenate(origins)


def _shorten(
    programme: Programme, rows: Integers, weights: dict[Row, Fraction]
) -> dict[Row, Fraction]:
    """Ask for the least total weight, and then again with the light rows made dearer."""
    prices = [_PRICE] * len(rows)
    # The long proof stands if the solver fails.
    with suppress(CodedcastError):
        for _ in range(_SHORTENINGS):
            if not (found := programme.weigh(rows, prices)):
                break
            weights = max(weights, found, key=lambda w: (programme.bound(w), -len(w)))
            prices = [_PRICE / (0.1 + float(found.get(tuple(r), 0))) for r in rows.tolist()]
    return weights


def _subset(programme: Programme, number: int, demands: DemandSet) -> Subset:
    """Everything is written as the files alone."""
    subset = programme.subset(number, demands)
    everything = subset.bits & programme.library == programme.library
    return Subset(programme.library, ()) if everything else subset


def _choose(
    choices: dict[Row, list[list[Subset]]], weights: dict[Row, Fraction], programme: Programme
) -> list[tuple[Fraction, list[Subset]]]:
    """A row stands for all its renamings. Choose those that cancel without a step of symmetry."""
    balance: dict[Subset, Fraction] = defaultdict(Fraction)
    chosen: dict[Row, list[Subset]] = {}

    def add(sets: list[Subset], weight: Fraction) -> int:
        """Count these sets in, and say how many more are then left over."""
        tied = {subset for subset in sets if not _is_plain(subset, programme)}
        before = sum(bool(balance[subset]) for subset in tied)
        for sign, subset in zip(SIGNS, sets, strict=True):
            balance[subset] += sign * weight
        return sum(bool(balance[subset]) for subset in tied) - before

    def trial(sets: list[Subset], weight: Fraction) -> tuple[int, int]:
        shared = sum(bool(balance[subset]) for subset in sets)
        more = add(sets, weight)
        add(sets, -weight)
        return more, -shared

    for _, row in product(range(3), choices):
        if row in chosen:
            add(chosen[row], -weights[row])
        chosen[row] = min(choices[row], key=lambda sets: trial(sets, weights[row]))
        add(chosen[row], weights[row])
    return [(weights[row], sets) for row, sets in chosen.items()]


def _is_plain(subset: Subset, programme: Programme) -> bool:
    """Whether a rule gives the set's entropy outright: files, one cache or one broadcast."""
    only_files = not subset.demands and subset.bits <= programme.library
    return only_files or subset.bits.bit_count() + len(subset.demands) == 1


class _Writer:
    """Adds the steps that the programme has built in: symmetries, sizes and the files' entropy."""

    def __init__(self, programme: Programme) -> None:
        self._programme = programme
        clients = range(1, len(programme.rooms) + 1)
        self._peers: dict[int, tuple[int, ...]] = {k: (k,) for k in clients}

    def proof(self, rows: list[tuple[Fraction, list[Subset]]]) -> Proof:
        programme = self._programme
        lines = []
        # What the lines use up of each set, less what they give.
        owed: dict[Subset, Fraction] = defaultdict(Fraction)
        for weight, sets in rows:
            uses, gives = ([s for s in side if s != _NOTHING] for side in (sets[:2], sets[2:]))
            rule = "submodularity" if len(uses) == 2 else "monotonicity"
            lines.append(self._line(rule, weight, uses, gives))
            for sign, subset in zip(SIGNS, sets, strict=True):
                owed[subset] += sign * weight
        lines += self._symmetries(owed)

        constant, slopes = Fraction(), [Fraction()] * len(programme.rooms)
        for subset, weight in sorted(owed.items()):
            if not weight or subset == _NOTHING:
                continue
            if subset.demands:
                rule, size = "load", "R"
            elif subset.bits > programme.library:
                peers = self._peers[subset.bits.bit_length() - programme.files]
                part = f"1/{len(peers)} " if len(peers) > 1 else ""
                rule, size = "cache", " + ".join(f"{part}M{k}" for k in peers)
                for k in peers:
                    slopes[k - 1] += weight / len(peers)
            else:
                rule, size = "files", str(subset.bits.bit_count())
                constant -= weight * subset.bits.bit_count()
            entropy = self._entropy(subset)
            if rule == "files" and weight < 0:
                lines.append(_Line(Step(rule, -weight, f"{entropy} >= {size}"), [subset], []))
            else:
                lines.append(_Line(Step(rule, weight, f"{size} >= {entropy}"), [], [subset]))
        groups = tuple(sorted({group for group in self._peers.values() if len(group) > 1}))
        caches = tuple(room / programme.files for room in programme.rooms)
        steps = tuple(_in_order(lines))
        return Proof(programme.files, caches, constant, tuple(slopes), groups, steps)

    def _symmetries(self, owed: dict[Subset, Fraction]) -> Iterator[_Line]:
        """Turn what is left over of a set into an equal one that is still owed."""
        alike = defaultdict(list)
        for subset in sorted(owed):
            if (unknown := self._programme.unknown(subset)) > self._programme.library:
                alike[unknown].append(subset)
        for sets in alike.values():
            for spare, needed in product(sets, sets):
                if (weight := min(-owed[spare], owed[needed])) > 0:
                    owed[spare] += weight
                    owed[needed] -= weight
                    renaming = self._renaming(spare, needed)
                    yield self._line("symmetry", weight, [spare], [needed], renaming)

    def _renaming(self, source: Subset, target: Subset) -> dict[str, str]:
        goal = next(self._standard_orders(target))
        options = (
            {old: new for old, new in sorted(zip(order, goal, strict=True)) if old != new}
            for order in self._standard_orders(source)
        )
        renaming = min(options, key=lambda moves: (sum(map(str.isdigit, moves)), len(moves)))
        for old, new in renaming.items():
            if old.isdigit():
                group = tuple(sorted({*self._peers[int(old)], *self._peers[int(new)]}))
                self._peers |= dict.fromkeys(group, group)
        return renaming

    def _standard_orders(self, subset: Subset) -> Iterator[list[str]]:
        """Each order of the files and clients in which the set is the first of its renamings."""
        programme = self._programme
        namings = programme.pattern(subset.demands)[1]
        images = [programme.renamed(np.array([subset.bits]), naming)[0] for naming in namings]
        least = min(images)
        for naming, image in zip(namings, images, strict=True):
            if image == least:
                others = [file for file in range(programme.files) if file not in naming.files]
                files = [*naming.files, *sorted(others, key=lambda f: not subset.bits >> f & 1)]
                yield [ascii_uppercase[f] for f in files] + [str(k + 1) for k in naming.clients]

    def _line(
        self,
        rule: str,
        weight: Fraction,
        uses: list[Subset],
        gives: list[Subset],
        renaming: dict[str, str] | None = None,
    ) -> _Line:
        left, right = (" + ".join(map(self._entropy, side)) or "0" for side in (uses, gives))
        return _Line(Step(rule, weight, f"{left} >= {right}", renaming or {}), uses, gives)

    def _entropy(self, subset: Subset) -> str:
        names = [*ascii_uppercase[: self._programme.files], *(f"Z{k}" for k in self._peers)]
        held = [name for bit, name in enumerate(names) if subset.bits >> bit & 1]
        for demand in subset.demands:
            held.append("X_" + "".join("-" if f == NO_FILE else ascii_uppercase[f] for f in demand))
        return f"H({','.join(held)})"


def _in_order(lines: list[_Line]) -> Iterator[Step]:
    """The sizes first and the files last. Between them, a step follows those that it draws on."""
    at_hand: dict[Subset, Fraction] = defaultdict(Fraction)
    last: Sequence[Subset] = ()

    def rank(line: _Line) -> tuple[object, ...]:
        missing = sum(at_hand[subset] < line.step.weight for subset in line.uses)
        absent = sum(at_hand[subset] <= 0 for subset in line.uses)
        ends = line.step.rule == "files" and not line.gives
        return ends, bool(line.uses), absent, missing, not set(last) & set(line.uses)

    while lines:
        line = lines.pop(min(range(len(lines)), key=lambda index: rank(lines[index])))
        for sign, side in ((-1, line.uses), (1, line.gives)):
            for subset in side:
                at_hand[subset] += sign * line.step.weight
        last = line.gives
        yield line.step
