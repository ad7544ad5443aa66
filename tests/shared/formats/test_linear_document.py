import json
from importlib.resources import files
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from codedcast.errors import SchemeError
from codedcast.formats.scheme_file import load_scheme, scheme_text
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.system import System
from tests.cases import reusing_fixtures
from tests.shared.formats.test_schema import LEAVES, places
from tests.shared.scheme.linear_samples import chen_fan_letaief, delivered

VERSION_2 = Path(__file__).with_name("version-2-linear.json")
TEXT = VERSION_2.read_text("utf-8")
SCHEMA = json.loads((files("codedcast.formats") / "linear.schema.json").read_text("utf-8"))
BUILT_IN = plan_scheme(System.for_library(["1/4", "1/3", "1/2", "1/4"], [900, 700]), "tian-chen")


@pytest.fixture
def opened(tmp_path):
    def written(text):
        (path := tmp_path / "s.json").write_text(text, "utf-8")
        return load_scheme(path)

    return written


def test_version_2_keeps_opening():
    assert load_scheme(VERSION_2) == chen_fan_letaief(name="Chen, Fan and Letaief")
    Draft202012Validator(SCHEMA).validate(json.loads(TEXT))


@pytest.mark.parametrize(
    "scheme",
    [
        chen_fan_letaief(packets=["1/2", "1/4", "1/4"], field_bits=16, construction="σ"),
        fit_scheme(chen_fan_letaief(), [9, 5]),
        BUILT_IN,
    ],
    ids=["sizes", "fitted", "built in"],
)
def test_what_is_saved_comes_back(opened, scheme):
    copy = opened(scheme_text(scheme))
    assert (copy, copy.load) == (scheme, scheme.load)
    Draft202012Validator(SCHEMA).validate(json.loads(scheme_text(scheme)))


def test_a_function_is_saved_as_its_table(opened):
    scheme = chen_fan_letaief(delivery=delivered)
    assert '\n    "A,A,B": ["B1", "B2", "A3", "A1 + A2"],\n' in scheme_text(scheme)
    copy = opened(scheme_text(scheme))
    for demand in product([0, 1, None], repeat=3):
        assert copy.delivery_rows(demand) == scheme.delivery_rows(demand)


@pytest.mark.parametrize(
    ("right", "typed", "message"),
    [
        ('"A2 + B2"', '^"A2 + C2"', "row 1 of client 2's cache: it has the file C"),
        ('"x1 + x3"', '^"x1 + x4"', "row 4 of the delivery for 'x,y,x': it has packet 4"),
        ('"x1 + x3"', "^[[1, 1]]", "a text in double quotes"),
        ('"x,y,x": ', '"x,y": ^', "2 entries, but there are 3 clients"),
        ('{\n    "x,x,x": ["x1", "x2", "x3"]', '^{"A,A,A": []', "no rows for the demand B,B,B"),
        ('"packets": 3', '"packets": ^3000', "the limit is 4,096"),
        ('"packets": 3', '^"packet": 3', "did you mean 'packets'"),
        ('["1/3files", ', '[^"3files", ', "cache 1 is 3/2"),
    ],
    ids=range(8),
)
def test_a_mistake_is_reported_at_its_place(opened, right, typed, message):
    before, after = TEXT.replace(right, typed).split("^")
    lines = before.split("\n")
    place = f"line {len(lines)}, column {len(lines[-1]) + 1}: .*"
    with pytest.raises(SchemeError, match=place + message):
        opened(before + after)


@reusing_fixtures(max_examples=100)
@given(st.sampled_from([TEXT, scheme_text(BUILT_IN)]), st.data())
def test_any_edit_gives_a_scheme_or_a_place(opened, text, data):
    document = parent = json.loads(text)
    where = data.draw(st.sampled_from(list(places(document))))
    for step in where[:-1]:
        parent = parent[step]
    parent[where[-1]] = data.draw(LEAVES | st.lists(LEAVES, max_size=2) | st.text("ABx12*+ "))
    try:
        scheme = opened(json.dumps(document))
    except SchemeError as error:
        assert ", line 1, column " in str(error)
    else:
        assert opened(scheme_text(scheme)) == scheme
