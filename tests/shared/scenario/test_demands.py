from collections import Counter

import pytest

from codedcast.demand.model import Catalogue, TraceFormat
from codedcast.errors import InputError
from codedcast.scenario.demands import parse_round, scenario_catalogue, scenario_rounds
from codedcast.scenario.model import Demands, Pattern, Scenario, numbered_clients, parse_pattern
from codedcast.scenario.reader import read_scenario

NAMES = ("a, b.txt", "b.bin", "c.bin", "d.bin")


def draw(caches="0.3,0.1,0.2", sizes=(9, 9, 9, 9), seed=0, **demands):
    scenario = Scenario(numbered_clients(caches), seed=seed, demands=Demands(**demands))
    rounds, _ = scenario_rounds(scenario, Catalogue(NAMES[: len(sizes)], sizes))
    return [tuple(only(*files) for files in wishes) for wishes in rounds]


def only(file=None):
    return file


def listed(text):
    return draw(listed=(parse_round(text, "--demands"),))


def test_a_round_names_files_by_path_or_number_and_idle_clients_by_a_dash():
    assert listed("4,b.bin,-") == [(3, 1, None)]
    assert listed(' - , "a, b.txt", c.bin ') == [(None, 0, 2)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2", "the number of demands is 2 and the number of clients 3"),
        ("", "the number of demands is 0"),
        ("1,,2", "write - for an idle client"),
        ("1,2,5", "numbered 1 to 4"),
        ("1,2,bb.bin", "did you mean 'b.bin'"),
        ('1,2,"a', "double quotes"),
    ],
)
def test_a_wrong_round_is_refused(text, cause):
    with pytest.raises(InputError, match=f"^--demands: .*{cause}"):
        listed(text)


def test_a_wrong_round_in_a_scenario_file_is_named_with_its_line(tmp_path):
    (tmp_path / "s.toml").write_text("caches = [0]\n[demands]\nlisted = [\n[1],\n[7],\n]")
    with pytest.raises(InputError, match=r"s\.toml, line 5: the library has no file 7"):
        scenario_rounds(read_scenario(tmp_path / "s.toml"), Catalogue(NAMES, (9,) * 4))


def test_the_default_gives_the_largest_file_to_the_smallest_cache():
    assert draw(sizes=(1, 4, 2, 3)) == [(2, 1, 3)]


def test_the_worst_case_repeats_files_only_when_it_must_and_asks_for_no_empty_one():
    assert draw(sizes=(5, 0, 7), pattern=Pattern("worst-case"), rounds=2) == [(2, 2, 0)] * 2


@pytest.mark.parametrize(
    ("pattern", "weights"),
    [
        (None, (1, 1, 1, 1)),
        ("uniform", (1, 1, 1, 1)),
        ("zipf", (1, 1 / 2, 1 / 3, 1 / 4)),
        ("zipf:2", (1, 1 / 4, 1 / 9, 1 / 16)),
    ],
)
def test_files_are_drawn_as_often_as_the_pattern_says(pattern, weights):
    rounds = draw(pattern=pattern and parse_pattern(pattern, "pattern"), rounds=10_000)
    counts = Counter(file for demand in rounds for file in demand)
    expected = {file: 30_000 * weight / sum(weights) for file, weight in enumerate(weights)}
    assert counts == pytest.approx(expected, abs=300)


def test_the_seed_decides_the_rounds():
    assert draw(rounds=9, seed=1) == draw(rounds=9, seed=1) != draw(rounds=9, seed=2)
    assert draw(rounds=9, seed=1) != draw(rounds=9, seed=-1)


@pytest.mark.parametrize("text", ["zipf:-1", "zipf:11", "zipf:", "uniform:2", "random"])
def test_an_unknown_pattern_is_refused(text):
    with pytest.raises(InputError, match=r"Zipf exponent|a pattern is uniform"):
        parse_pattern(text, "--pattern")


def play(folder, text):
    (folder / "files.csv").write_text("file,bytes,weight\n10,5,0\n2,6,1\n3,7,1\n")
    (folder / "s.toml").write_text(f'caches = [0, 0]\n[library]\ncatalogue = "files.csv"\n{text}')
    scenario = read_scenario(folder / "s.toml")
    return scenario_rounds(scenario, scenario_catalogue(scenario))


def test_rounds_are_drawn_by_a_catalogues_weights_unless_something_else_is_said(tmp_path):
    def asked(text):
        rounds, _ = play(tmp_path, f"[demands]\nrounds = 20\nper_round = 2\n{text}")
        return {frozenset(files) for wishes in rounds for files in wishes}

    (tmp_path / "wanted.csv").write_text("file,weight\n10,1\n2,1\n3,0\n")
    assert asked("") == {frozenset({1, 2})}
    assert asked('popularity = "wanted.csv"') == {frozenset({0, 1})}
    assert len(asked('pattern = "uniform"')) == len(asked('popularity = "uniform"')) == 3
    assert asked('pattern = "worst-case"') == {frozenset({2, 1}), frozenset({0, 2})}


def test_a_listed_round_may_hold_lists_and_doubts_its_positions(tmp_path):
    listed = '[demands]\nlisted = [[["3", 1, "3"], "-"]]\n'
    rounds, (note,) = play(tmp_path, listed)
    assert rounds == [((2, 0), ())]
    assert "line 5: no file is named 1" in note and "the file '10'" in note
    with pytest.raises(InputError, match="no file named 1, and positions are off"):
        play(tmp_path, listed + "positions = false")


def test_a_scenario_states_a_logs_format_and_a_channel(tmp_path):
    (tmp_path / "s.toml").write_text(
        '[demands]\ncolumns = "time=at"\nwindow = "5min"\n'
        '[link]\nchannel = "multicast"\nmulticast_group = "239.1.2.3:4"\nloss = "5%"'
    )
    found = read_scenario(tmp_path / "s.toml")
    assert found.trace_format == TraceFormat((("time", "at"),), 300)
    assert (found.channel, found.multicast_group, found.loss) == ("multicast", "239.1.2.3:4", 0.05)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[demands]\npopularity = "nowhere.csv"', "which is not a file"),
        ('[demands]\npopularity = "history"', "only a server has"),
        ("[demands]\nper_round = 1001", "the limit is 1,000 files"),
        ('[demands]\ncolumns = "user=id"', "names each of round, time, client, file"),
        ('[demands]\npositions = "no"', "true or false"),
        ('[link]\nmulticast_group = "10.0.0.1:4"', "must be a multicast address"),
        ("[link]\nloss = 1", "from 0 to below 1"),
        ('library.files = 4\nlibrary.catalogue = "a"', "either files or catalogue"),
        ("\n" + "a." * 30_000 + "a = 1", "dotted parts"),
        ("\n[" + '"a" . ' * 30_000 + "a]", "dotted parts"),
        ("\nx = {" + "a." * 30_000 + "a = 1}", "dotted parts"),
    ],
    ids=range(11),
)
def test_a_wrong_key_is_named_with_its_line(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_scenario(tmp_path / "s.toml")
