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
    ],
    ids=range(12),
)
def test_however_it_is_written(read, text):
    assert read(text) == read(text, "utf-16") == from_pda(text, 6) == from_pda(ROWS, 6)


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
        ("u1,u2\n*,1\n1,*", r"line 1: the first row looks like headings \(u1\)"),
        ("f1,*,1\nf2,1,*", "line 1: the first column looks like headings"),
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
