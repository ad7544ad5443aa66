import gzip

import pytest

from codedcast.demand.catalogue import read_catalogue, write_catalogue
from codedcast.demand.model import Catalogue
from codedcast.errors import InputError, LimitError
from tests.shared.scenario.saving import SAVED_AS

TEXT = "# From the shop, by hand\nfile,bytes,weight\nb.bin,1200,2.5\nsub/café.mp4,0,1500\na,7,0.5\n"
READ = Catalogue(("b.bin", "sub/café.mp4", "a"), (1200, 0, 7), (2.5, 1500, 0.5))
GERMAN = TEXT.replace(",", ";").replace(".5", ",5")


def read(folder, content):
    path = folder / "files.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_catalogue(path)


def columns(catalogue):
    return catalogue.names, catalogue.sizes, catalogue.weights


@pytest.mark.parametrize("way", SAVED_AS)
def test_the_way_of_saving_makes_no_difference(tmp_path, way):
    found = read(tmp_path, gzip.compress(SAVED_AS[way](TEXT)))
    assert columns(found) == columns(READ)
    assert bool(found.notes) == (way == "Windows-1252")


TYPED = {
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200").replace("1500", "1.500"),
    "thousands commas": TEXT.replace("1200", '"1,200"').replace("1500", '"1,500"'),
    "an exponent": TEXT.replace("1500", "1.5E+03"),
    "percentages": TEXT.replace("0.5", "50%"),
    "a unit": TEXT.replace("1200", "1.2 kB"),
    "find's paths": TEXT.replace("sub/", "./sub/"),
    "a total": TEXT + "Total,1207,1503\n",
    "a comment with commas": TEXT + "# that is all, for now, thanks\n",
}


@pytest.mark.parametrize("way", TYPED)
def test_the_way_of_typing_makes_no_difference(tmp_path, way):
    assert columns(read(tmp_path, TYPED[way])) == columns(READ)


def test_a_file_without_a_weight_gets_half_of_the_smallest(tmp_path):
    assert read(tmp_path, TEXT + "new,5,\nnever,5,0\n").weights[3:] == (0.25, 0)


def test_weights_are_optional_but_a_misspelt_column_gets_a_note(tmp_path):
    assert read(tmp_path, "bytes,file\n5,a\n") == Catalogue(("a",), (5,))
    found = read(tmp_path, TEXT.replace("weight", "wieght"))
    assert found.weights is None and "'wieght' is ignored" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,size\na,1\n", "line 1: the header has no column 'bytes'.*name, size"),
        ("file,bytes\n", "lists no file"),
        (TEXT + "a,1,1\n", "line 6: 'a' is on line 5 too"),
        (TEXT + "a/b,1,1\n", "line 6: 'a' is a folder here, but a file on line 5"),
        (TEXT + "../b,1,1\n", "line 6: the file name '../b' is not a plain path"),
        (TEXT + ",1,1\n", "line 6: the file has no name"),
        (TEXT + "c,1.5,1\n", "line 6: the size is '1.5'"),
        (TEXT + "c,-1,1\n", "line 6: the size is '-1'"),
        (TEXT + "c,1,-1\n", "line 6: the weight is '-1'"),
        (TEXT + "c,1,nan\n", "line 6: the weight is 'nan'"),
        (TEXT + "c,1,1e999\n", "line 6: the weight is '1e999'"),
        ("file;bytes;weight\na;1;1.500\n", "line 2: the weight 1.500 may be 1.500 or 1500"),
        ("file,bytes,weight\na,1,0\n", "every weight is 0"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"files.csv.*{cause}"):
        read(tmp_path, text)


def test_too_many_files_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("codedcast.demand.catalogue.MAX_FILES", 2)
    with pytest.raises(LimitError, match="line 5: too many files"):
        read(tmp_path, TEXT)


def test_what_is_written_is_read_again_and_holds_no_formula(tmp_path):
    catalogue = Catalogue(("=1+1", 'a,"b"', "# c"), (1, 2, 3), (1 / 3, 1e-30, 1.234))
    write_catalogue(tmp_path / "c.csv", catalogue)
    assert read_catalogue(tmp_path / "c.csv") == catalogue
    assert '"\'=1+1"' in (tmp_path / "c.csv").read_text()
