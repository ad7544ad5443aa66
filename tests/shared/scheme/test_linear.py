import pickle
from fractions import Fraction
from itertools import product
from random import Random

import numpy as np
import pytest

from codedcast.errors import InputError, LimitError, SchemeError
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.linear import LinearScheme
from codedcast.scheme.linear_algebra import RowSpace
from codedcast.scheme.linear_rows import row_text
from codedcast.values.names import letters
from tests.shared.coding.oracle import galois_field
from tests.shared.scheme.linear_samples import (
    PATTERNS,
    chen_fan_letaief,
    delivered,
    recipes_give_the_file,
)


def sent(scheme, *demand):
    return [row_text(row, [p.name for p in scheme.pieces]) for row in scheme.delivery_rows(demand)]


@pytest.mark.slow
@pytest.mark.parametrize("bits", [8, 16])
def test_elimination_agrees_with_galois(bits):
    random, field, found = Random(bits), galois_field(bits), []
    for _ in range(30):
        shape = random.randint(1, 7), random.randint(1, 7)
        weights = [0, 0, 0, 1, random.randrange(1 << bits), (1 << bits) - 1]
        rows = field(np.reshape(random.choices(weights, k=shape[0] * shape[1]), shape))
        space = RowSpace(bits, tags=len(rows))
        for tag, row in enumerate(rows):
            space.add(space.vector(enumerate(map(int, row))), tag)
        assert space.rank == np.linalg.matrix_rank(rows)
        for column, unit in enumerate(field.Identity(shape[1])):
            found.append(space.has(column))
            assert found[-1] == (np.linalg.matrix_rank(np.vstack([rows, unit])) == space.rank)
            if found[-1]:
                terms = (rows[tag] * field(weight) for tag, weight in space.express(column))
                assert np.array_equal(sum(terms, unit * 0), unit)
    assert min(found.count(True), found.count(False)) > 20


@pytest.mark.parametrize("delivery", [PATTERNS, delivered], ids=["table", "function"])
def test_every_asker_has_a_recipe_within_the_load(delivery):
    scheme = chen_fan_letaief(delivery=delivery)
    assert (scheme.load, scheme.caches) == (Fraction(4, 3), (Fraction(1, 6),) * 3)
    for demand in product([0, 1, None], repeat=3):
        assert scheme.length(scheme.delivery_rows(demand)) <= scheme.load
        for client, file in enumerate(demand, 1):
            assert file is None or recipes_give_the_file(scheme, client, demand)


@pytest.mark.parametrize(
    "row",
    ["2*A1 + B2", "2A1+B2", " 2 · A_1 ⊕ B_{2}", "2×A₁ + B₂", "3*A1 + B2 + A1", [(1, 1, 2), (2, 2)]],
)
def test_a_row_is_typed_as_papers_have_it(row):
    scheme = chen_fan_letaief(placement=[[row], [], []])
    assert scheme.cache_rows(1) == (((0, 0, 2), (1, 1, 1)),)
    assert row_text(scheme.cache_rows(1)[0], "123") == "2*A1 + B2"


def test_files_after_z_have_two_letters():
    assert [letters(file) for file in (0, 25, 26, 701, 702)] == ["A", "Z", "AA", "ZZ", "AAA"]
    scheme = LinearScheme(files=30, packets=1, placement=[["AD1"]], delivery={"x": ["x1"]})
    assert scheme.cache_rows(1) == (((29, 0, 1),),)


@pytest.mark.parametrize("key", ["B,B,A", "BBA", "(2, 2, 1)", "2 2 1", (2, 2, 1)])
def test_a_demand_of_its_own_goes_before_its_pattern(key):
    scheme = chen_fan_letaief(delivery={**PATTERNS, key: ["A1"]})
    assert sent(scheme, 1, 1, 0) == ["A1"]
    assert sent(scheme, 0, 0, 1) == ["B1", "B2", "A3", "A1 + A2"]


def test_further_letters_are_files_that_nobody_asks_for():
    scheme = LinearScheme(files=3, packets=1, placement=[[]], delivery={"x": ["x1 + y1 + 2*z1"]})
    assert sent(scheme, 1) == ["B1 + A1 + 2*C1"]


def test_idle_clients_are_sent_nothing_of_their_own():
    delivery = {"x,x": ["x1 + x2"], "x,y": ["x2", "y1"]}
    scheme = LinearScheme(
        files=2, packets=2, placement=[["A1", "B1"], ["A2", "B2"]], delivery=delivery
    )
    assert sent(scheme, None, None) == []
    assert sent(scheme, 1, None) == ["B1 + B2"]
    wasteful = chen_fan_letaief(delivery=lambda demand: ["A1", "A2", "A3", "B1", "B2", "B3"])
    assert sent(wasteful, None, 1, None) == ["B1", "B2", "B3"]


