from fractions import Fraction

import numpy as np
import pytest

from codedcast import InputError, LimitError, SchemeError, from_pda, verify
from codedcast.formats.pda_file import read_pda

# Six clients with half of the library each, in four packets where man needs twenty.
TEXT = "*,*,*,1,2,3\n*,1,2,*,*,4\n1,*,3,*,4,*\n2,3,*,4,*,*\n"
ROWS = [[int(c) if c != "*" else c for c in row.split(",")] for row in TEXT.split()]
LABELS = "".join(f"{n},{n + 1},{n + 2}\n" for n in range(1, 51_000, 3))
LATEX = r"""\begin{equation}  % the array & its name
\mathbf{P} = \left( \begin{array}{c|c*{4}{c}} \hline
  \ast & \ast & $*$ & \mathbf{1} & {\color{red} 2} & 3 \\[2pt]
  \star & 1 & 2 & * &
     * & \textcolor{blue}{4} \\ \hline
  1 & * & 3 & * & 4 & * \\ 2 & 3 & * & 4 & * & * \\
\end{array} \right).
\end{equation}"""


def headed(corner, above, beside):
    rows = map(",".join, zip(beside.split(), TEXT.split(), strict=True))
    return "\n".join([",".join([corner, *above.split()]), *rows])


@pytest.fixture
def read(tmp_path):
    def written(text, encoding="utf-8", files=6):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read_pda(tmp_path / "a.csv", files)

    return written


def test_an_array_becomes_a_scheme_that_is_proved_for_every_demand():
    scheme = from_pda(ROWS, 6)
    assert (scheme.load, scheme.caches) == (1, (Fraction(1, 2),) * 6)
    assert (len(scheme.pieces), len(scheme.signals)) == (4, 4)
    assert [(a.client, *a.pieces) for a in scheme.signals[0].lanes] == [
        (1, "3"),
        (2, "2"),
        (4, "1"),
    ]
    verdict = verify(scheme)
    assert (verdict.failures, verdict.exhaustive, verdict.demands) == ((), True, 117_649)


def test_columns_may_have_different_numbers_of_stars():
    scheme = from_pda([["*", "a"], ["a", "*"], ["b", "*"]], 3)
    assert (scheme.caches, scheme.load) == ((Fraction(1, 3), Fraction(2, 3)), Fraction(2, 3))


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace(",", ";").replace("\n", "\r\n"),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", "   ").replace("*", "∗"),
        "sep=,\n# mine, of today\n\n" + TEXT.replace("\n", ",,\n") + ",,,,,,,\n",
        TEXT.replace("*", '"*"').replace(",1", ", 1.0").replace("\n2", "\n02"),
        TEXT.replace("1", "{1,2}").replace("2,3", "b,3").replace(",2,", ",b,"),
        "".join(f"| {row.replace(',', ' | ')} |\n|---|---|\n" for row in TEXT.split()),
        TEXT.replace(",", " & ").replace("\n", r" \\ "),
        TEXT.replace(",", " & "),
        "\\begin{bmatrix}" + TEXT.replace(",", "&").replace("\n", "\\\\\n") + "\\end{bmatrix}",
        LATEX,
        f"```csv\n{TEXT}```\n",
        headed("", "1 2 3 4 5 6", "1 2 3 4"),
        headed("", "0 1 2 3 4 5", "0 1 2 3").replace(",", "  "),
        headed(r"$j \backslash k$", "1 2 3 4 5 6", "1 2 3 4").replace(",", "&"),
        headed("packet", "U_1 U_2 U_3 U_4 U_5 U_6", "1 2 3 4"),
        headed("", "a b c d e f", "{1,2} {1,3} {2,3} {3,4}"),
        "u1,u2,u3,u4,u5,u6\n" + TEXT,
        "1,2,3,4,5,6\n" + TEXT,
        headed("", "", "f1 f2 f3 f4"),
        headed("", "", "1 2 3 4"),
        "Table 1,,,,,,\n,,,,,,\n,users,,,,,\n" + headed("", "1 2 3 4 5 6", "1 2 3 4"),
    ],
    ids=range(22),
)
def test_however_it_is_written(read, text):
    assert read(text) == read(text, "utf-16") == from_pda(text, 6) == from_pda(ROWS, 6)


