import gzip
from unicodedata import normalize

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcast.demand.model import TraceFormat, parse_columns
from codedcast.demand.trace import read_trace
from codedcast.errors import InputError, LimitError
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
ROUNDS = [((2,), (1,), ()), ((), (), (3,)), ((0,), (), (2,))]
HEADER = "round,client,file\n"


def read(folder, content, clients=CLIENTS, files=FILES, **form):
    return read_with_notes(folder, content, clients, files, **form)[0]


def read_with_notes(folder, content, clients=CLIENTS, files=FILES, **form):
    path = folder / "trace.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trace(path, clients, files, TraceFormat(**form))[:2]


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
    assert read(tmp_path, content, files=("other", word)) == [((1,), (), ())]


def test_a_name_that_two_code_pages_read_as_two_files_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .*different code pages; save the file as UTF-8"):
        read(tmp_path, f"{HEADER}1,1,1\n2,1,é\n".encode("cp1252"), files=("é", "й"))


def test_an_exact_name_wins_over_a_number_and_over_another_case(tmp_path):
    trace = f"{HEADER}1,2,2\n2,1,a\n3,1,A\n"
    rounds = read(tmp_path, trace, ("2", "1"), ("2", "A", "a"))
    assert rounds == [((0,), ()), ((), (2,)), ((), (1,))]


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
        assert {file for demand in rounds for files in demand for file in files} <= {0, 1, 2, 3}


def test_a_client_may_ask_for_several_files_in_a_round(tmp_path):
    trace = f"{HEADER}1,1,2\n2,1,1\n1,phone,4\n1,1,2\n1,1,-\n"
    assert read(tmp_path, trace) == [((1, 3), (), ()), ((0,), (), ())]


def test_a_gzip_file_is_unpacked_and_a_damaged_one_named(tmp_path):
    packed = gzip.compress(TRACE.encode("utf-16"))
    assert read(tmp_path, packed) == ROUNDS
    with pytest.raises(InputError, match="gzip file that is damaged"):
        read(tmp_path, packed[:-20])


# The second comes 9 s after the first, and the third a second later, when the window has closed.
TIMES = {
    "seconds": ("1709337595", "1709337604", "1709337605"),
    "decimals": ("0.1", "9.1", "10.1"),
    "decimal commas": ('"0,1"', '"9,1"', '"10,1"'),
    "milliseconds": ("1709337595000", "1709337604000", "1709337605000"),
    "ISO": ("2024-03-01T23:59:55Z", "2024-03-02 00:00:04", "2024-03-02T01:00:05+01:00"),
    "a web server's": tuple(
        f"[{t}]"
        for t in (
            "01/Mar/2024:23:59:55 +0000",
            "01/Mar/2024:17:00:04 -0700",
            "02/Mar/2024:00:00:05 +0000",
        )
    ),
    "German": ("01.03.2024 23:59:55", "02.03.2024 00:00:04", "02.03.2024 00:00:05"),
    "American": ("3/12/2024 11:59:55 PM", "3/13/2024 12:00:04 AM", "3/13/2024 12:00:05 AM"),
    "British": ("12/03/24 23:59:55", "13/03/24 00:00:04", "13/03/24 00:00:05"),
    "basic ISO": ("20240301T235955Z", "20240302T000004", "20240302T010005+0100"),
    "digits alone": ("20240301235955", "20240302000004", "20240302000005"),
    "digits to the millisecond": ("20240301235955100", "20240302000005099", "20240302000005100"),
    "digits in two parts": ("20240301-235955", "20240302 000004", "20240302_000005.0"),
    "a clock": ("9:59:55", "10:00:04", "10:00:05"),
}


@pytest.mark.parametrize("way", TIMES)
def test_requests_are_gathered_by_their_times(tmp_path, way):
    first, second, third = TIMES[way]
    trace = f"time,client,file\n{third},1,3\n{first},1,1\n{second},2,2\n"
    assert read(tmp_path, trace, window=10) == [((0,), (1,), ()), ((2,), (), ())]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (("1/2/2024 10:00", "2/2/2024 10:00"), "line 2: in 1/2/2024 the day or the month"),
        (("1.71E+09", "1.71E+09"), "line 2: the time 1.71E\\+09 has lost its last digits"),
        (("2024-03-01", "soon"), "line 3: the time is 'soon'"),
        (("2024-03-01", "10:00:00"), "line 3: this time has no date"),
        (("5", ""), "line 3: the time is ''"),
    ],
)
def test_a_doubtful_time_is_refused(tmp_path, times, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, "time,client,file\n" + "".join(f"{time},1,1\n" for time in times))


@pytest.mark.parametrize(
    "day", ["202403{:02}", "202403{:02}.0", "202403{:02}20", "202403{:02}2015"]
)
def test_digits_that_are_dates_are_not_taken_for_seconds(tmp_path, day):
    trace = "time,client,file\n" + "".join(f"{day.format(n)},1,1\n" for n in (1, 2, 3))
    rounds, notes = read_with_notes(tmp_path, trace, window=86_400)
    assert len(rounds) == 3 and "are read as dates" in notes[0]
    _, notes = read_with_notes(tmp_path, f"{trace}{day.format(45)},1,1\n", window=86_400)
    assert "is not read as a date, since line 5 has none" in notes[0]