def test_a_client_that_is_left_short_has_no_recipe():
    scheme = chen_fan_letaief(delivery={**PATTERNS, "B,A,A": ["B2", "B3", "A1"]})
    assert (scheme.solve(2, [1, 0, 0]), scheme.missing(2, [1, 0, 0])) == (None, [2])
    assert scheme.solve(1, [1, 0, 0]) is not None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"placement": [["A1"], ["A1", "A4"], []]}, "row 2 of client 2's cache: it has packet 4"),
        ({"placement": [["C1"], [], []]}, "the file C, but the files are A to B"),
        ({"placement": [["A1 - B1"], [], []]}, "minus is the same as plus"),
        ({"placement": [["A1 +"], [], []]}, "'' is not a term"),
        ({"placement": [["a1"], [], []]}, "outside a pattern files are A, B"),
        ({"placement": [["256*A1"], [], []]}, "weights are 0 to 255; field_bits may be 16"),
        ({"placement": [[[(1, 1, -1)]], [], []]}, "the weight -1"),
        ({"placement": [[(1, 1)], [], []]}, r"a term is 1, but it must be \(file, packet\)"),
        ({"placement": ["A1", "A2", "A3"]}, "client 1's cache is 'A1', but it must be a list"),
        ({"placement": []}, "the placement is empty"),
        ({"delivery": {**PATTERNS, "x,x,y": ["x1", "y9"]}}, "row 2 of the delivery for 'x,x,y'"),
        ({"delivery": {**PATTERNS, "a,a,b": []}}, "an earlier key means the same"),
        ({"delivery": {**PATTERNS, "A,B": []}}, "2 entries, but there are 3 clients"),
        ({"delivery": {**PATTERNS, "A,-,B": []}}, "idle clients need no entry"),
        ({"delivery": {**PATTERNS, "x,y,z": []}}, "3 letters, each for another file"),
        ({"delivery": {"x,x,x": [], "AAB": []}}, "no rows for the demand B,B,A; .* pattern a,a,b"),
        ({"delivery": 5}, "a function of the demand, or a table"),
        ({"caches": [0.5]}, "1 caches, but the placement has rows for 3"),
        ({"caches": [0, 0, "3files"]}, "cache 3 is 3/2"),
        ({"packets": ["1/2", "1/4", "1/8"]}, "add up to 1"),
        ({"packets": 0}, "packets is 0"),
        ({"files": True}, "files is True"),
        ({"field_bits": 4}, "8 or 16"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        chen_fan_letaief(**changes)


def test_a_mistake_in_a_function_names_the_demand():
    with pytest.raises(SchemeError, match="row 1 of the delivery for A,B,B: it has packet 7"):
        chen_fan_letaief(delivery=lambda demand: ["A7"]).delivery_rows([0, 1, 1])
    with pytest.raises(SchemeError, match="the delivery for A,B,B raised KeyError"):
        chen_fan_letaief(delivery=lambda demand: ({}[n] for n in demand)).delivery_rows([0, 1, 1])


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        ({"packets": 10**30}, "packets in all the files"),
        ({"placement": [["?"] * 4097, [], []]}, "rows in client 1's cache"),
        ({"placement": [["?+" * 100_000], [], []]}, "terms in client 1's cache"),
        ({"placement": [[]] * 257}, "clients"),
        ({"delivery": dict.fromkeys(range(20_001), ())}, "demands in the delivery"),
    ],
)
def test_limits_are_refused_before_a_row_is_read(changes, what):
    with pytest.raises(LimitError, match=f"{what} are too many"):
        chen_fan_letaief(**changes)


def test_a_function_of_too_many_demands_needs_its_load_stated():
    given = {"files": 9, "packets": 1, "placement": [[]] * 9}

    def plain(demand):
        return [[(file, 1)] for file in set(demand)]

    with pytest.raises(LimitError, match="state `load`"):
        _ = LinearScheme(**given, delivery=plain).load
    assert LinearScheme(**given, delivery=plain, load=9).load == 9


def test_a_function_goes_to_another_process_as_its_table():
    scheme = chen_fan_letaief(delivery=lambda demand: delivered(demand))
    copy = pickle.loads(pickle.dumps(scheme))
    assert sent(copy, 1, 0, 1) == sent(scheme, 1, 0, 1) == ["A1", "B2", "A3", "B1 + B3"]
    assert repr(copy) == "<LinearScheme 'custom': 2 files, 3 clients, 3 packets, load 4/3>"


def test_on_unequal_files_the_rows_cover_what_the_caches_allow():
    scheme, sizes = chen_fan_letaief(), [1200, 0, 600]
    assert fit_scheme(scheme, [7, 0, 7]) is scheme
    fitted = fit_scheme(scheme, sizes)
    assert [piece.size for piece in fitted.pieces] == [Fraction(1, 4)] * 4
    assert fitted.length(fitted.cache_rows(1), [1200, 600]) == sum(sizes) / 6
    assert sent(fitted, 1, 1, 1) == ["B1", "B2", "B3", "B4"]
    assert fit_scheme(fitted, sizes) is fitted
    assert fit_scheme(fitted, sizes, [Fraction(1, 4)] * 3).pieces == scheme.pieces


def test_what_does_not_fit_or_decode_is_refused():
    with pytest.raises(InputError, match="for 2 files, but the library has 3"):
        fit_scheme(chen_fan_letaief(), [5, 5, 5])
    with pytest.raises(SchemeError, match="client 2's rows take 1/6 of the library"):
        fit_scheme(chen_fan_letaief(caches=[1, "1/7", 1]), [5, 5])
    with pytest.raises(SchemeError, match="client 1 cannot decode packet A2 in the demand A,B,A"):
        fit_scheme(chen_fan_letaief(delivery={**PATTERNS, "A,B,A": ["A1"]}), [5, 5])
