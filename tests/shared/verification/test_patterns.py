"""One demand stands for its pattern only where that is sound."""

from dataclasses import replace
from itertools import product
from random import Random

import pytest

from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_step
from codedcast.verification.demands import (
    choose_patterns,
    count_like,
    count_patterns,
    others_like,
    pattern_of,
)
from codedcast.verification.provers import PieceProver
from codedcast.verification.verifier import verify
from tests.shared.scheme.linear_samples import PATTERNS, chen_fan_letaief, delivered
from tests.shared.scheme.samples import REGIONS, by_hand, drawn_scheme, planned, two_clients


def every_demand(scheme):
    return list(product([*range(scheme.files), None], repeat=scheme.clients))


@pytest.mark.parametrize("files", [1, 2, 4, 5])
def test_the_patterns_cover_every_demand_once(files):
    scheme = planned("0,0,0,0", files, "none")
    chosen = list(choose_patterns(scheme, 1000, seed=0))
    covered = [d for first in chosen for d in (first, *others_like(first, files))]
    assert sorted(covered, key=str) == sorted(every_demand(scheme), key=str)
    assert len(chosen) == count_patterns(scheme)
    assert sum(count_like(demand, files) for demand in chosen) == len(covered)


def shape(layout, demand):
    """The delivery, with the files named in the order in which the demand and then it has them."""
    names = {file: n for n, file in enumerate(dict.fromkeys(demand))}
    step = plan_step(layout, demand)
    coded = [
        [[(names.setdefault(s.file, len(names)), *s[1:]) for s in lane] for lane in sent.lanes]
        for sent in step.transmissions
        if sent.signal is not None
    ]
    plain = [sent.lanes[0][0] for sent in step.transmissions if sent.signal is None]
    return coded, sorted((names[span.file], *span[1:3]) for span in plain), step.stuck


def test_renaming_the_files_renames_the_delivery():
    """The proof by pattern rests on this."""
    schemes = [planned(caches, 4) for caches, _ in REGIONS.values()]
    schemes += [planned("0.05,0.1,0.2,0.4", 4, "coded"), planned("0.3,0.5,0.6,0.3", 2, "man")]
    for scheme in [*schemes, *(drawn_scheme(Random(seed)) for seed in range(25))]:
        layout, shapes = Layout.exact(scheme), {}
        for demand in every_demand(scheme):
            own = shape(layout, demand)
            assert shapes.setdefault(pattern_of(demand), own) == own, (scheme, demand)


@pytest.mark.slow
def test_patterns_give_the_verdict_of_every_single_demand():
    verdicts = []
    for seed in range(100):
        random = Random(seed)
        scheme = drawn_scheme(random)
        scheme = replace(scheme, signals=[s for s in scheme.signals if random.random() < 0.95])
        findings = list(map(PieceProver(scheme).check, every_demand(scheme)))
        verdict = verify(scheme)
        verdicts.append(verdict.ok)
        assert verdict.ok == all(not f.failures and f.load <= scheme.load for f in findings), seed
        if verdict.ok:
            assert (verdict.demands, verdict.exhaustive) == (len(findings), True)
            assert verdict.worst_load == max(finding.load for finding in findings)
    assert min(verdicts.count(True), verdicts.count(False)) >= 15


def test_a_proof_that_needs_the_parities_weights_holds_only_for_its_demand():
    """Client 1 hears no file in the clear, but two sums and its parity have full rank."""
    pieces = {"a": ("1", {1: 2, 2: 0, 3: 0})}
    finding = PieceProver(by_hand(3, "1,1,1", pieces, "1: a + 2: a", "2: a + 3: a")).check(
        (0, 1, 2)
    )
    assert (finding.failures, finding.general) == ([], False)
    assert PieceProver(two_clients()).check((0, 1)).general


def test_such_a_pattern_is_checked_demand_by_demand(monkeypatch):
    assert verify(two_clients()).checked == 5
    check = PieceProver.check
    monkeypatch.setattr(
        PieceProver, "check", lambda self, d: check(self, d)._replace(general=None in d)
    )
    verdict = verify(two_clients())
    assert (verdict.exhaustive, verdict.demands, verdict.checked) == (True, 16, 3 + 9)


@pytest.mark.parametrize(
    ("changes", "checked"),
    [
        ({}, 14),
        ({"delivery": delivered}, 27),
        ({"delivery": {**PATTERNS, "A,A,A": ["A1", "A2", "A3"]}}, 27),
        ({"placement": [["A1 + 2*B1"], ["A2 + B2"], ["A3 + B3"]]}, 27),
    ],
    ids=["patterns", "a function", "a demand by name", "a cache that tells files apart"],
)
def test_a_linear_scheme_goes_by_pattern_only_if_it_treats_files_alike(changes, checked):
    verdict = verify(chen_fan_letaief(**changes))
    assert (verdict.failures, verdict.demands, verdict.checked) == ((), 27, checked)


def test_a_linear_scheme_that_fails_for_one_demand_of_a_pattern():
    wrong = {**PATTERNS, "B,A,A": ["B2", "B3", "A1", "A2"]}
    (failure,) = verify(chen_fan_letaief(delivery=wrong)).failures
    assert (failure.client, failure.demand, failure.pieces) == (2, (2, 1, 1), ("A3",))
    assert failure.message == "client 2 cannot get packet A3 of file 1 in demand 2,1,1 (B,A,A)"


def test_a_linear_scheme_is_held_to_its_caches_and_its_load():
    assert verify(chen_fan_letaief(caches=[1, 0.1, 1])).failures[0].kind == "cache"
    assert verify(chen_fan_letaief(delivery=delivered, load=1)).failures[0].kind == "load"
