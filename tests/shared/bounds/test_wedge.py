"""The argument in `bounds/wedge.py`, written out in steps for the checker."""

from collections import defaultdict
from fractions import Fraction
from itertools import combinations, pairwise
from string import ascii_uppercase

import numpy as np
import pytest

from codedcast.bounds import checker, lower_bound
from codedcast.bounds.closed_forms import wedge_bound
from codedcast.bounds.proof import Proof, Step
from codedcast.constructions import regions
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.system import System


class Argument:
    """Collects steps. Every set is given as a text, and equal steps are added up."""

    def __init__(self, library):
        self.library = library
        self.weights = defaultdict(Fraction)

    def add(self, weight, rule, left, right, renaming=()):
        sides = (
            " + ".join(f"H({','.join(sorted(s.split()))})" for s in side) for side in (left, right)
        )
        self.state(weight, rule, " >= ".join(sides), renaming)

    def state(self, weight, rule, claim, renaming=()):
        self.weights[rule, claim, renaming] += weight

    def join(self, weight, one, other, union, *common):
        self.add(weight, "submodularity", [one, other], [union, *common])

    def hear(self, weight, k, broadcasts):
        """h(Z_k and the broadcasts) ≤ z_k + e_k for each of them."""
        own = f"A Z{k}"
        for index, x in enumerate(broadcasts):
            self.state(weight, "load", f"R >= H({x})")
            self.join(weight, f"Z{k}", x, f"{own} {x}")
            if index:
                before = " ".join([own, *broadcasts[:index]])
                self.join(weight, before, f"{own} {x}", f"{before} {x}", own)

    def concave(self, weight, given, files, some):
        """Han's: with f(j) = H(given and j files), f(some) lies above the chord from f(0)."""
        sets = [" ".join([given, *files[:j]]) for j in range(len(files) + 1)]
        for j, (old, new) in enumerate(pairwise(files), 1):
            part = weight * Fraction(min(j, some) * (len(files) - max(j, some)), len(files))
            other = f"{sets[j - 1]} {new}"
            self.add(part, "symmetry", [sets[j]], [other], ((old, new), (new, old)))
            self.join(part, sets[j], other, sets[j + 1], sets[j - 1])
        self.add(weight * Fraction(some, len(files)), "monotonicity", [sets[-1]], [self.library])


def wedge_proof(files, caches):
    n, letters = files - 1, ascii_uppercase[:files]
    steps = Argument(library := " ".join(letters))
    y, v = [f"X_A{f}A" for f in letters[1:]], [f"X_AA{f}" for f in letters[1:]]
    all_y, all_v, some_v, some = map(" ".join, (y, v, v[:-1], letters[:-1]))
    unit = Fraction(1, n * n * files)
    first, second, third = unit, n * unit, (n * n - 2 * n - 1) * unit

    steps.hear(first + second + third, 1, y)
    steps.hear(first, 3, y)
    steps.hear(first, 1, v)
    steps.hear(second, 1, v[:-1])
    steps.hear(second, 2, v[:-1])

    steps.join(first, f"A Z1 {all_y}", f"A Z3 {all_y}", "A Z1 Z3", f"A {all_y}")
    steps.join(first, "A Z2", f"A {all_y}", library, "A")
    steps.join(first, "A Z1 Z3", f"A Z1 {all_v}", library, "A Z1")

    steps.join(second, f"A Z1 {some_v}", f"A Z2 {some_v}", "A Z1 Z2", f"A {some_v}")
    steps.join(second, "A Z1 Z2", f"A Z1 {all_y}", library, "A Z1")
    # h(V) ≥ h(V | Z_3): Z_3 and V give all files but one.
    steps.join(second, "A Z3", f"A {some_v}", f"{some} Z3", "A")
    steps.concave(second, "A Z3", letters[1:], n - 1)

    steps.join(third, "A Z2", f"A Z1 {all_y}", library, "A")
    steps.concave(spare := n * (n * n - n + 1) * unit, "Z1", letters, 1)

    slopes = (n**3 * unit - spare * n / files, n * (n - 1) * unit, n * unit)
    whole = 2 * first + second * (2 * n - 1) / n + third + spare / files
    for k, slope in enumerate(slopes, 1):
        steps.state(slope, "cache", f"M{k} >= H(Z{k})")
    steps.state(single := first + second + third, "files", "H(A) >= 1")
    steps.state(whole, "files", f"H({','.join(letters)}) >= {files}")
    written = [Step(rule, w, claim, dict(new)) for (rule, claim, new), w in steps.weights.items()]
    written.sort(key=lambda step: step.rule not in ("load", "cache"))
    proof = Proof(files, caches, single + whole * files, slopes, (), tuple(written))
    return Proof.checked(proof.document())


@pytest.mark.parametrize("files", range(4, checker.MAX_FILES + 1))
def test_the_checker_accepts_the_argument_and_it_gives_the_closed_form(files):
    for caches in ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)):
        proof = wedge_proof(files, tuple(map(Fraction, caches)))
        assert float(proof) == pytest.approx(wedge_bound([m * files for m in caches], files))


def corners(files):
    """Of the wedge: where three of its borders meet, and none is crossed."""

    def margins(caches):
        a, b, c = caches
        loads = regions.region_loads(caches, files)
        return [a, b - a, c - b, 1 - c, *(loads["wedge"] - loads[r] for r in regions.REGIONS[:4])]

    # Each margin is linear while the caches ascend, so these four points give its terms.
    zero, c, bc, abc = (margins([0] * (3 - n) + [1] * n) for n in range(4))
    planes = np.array([np.subtract(*pair) for pair in ((abc, bc), (bc, c), (c, zero))], float).T
    for three in map(list, combinations(range(len(zero)), 3)):
        if abs(np.linalg.det(planes[three])) > 1e-9:
            point = np.linalg.solve(planes[three], -np.array(zero, float)[three])
            caches = tuple(Fraction(share).limit_denominator(10_000) for share in point)
            if min(margins(caches)) >= 0:
                yield caches


@pytest.mark.parametrize("files", range(4, checker.MAX_FILES + 1))
def test_the_bound_is_reached_at_every_corner_of_the_wedge_and_so_in_all_of_it(files):
    found = set(corners(files))
    third, half, most = Fraction(1, 3), Fraction(1, 2), 1 - Fraction(1, files)
    assert found == {
        (third, third, third),
        (third, 2 * third, 2 * third),
        (0, most, most),
        (half, half, (1 + most) / 2),
    }
    centre = [sum(shares) / len(found) for shares in zip(*found, strict=True)]
    for caches in (*found, centre):
        load = plan_scheme(System.of(caches, files), "coded").load
        assert load == pytest.approx(wedge_bound([m * files for m in caches], files), abs=1e-11)
    bound = lower_bound(System.of(centre, files))
    assert bound.meets(load) and bound.value > regions.formula_load(centre, files)
