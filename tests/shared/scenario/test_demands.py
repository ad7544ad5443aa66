from collections import Counter

import pytest

from codedcast.errors import InputError
from codedcast.scenario.demands import draw_rounds, parse_round
from codedcast.scenario.model import Demands, Pattern, Scenario, numbered_clients, parse_pattern
from codedcast.scenario.reader import read_scenario

NAMES = ("a, b.txt", "b.bin", "c.bin", "d.bin")


def draw(caches="0.3,0.1,0.2", sizes=(9, 9, 9, 9), seed=0, **demands):
    scenario = Scenario(numbered_clients(caches), seed=seed, demands=Demands(**demands))
    return draw_rounds(scenario, NAMES[: len(sizes)], sizes)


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
        draw_rounds(read_scenario(tmp_path / "s.toml"), NAMES, [9] * 4)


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
