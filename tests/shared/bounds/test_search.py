import json
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codedcast.bounds import lower_bound, search, shipped
from codedcast.bounds.entropy import entropy_bound
from codedcast.bounds.proof import Proof
from codedcast.errors import InputError, LimitError
from codedcast.formats.proof_file import check_proof
from codedcast.planning.planner import best_known
from codedcast.scheme.system import System
from codedcast.solving.highs import LinearProgramme
from tests.shared.planning.checks import cache_vectors, system

# Files, caches, demands that prove it, and the bound.
KNOWN = [
    (2, "1/2 1/2 1/2", "AAB ABA BAA", "2/3"),
    (2, "1/3 1/3 1/3 1/3", "BBAA BBBB ABBA", "1"),
    (3, "4/9 4/9 4/9 4/9", "BCAA CABC BBCC", "5/6"),
    (4, "0.24 0.56 0.56", "ABA CDA", "89/100"),
    (4, "0.24 0.54 0.58", "CDC CAC DDA", "1073/1200"),
]
ROWS = [*KNOWN[:2], *(pytest.param(*row, marks=pytest.mark.slow) for row in KNOWN[2:])]
SHIPPED = sorted(shipped.FOLDER.iterdir())
# So long that only the goal ends a search, however busy the machine is.
LONG = 200


@pytest.mark.parametrize(("files", "caches", "demands", "bound"), ROWS)
def test_the_known_demands_prove_the_known_bounds(files, caches, demands, bound):
    proof = search.prove_from(system(caches, files), demands.split())
    assert proof.bound == Fraction(bound)
    assert set(proof.demands) <= set(demands.split())
    assert lower_bound(system(caches, files)).value >= float(proof) - 1e-9


@pytest.mark.parametrize(("files", "caches", "demands", "bound"), ROWS)
def test_the_search_finds_them_by_itself(files, caches, demands, bound):
    assert search.search(system(caches, files), Fraction(bound), LONG).bound >= Fraction(bound)


def test_a_proof_is_short_and_reads_from_the_sizes_to_the_files():
    rules = [s.rule for s in search.prove_from(system("1/2 1/2 1/2", 2), ["AAB", "ABA"]).steps]
    assert len(rules) <= 14
    assert (rules[0], rules[-1]) == ("load", "files")


def test_a_seed_gives_one_proof():
    three = system("0.5 0.45 0.4", 2)
    goal = search.prove_from(three, ["AAB", "ABA", "BAA"]).bound
    said = []
    assert search.search(three, goal, LONG, 7, said.append) == search.search(three, goal, LONG, 7)
    assert said[0].startswith("Searching")


def test_without_time_the_search_still_has_the_entropy_bound():
    proof = search.search(system("0.3 0.1 0.2", 4), Fraction(9), 0)
    assert float(proof) == pytest.approx(entropy_bound((0.4, 0.8, 1.2), 4), abs=1e-8)


def test_a_search_ends_when_it_has_tried_every_set():
    assert search.search(system("0.25 0.25", 2), Fraction(9), 10**6).bound == 1


def test_a_shipped_proof_that_meets_the_load_needs_no_solver(monkeypatch):
    monkeypatch.setattr(LinearProgramme, "solve", None)
    proof = search.prove(system("0.56 1 0.24 0.56", 4), Fraction(89, 100), LONG)
    assert proof.bound == Fraction(89, 100) and proof.slopes[1] == 0
    assert all(demand[1] == "-" for demand in proof.demands)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_every_shipped_proof_checks_and_plans_use_it(path):
    proof = check_proof(path)
    assert path.name.startswith(f"{proof.files}-files-{len(proof.caches)}-clients-")
    assert list(proof.caches) == sorted(proof.caches)
    rooms = [float(share * proof.files) for share in proof.caches]
    assert shipped.shipped_bound(rooms, proof.files) >= float(proof) - 1e-12
    read = shipped.read_inequalities(proof.files)
    (own,) = (each for each in read if each.document == json.loads(path.read_bytes()))
    assert own.bound(rooms) == pytest.approx(float(proof), abs=1e-12)


@settings(max_examples=25)
@given(cache_vectors(1, 3), st.integers(1, 3), st.data())
def test_no_proof_passes_the_best_load(caches, files, data):
    drawn = System.of(caches, files)
    demand = st.text("-ABC"[: files + 1], min_size=len(caches), max_size=len(caches))
    proof = search.prove_from(drawn, data.draw(st.lists(demand, min_size=1, max_size=2)))
    assert 0 <= proof.bound <= best_known(drawn)[1]
    assert Proof.checked(proof.document()) == proof


@settings(max_examples=25)
@given(cache_vectors(3, 6), st.integers(2, 4))
def test_a_shipped_proof_holds_for_clients_in_any_order(caches, files):
    drawn = System.of(caches, files)
    rooms = [float(share * files) for share in drawn.sorted_caches]
    proof = shipped.shipped_proof(drawn)
    assert proof.caches == drawn.caches
    assert float(proof) == pytest.approx(shipped.shipped_bound(rooms, files), abs=1e-11)


@pytest.mark.parametrize(("clients", "files"), [(7, 2), (3, 8), (256, 100_000)])
def test_a_large_system_is_refused_with_the_limits(clients, files):
    with pytest.raises(LimitError, match="6 clients, and 10 clients and files together"):
        search.prove(System.of([0.5] * clients, files), Fraction(1), LONG)


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        (["ABE"], "from A to D for each client"),
        (["AB"], "as in ABC"),
        ([], "no demands"),
        (["AAA", "AAB", "AAC", "AAD", "ABA", "ABB"], "the limit for this system is 5"),
    ],
)
def test_bad_demands_are_explained(demands, message):
    with pytest.raises(InputError, match=message):
        search.prove_from(system("0.1 0.2 0.3", 4), demands)