def test_a_log_may_have_whole_addresses_and_rows_outside_the_library(tmp_path):
    rows = ["0,robot,/favicon.ico", "59,phone,https://example.org:8443/caf%C3%A9%20menu.pdf"]
    trace = "\n".join(["time,client,file", *rows, "61,set-top,3", "62,phone,/favicon.ico"])
    rounds, notes = read_with_notes(tmp_path, trace)
    assert rounds == [((2,), (), (2,))]
    assert "leaves out 2 requests outside the library, such as '/favicon.ico'" in notes[0]


def test_the_code_page_of_a_log_is_the_one_with_the_most_files(tmp_path):
    content = "time,client,file\n1,1,a\n2,2,фильм\n3,1,/x".encode("cp1251")
    assert read(tmp_path, content, files=("a", "фильм")) == [((0,), (1,), ())]


@pytest.mark.parametrize(
    "row", ["1" + "," * 3_000_000, "1" + ("," * 1000 + '"\n"') * 4000], ids=["a line", "many lines"]
)
def test_a_row_that_would_take_gigabytes_is_refused(tmp_path, row):
    with pytest.raises(LimitError, match="line 3: the row is too long"):
        read(tmp_path, f"time,client,file\n1,1,1\n{row}")


def test_millions_of_lines_and_a_row_of_megabytes_are_read(tmp_path):
    header, remarks = "round,client,file" + ",remark" * 30, ("," + "x" * 100_000) * 30
    trace = header + "\n" * 4_000_001 + f"1,1,2{remarks}\n2,3,1\n"
    assert read(tmp_path, trace) == [((1,), (), ()), ((), (), (0,))]


def test_a_column_that_forgets_its_cells_reads_the_same(tmp_path, monkeypatch):
    rows = (
        f"13/3/24 10:{n % 50}:00,{n % 3 + 1},{('x', *FILES[2:])[n % 7 % 3]}\n"
        for n in range(10, 50)
    )
    trace = "time,client,file\n" + "".join(rows)
    expected = read_with_notes(tmp_path, trace, window=600)
    monkeypatch.setattr("codedcast.demand.columns._REMEMBERED", 2)
    assert read_with_notes(tmp_path, trace, window=600) == expected and len(expected[0]) == 4
    with pytest.raises(InputError, match="line 42: there is no client '9'"):
        read(tmp_path, f"{trace}13/3/24 11:00:00,9,1\n")


RATINGS = "userId,movieId,rating,timestamp\n70,10,4.0,900000001\n31,2,5.0,900000050\n"


@pytest.mark.parametrize("text", [RATINGS, RATINGS.replace("timestamp", "when")])
def test_a_header_with_other_names_is_shown_with_the_flag_that_names_them(tmp_path, text):
    with pytest.raises(InputError, match=r"columns are userId, movieId, rating.*--columns"):
        read(tmp_path, text)


def test_a_log_is_read_by_its_own_columns_users_and_ids(tmp_path):
    columns = parse_columns("client=userId, file=movieId", "--columns")
    clients, files = ("client-1", "client-2"), ("10.mp4", "2.mp4")
    rounds, notes = read_with_notes(
        tmp_path, RATINGS, clients, files, columns=columns, positions=False
    )
    assert rounds == [((0,), (1,))]
    assert "60 s" in notes[0] and "'70' is client-1" in notes[1]
    with pytest.raises(InputError, match="the trace has 2 clients, and there are caches for 1"):
        read(tmp_path, RATINGS, clients[:1], files, columns=columns)


def test_a_path_may_be_written_as_a_web_server_logs_it(tmp_path):
    assert read(tmp_path, f"{HEADER}1,1,/sub/%C3%9Cbung.mp4?t=3\n") == [((3,), (), ())]


def test_a_position_that_may_be_an_id_gets_a_note_or_is_turned_off(tmp_path):
    trace, files = f"{HEADER}1,phone,4\n", ("1", "10", "11", "2", "3")
    rounds, (note,) = read_with_notes(tmp_path, trace, files=files)
    assert rounds == [((3,), (), ())]
    assert "no file is named 4" in note and "position, which is the file '2'" in note
    with pytest.raises(InputError, match="line 2: the library has no file '4'"):
        read(tmp_path, trace, files=files, positions=False)


@pytest.mark.parametrize("files", [FILES, ("file-1.bin", "file-2.bin", "file-3.bin")])
def test_a_position_that_leaves_no_doubt_gets_no_note(tmp_path, files):
    assert read_with_notes(tmp_path, f"{HEADER}1,1,3\n", files=files)[1] == []


@pytest.mark.parametrize("when", ["round", "time"])
def test_too_many_rounds_are_refused_without_reading_on(tmp_path, when):
    rows = "".join(f"{number * 60},1,1\n" for number in range(100_001))
    with pytest.raises(LimitError, match="line 100002: too many rounds"):
        read(tmp_path, f"{when},client,file\n{rows}a row that is never read")
