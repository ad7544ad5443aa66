import json
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcast.errors import InputError, LimitError, SchemeError
from codedcast.formats.scheme_file import load_scheme, read_scheme_file, save_scheme, scheme_text
from codedcast.scheme.check import check_scheme
from codedcast.scheme.model import Lane, Scheme, Signal
from tests.cases import reusing_fixtures
from tests.shared.scheme.samples import REGIONS, by_hand, drawn_scheme, planned, two_clients

# Files of a released version must open for ever, so this one is never edited.
VERSION_1 = Path(__file__).with_name("version-1.json")
TEXT = VERSION_1.read_text("utf-8")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.json"


def opened(path, data):
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return load_scheme(path)


def test_version_1_keeps_opening():
    pieces = {
        "a": ("1/2", {1: 0, 3: 1}),
        "b": ("1/2", {2: 0, 3: 0}),
        "kept": ("1/4", {4: 0}, 2),
        "∅": ("3/4", {}, 2),
    }
    saved = read_scheme_file(VERSION_1)
    assert check_scheme(saved.scheme) == by_hand(
        *(3, "1/2,1/2,7/8,1/4", pieces, "1: b + 2*: a", "4: ∅"),
        name="two groups",
        construction="written for the tests, with every key of version 1 (ü, σ)",
        effective_files=4,
    )
    assert saved.stated_load == saved.scheme.load == Fraction(5, 4)


def test_what_is_saved_comes_back(path):
    tiny = Fraction(1, 7**200)
    schemes = [
        *(planned(caches, 4) for caches, _ in REGIONS.values()),
        *(drawn_scheme(Random(seed)) for seed in range(5)),
        load_scheme(VERSION_1),
        by_hand(1, "1", {'"\\\n': (tiny, {1: 0}), "😀": (1 - tiny, {1: 0})}),
    ]
    for scheme in schemes:
        save_scheme(scheme, path)
        saved = read_scheme_file(path)
        assert (saved.scheme, saved.stated_load) == (scheme, scheme.load)


def test_each_piece_and_signal_has_a_line_of_its_own():
    assert scheme_text(replace(two_clients(), name="mine")).splitlines() == [
        "{",
        '  "version": 1,',
        '  "name": "mine",',
        '  "files": 3,',
        '  "caches": ["1/4", "7/12"],',
        '  "load": "3/4",',
        '  "pieces": [',
        '    {"name": "a", "size": "1/4", "holdings": {"1": 0}},',
        '    {"name": "b", "size": "1/4", "holdings": {"2": 0}},',
        '    {"name": "c", "size": "1/2", "holdings": {"2": 1}}',
        "  ],",
        '  "signals": [',
        '    {"lanes": [{"client": 1, "pieces": ["c"]}]},',
        '    {"lanes": [{"client": 1, "pieces": ["b"]}, {"client": 2, "pieces": ["a"]}]}',
        "  ]",
        "}",
    ]


def test_only_an_offset_needs_version_2(path):
    track = Signal([Lane(1, "a"), Lane(2, "b", offset="1/4")])
    scheme = replace(two_clients(), signals=[track])
    assert '"version": 2' in scheme_text(scheme)
    assert opened(path, scheme_text(scheme)) == scheme
    with pytest.raises(SchemeError, match=r"line 13, column 89: .* at offset 1/5"):
        opened(path, scheme_text(scheme).replace('"offset": "1/4"', '"offset": "1/5"'))


def test_caches_may_be_in_files(path):
    assert opened(path, TEXT.replace('"0.25"', '"0.75files"')) == load_scheme(VERSION_1)


def test_the_order_of_keys_makes_no_difference(path):
    backwards = json.loads(TEXT, object_pairs_hook=lambda pairs: dict(pairs[::-1]))
    assert scheme_text(opened(path, json.dumps(backwards))) == scheme_text(load_scheme(VERSION_1))


def test_a_decimal_is_read_as_it_is_written(path):
    text = TEXT.replace('"0.25"', "0.2500000000000000000001").replace('"files": 3', '"files": 3.0')
    assert opened(path, text).caches[3] == Fraction(1, 4) + Fraction(1, 10**22)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_how_it_was_saved_changes_neither_the_scheme_nor_a_place(path, encoding, mark, line_end):
    text = mark + TEXT.replace("\n", line_end)
    assert opened(path, text.encode(encoding)) == load_scheme(VERSION_1)
    with pytest.raises(SchemeError, match="line 14, column 27: "):
        opened(path, text.replace('"3/4"', "true").encode(encoding))


