from collections import Counter

import pytest

from codedcast.demand.model import TraceFormat, parse_columns, parse_popularity, parse_window
from codedcast.demand.popular import lru_bytes, ranking
from codedcast.demand.popularity import draw_by_weight, file_weights, history_weights
from codedcast.errors import InputError

NAMES = ("a.bin", "фильм", "c.bin")
WEEK = 7 * 24 * 3600


def weights_in(folder, text, encoding="utf-8", names=NAMES, **form):
    (folder / "p.csv").write_text(text, encoding)
    return file_weights(str(folder / "p.csv"), names, TraceFormat(**form))


def test_a_law_ranks_the_files_in_their_order():
    assert file_weights("uniform", NAMES) == ((1, 1, 1), [])
    assert file_weights("zipf:2", NAMES) == ((1, 1 / 4, 1 / 9), [])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1251"])
def test_a_file_without_a_weight_gets_a_small_one_and_the_reverse_a_note(tmp_path, encoding):
    text = "bytes,weight,file\n1,8,фильм\n1,4,C.BIN\n1,1,gone\n1,9,1\n"
    weights, (note,) = weights_in(tmp_path, text, encoding)
    assert weights == pytest.approx((1.2, 8, 4))
    assert note.endswith("the library has no file 'gone', '1'")


def test_a_traces_requests_are_counted(tmp_path):
    trace = "round,client,file\n1,x,c.bin\n1,y,3\n2,x,a.bin\n2,y,-\n"
    assert weights_in(tmp_path, trace) == (pytest.approx((1, 0.3, 2)), [])
    log = "when,path\n1,/c.bin\n2,/c.bin\n"
    columns = parse_columns("time=when,file=path", "")
    assert weights_in(tmp_path, log, columns=columns) == ((0.1, 0.1, 2), [])


def test_a_popularity_that_fits_no_file_says_so(tmp_path):
    weights, notes = weights_in(tmp_path, "file,weight\nx,1\n")
    assert weights == (1, 1, 1) and "names no file" in notes[1]
    with pytest.raises(InputError, match="no column 'weight'; rename 'wieght'"):
        weights_in(tmp_path, "file,wieght\na.bin,1\n")


def test_older_requests_count_less():
    weights = history_weights([("a.bin", 0, 1), ("a.bin", 0, 1), ("c.bin", 2 * WEEK, 1)])
    assert file_weights(weights, NAMES)[0] == pytest.approx((0.5, 0.15, 1), rel=1e-3)
    busy = history_weights([("a.bin", 0, 1), *[("c.bin", 1, 1)] * 10_000])
    assert busy == history_weights([("a.bin", 0, 1), ("c.bin", 1, 10_000)])
    assert busy["a.bin"] == pytest.approx(0.5, rel=1e-3)
    assert file_weights(history_weights([]), NAMES)[0] == (1, 1, 1)


def test_a_source_is_checked_before_it_is_read():
    assert parse_popularity(" History", "--popularity", history=True) == "history"
    for text, cause in (("history", "only a server"), ("zipff:1", "did you mean 'zipf'")):
        with pytest.raises(InputError, match=cause):
            parse_popularity(text, "--popularity")
    assert [parse_window(text, "") for text in ("20ms", "1.5h", "1d")] == [0.02, 5400, 86_400]


@pytest.mark.parametrize("top", [6, 1e9])
def test_a_client_draws_different_files_one_after_another_by_weight(top):
    rounds = draw_by_weight([top, 0, 3, 1], 1, 2, 4000, "seed")
    drawn = Counter(files for (files,) in rounds)
    first = top / (top + 4)
    assert all(len(set(files)) == 2 and 1 not in files for files in drawn)
    assert (drawn[0, 2], drawn[0, 3]) == pytest.approx((3000 * first, 1000 * first), abs=100)


def test_a_client_asks_for_no_more_files_than_have_a_weight():
    ((files,),) = draw_by_weight([1, 0, 1], 1, 5, 1, "seed")
    assert sorted(files) == [0, 2]


def test_lru_evicts_the_file_used_longest_ago_and_skips_one_too_large():
    sizes = [10, 11, 12, 100]
    rounds = [((file,),) for file in (0, 1, 0, 3, 2, 0, 1)]
    assert lru_bytes([23], sizes, rounds) == 10 + 11 + 100 + 12 + 11
    assert lru_bytes([23], sizes, rounds, [[1, 0]]) == 100 + 12 + 11
    assert lru_bytes([0, 0], sizes, [((0, 1), (1,))]) == 21


def test_ties_rank_in_the_order_of_the_list(tmp_path):
    weights, _ = weights_in(tmp_path, "file,weight\nc.bin,2\na.bin,2\nфильм,2\n")
    assert ranking(weights, [1, 1, 1]) == [2, 0, 1]
    assert weights == pytest.approx((2, 2, 2), rel=1e-12)
