from unicodedata import normalize

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcast.errors import InputError
from codedcast.scenario.trace import read_trace
from tests.shared.scenario.saving import SAVED_AS, WORD_IN

CLIENTS = ("phone", "Zoë's tablet", "set-top")
FILES = ("=1+1", "a, b.txt", "café menu.pdf", "sub/Übung.mp4")
TRACE = """\
round,client,file
1,phone,café menu.pdf
1,Zoë's tablet,"a, b.txt"
2,set-top,sub/Übung.mp4
1200,phone,=1+1
1200,set-top,3
"""
ROUNDS = [(2, 1, None), (None, None, 3), (0, None, 2)]
HEADER = "round,client,file\n"


def read(folder, content, clients=CLIENTS, files=FILES):
    path = folder / "trace.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trace(path, clients, files)


def separated(separator):
    return TRACE.replace(",", separator).replace(f"a{separator} b", "a, b")


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("way", SAVED_AS)
def test_the_way_of_saving_makes_no_difference(tmp_path, way, separator):
    assert read(tmp_path, SAVED_AS[way](separated(separator))) == ROUNDS


TYPED = {
    "a header in capitals": TRACE.replace(HEADER, "ROUND, Client ,File\n"),
    "a title": "Who asked for which file, by round\n\n" + TRACE,
    "a title in the table's columns": "Evening;;\n;;\n" + separated(";"),
    "a title with an open quote": '12" records\n"Evening\n' + TRACE,
    "Excel's separator line": "sep=;\n" + separated(";"),
    "empty rows": TRACE.replace("\n2,", "\n,,\n\n2,") + ",,\n,,\n",
    "a comment": TRACE + "# the end\n",
    "two files joined": TRACE.replace("\n2,", f"\n\ufeff{HEADER}2,"),
    "an empty last column": TRACE.replace("\n", ",\n"),
    "another column": "".join(f"note,{line}\n" for line in TRACE.splitlines()),
    "spaces around cells": TRACE.replace(",phone,", " , phone , "),
    "other column and row order": 'file,round,client\n3,1200,3\n1,1200,1\n4,2,3\n"2",1,2\n3,1,1',
    "a row twice": TRACE + "1,phone,3\n",
    "idle clients with rows": TRACE + "1,set-top,-\n2,phone,\n2,2,–\n",
    "names in another case": TRACE.upper(),
    "accents stored apart": normalize("NFD", TRACE),
    "a no-break space": TRACE.replace(" menu", "\xa0menu"),
    "autocorrected signs": TRACE.replace("'", "’").replace("-", "–"),
    "Windows' slash": TRACE.replace("/", "\\"),
    "a formula kept as text": TRACE.replace("=1+1", "'=1+1"),
    "numbers with a point": TRACE.replace("\n2,", "\n2.0,").replace(",3\n", ",3.00\n"),
    "thousands commas": TRACE.replace("1200", '"1,200"', 1),
    "thousands points": separated(";").replace("1200", "1.200", 1),
    "an exponent": TRACE.replace("1200", "1.2E+03", 1),
    "full-width digits": TRACE.replace("1200", "１２００", 1),
}


@pytest.mark.parametrize("way", TYPED)
def test_the_way_of_typing_makes_no_difference(tmp_path, way):
    assert TYPED[way] != TRACE
    assert read(tmp_path, TYPED[way]) == ROUNDS


@pytest.mark.parametrize(
    ("code_page", "word"), [*WORD_IN.items(), ("cp850", "Übung"), ("mac_roman", "été")]
)
def test_the_library_tells_which_code_page_was_meant(tmp_path, code_page, word):
    content = f"{HEADER}1,phone,{word}\n".encode(code_page)
    assert read(tmp_path, content, files=("other", word)) == [(1, None, None)]


def test_a_name_that_two_code_pages_read_as_two_files_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .*different code pages; save the file as UTF-8"):
        read(tmp_path, f"{HEADER}1,1,1\n2,1,é\n".encode("cp1252"), files=("é", "й"))


def test_an_exact_name_wins_over_a_number_and_over_another_case(tmp_path):
    trace = f"{HEADER}1,2,2\n2,1,a\n3,1,A\n"
    assert read(tmp_path, trace, ("2", "1"), ("2", "A", "a")) == [(0, None), (None, 2), (None, 1)]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", 1, "there is no header"),
        ("1,phone,1\n", 1, "there is no header"),
        ("Title\nround,clinet,file\n", 2, "no column 'client'; rename 'clinet'"),
        ("round,client\n1,1\n", 1, "no column 'file'"),
        ("round,client,file,File\n", 1, "two columns are called file"),
        (f"{HEADER}1,phome,1\n", 2, "did you mean 'phone'?"),
        (f"{HEADER}1,4,1\n", 2, "a number from 1 to 3"),
        (f"Title\n\n{HEADER}\n1,1,cafe menu.pdf\n", 5, "did you mean 'café menu.pdf'?"),
        (f"{HEADER}1,1,0\n", 2, "numbered 1 to 4"),
        (f"{HEADER}1,1,1.000\n", 2, "may be number 1 or 1000"),
        (f"{HEADER}1,1,1\n,2,1\n", 3, "the round is ''"),
        (f"{HEADER}#DIV/0!,1,1\n", 2, "the round is '#DIV/0!'"),
        (f"{HEADER}1.5,1,1\n", 2, "whole number"),
        (f"{HEADER}1,1\n", 2, "ends before its file"),
        (f"{HEADER}1;1;1\n", 2, "with ',' between them"),
        (f"{HEADER}1,1,a, b.txt\n", 2, "in double quotes"),
        (f'{HEADER}1,1,"a\n2,1,1\n', 2, "close its double quote"),
        (f"{HEADER}1,1,1\n2,1,1\n1,phone,2\n", 4, "already has a demand in round 1, on line 2"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, text, line, cause):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text)
    message = str(caught.value)
    assert f"trace.csv, line {line}: " in message
    assert cause in message and "\n" not in message


def test_a_mistake_in_a_code_page_is_found_past_the_names_that_need_it(tmp_path):
    content = f"{HEADER}1,1,фильм\n2,1,gone\n".encode("cp1251")
    with pytest.raises(InputError, match=r"line 3: the library has no file 'gone'.*cp1251"):
        read(tmp_path, content, files=("фильм",))


@pytest.mark.parametrize("text", [HEADER, f"{HEADER}1,1,\n"])
def test_a_trace_without_a_demand_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="asks for no file"):
        read(tmp_path, text)


@given(place=st.integers(0, len(TRACE)), cut=st.integers(0, 9), junk=st.binary(max_size=4))
def test_any_damage_gives_rounds_or_one_line(tmp_path_factory, place, cut, junk):
    data = TRACE.encode()
    try:
        rounds = read(tmp_path_factory.getbasetemp(), data[:place] + junk + data[place + cut :])
    except InputError as error:
        assert "trace.csv" in str(error) and "\n" not in str(error)
    else:
        assert {file for demand in rounds for file in demand} <= {None, 0, 1, 2, 3}