@pytest.mark.parametrize("column", [0, 1, 3, 6])
@pytest.mark.parametrize("row", [None, 0, 2, 4])
@pytest.mark.parametrize(
    ("clients", "packets"), [("u1 u2 u3 u4 u5 u6", "f1 f2 f3 f4"), ("1 2 3 4 5 6", "1 2 3 4")]
)
def test_headings_may_stand_anywhere(read, clients, packets, row, column):
    lines = [
        [name, *line.split(",")] for name, line in zip(packets.split(), TEXT.split(), strict=True)
    ]
    if row is not None:
        lines.insert(row, ["packet", *clients.split()])
    for cells in lines:
        cells.insert(column, cells.pop(0))
    assert read("\n".join(map(",".join, lines))) == from_pda(ROWS, 6)


def test_a_table_from_a_paper(read):
    scheme = read(r"""\begin{tabular}{c|cccccc}
     & 1 & 2 & 3 & 4 & 5 & 6\\ \hline
    1 & $*$ & 1 & $*$ & 2 & $*$ & 0\\
    2 & 0 & $*$ & $*$ & 3 & 1 & $*$\\
    3 & $*$ & 3 & 0 & $*$ & 2 & $*$\\
    4 & 2 & $*$ & 1 & $*$ & $*$ & 3
    \end{tabular}""")
    assert (scheme.clients, len(scheme.pieces), scheme.load) == (6, 4, 1)


@pytest.mark.parametrize("text", ["1,2\n*,3\n3,*", "1,*,4\n2,4,*", "1,2\n3,4", "a,b\n*,c\nc,*"])
def test_a_line_of_unicasts_is_no_heading(read, text):
    scheme, rows = read(text), text.split()
    assert (len(scheme.pieces), scheme.clients) == (len(rows), rows[0].count(",") + 1)


@pytest.mark.parametrize("text", ["*,1\n#N/A,*", "*,1\n1,#REF!"])
def test_a_spreadsheets_error_is_no_comment_and_no_label(read, text):
    with pytest.raises(InputError, match="line 2 has the spreadsheet's error #"):
        read(text)


def test_what_python_may_pass(read):
    assert from_pda(np.array(ROWS), 6) == from_pda(TEXT.split(), 6) == read(TEXT, files=None)
    for rows, message in [([["*", None]], "row 1, column 2 is None"), (7, "a list of rows")]:
        with pytest.raises(InputError, match=message):
            from_pda(rows, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*,1\n1,2", "line 2: row 1, column 2 and row 2, column 1 clash: .* row 2, column 2 must"),
        ("1,1\n*,*", "line 1: row 1, column 1 and row 1, column 2 clash: .* once in a row"),
        ("\n1,*\n1,*", "line 3: row 1, column 1 and row 2, column 1 clash: .* once in a column"),
        (LATEX.replace("2 & 3 & *", "2 & 1 & *"), "line 6: row 1, column 4 and row 4, column 2"),
        ("*,1,2\n1,*", "line 2: row 2 has 2 cells, but row 1 has 3"),
        ("*,1\n,*", "line 2: row 2, column 1 is empty"),
        (",1,2\n1,*,1\n2,1,2", "line 3: row 1, column 2 and row 2, .* not counting the headings"),
        ("1,2\n*,1\n1,*", "line 2: row 1, column 1 and row 2, column 2 clash"),
        ("# nothing\n", "the array is empty"),
    ],
    ids=range(9),
)
def test_a_faulty_array_is_refused_at_its_place(read, text, message):
    with pytest.raises(SchemeError, match=f"a.csv(, |: ){message}"):
        read(text)


@pytest.mark.parametrize("text", ["*\n" * 20_001, "*," * 257, "*&" * 10**6, LABELS], ids=range(4))
def test_limits(read, text):
    with pytest.raises(LimitError, match="the limit is"):
        read(text)