# What is right, what is typed in its place with ^ where the message points, and the message.
MISTAKES = [
    ('"version": 1', '"version": ^4', "format version 4.*upgrade"),
    ('"version": 1', '"version": ^0', "must be 1"),
    ('"files": 3', '"files": ^"3"', "a whole number, without quotes"),
    ('"files": 3', '"files": ^NaN', "is NaN, but it must be a whole number$"),
    ('"files": 3', '"files": ^' + "9" * 5000, "at most 18 digits"),
    ('"files": 3', '"files": ^100001', "the limit is 100,000 files"),
    ('"files": 3', '^"Files": 3', "no key \"Files\"; did you mean 'files'"),
    ('"files": 3', '"files": 3, ^"files": 4', "given twice"),
    ('"files": 3', "^'files': 3", "straight double quotes"),
    ('"files": 3', "^files: 3", "a key in double quotes"),
    ('"files": 3', '"files" ^3', "a colon is missing"),
    ('"files": 3', '"files":^\xa03', r"plain space in place of the character U\+00A0"),
    ('"files": 3,', '"files": 3, ^// N', "remove this comment"),
    ('"files": 3,\n  ', '"files": 3\n  ^', "a comma .* is missing"),
    ('"7/8"', '^"9/8"', "cache 3 is 9/8"),
    ('"7/8"', '^"7/0"', 'item 3 of "caches" is "7/0", but it must be a number'),
    ('"7/8"', "7^/8", "write a fraction in quotes"),
    ('"0.25"]', '"0.25"^,]', "remove this comma"),
    ('"5/4"', '^"-1"', '"load" is "-1"'),
    ('"name": "b"', '"name": ^"a"', "two pieces are named 'a'"),
    ('"name": "b"', '"name": ^"\\ud800"', "half of a surrogate pair"),
    ('{"name": "b", "size": 0.5,', '^{"name": "b",', 'a piece needs the key "size"'),
    ('[\n    {"name": "a", "size": "1/2"', '^[\n    {"name": "a", "size": "1/4"', "add up to 3/4"),
    ('{"4": 0}', '{^"four": 0}', 'a holder is "four"'),
    ('{"4": 0}', '^{"5": 0}', "the clients are 1 to 4"),
    ('{"4": 0}', "^[4]", "must be an object"),
    ('["∅"]', '["∅", ^"kep"]', "no piece has that name; did you mean 'kept'"),
    ('["∅"]', "[^7]", "a text in double quotes"),
    ('["∅"]', '^"∅"', "a list in square brackets"),
    ('"client": 4', '"client": ^9', "signal 2 has a lane for client 9"),
    ('"revealing": true', '"revealing": ^"yes"', "true or false"),
    ("  ]\n}\n", "  ]^\n", "ends too soon"),
    ("  ]\n}\n", "  ]\n}\n^}", "more after the end"),
]


@pytest.mark.parametrize(("right", "typed", "message"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_reported_at_its_place(path, right, typed, message):
    assert TEXT.count(right) == 1
    before, after = TEXT.replace(right, typed).split("^")
    lines = before.split("\n")
    with pytest.raises(SchemeError, match=message) as caught:
        opened(path, before + after)
    assert str(caught.value).startswith(f"{path}, line {len(lines)}, column {len(lines[-1]) + 1}: ")


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "the file is empty"), ("[]", "must be an object"), ("[" * 10**5, "nested too deeply")],
    ids=["empty", "a list", "deep"],
)
def test_what_is_no_scheme_at_all(path, text, message):
    with pytest.raises(SchemeError, match=message):
        opened(path, text)


def test_sizes_that_would_take_for_ever_to_add_are_refused(path):
    pieces = [{"name": str(n), "size": f"1/{10**40 + n}"} for n in range(500)]
    with pytest.raises(LimitError, match="common denominator"):
        opened(path, json.dumps(json.loads(TEXT) | {"pieces": pieces}))


@st.composite
def spliced(draw):
    data = TEXT.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-8", "utf-16"])))
    tokens = st.sampled_from([*(bytes([c]) for c in b'{}[]",:\\/-.e019 \n'), b"null", b"1e999"])
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data = (
            data[:at] + draw(tokens | st.binary(max_size=3)) + data[at + draw(st.integers(0, 4)) :]
        )
    return data


@reusing_fixtures(max_examples=400)
@given(spliced() | spliced() | st.binary(max_size=60))
def test_any_bytes_give_a_scheme_or_one_line(path, data):
    try:
        scheme = opened(path, data)
    except InputError as error:
        assert str(path) in str(error)
        assert len(str(error).splitlines()) == 1
        return
    assert isinstance(scheme, Scheme)
    with suppress(SchemeError):
        check_scheme(scheme)
    assert opened(path, scheme_text(scheme)) == scheme
