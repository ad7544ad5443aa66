"""`--rates` and `--budget` in every command that plans."""

import csv
import json
from fractions import Fraction

import pytest

import codedcast
import codedcast_lab
from codedcast.errors import InputError
from codedcast.scenario.reader import read_scenario
from codedcast.values.units import Rates
from codedcast_cli.main import execute
from codedcast_lab.plots import figures

SYSTEM = "--caches 0.1,0.3,0.6 --files 4"


@pytest.fixture
def answer(capsys):
    def run(line):
        assert execute([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_a_plan_is_compared_with_uncoded_placement_and_with_ignoring_the_rates(answer, capsys):
    plan = answer(f"plan {SYSTEM} --rates 1,2,4")
    assert (plan["delivery_time"], plan["uncoded_time"]) == pytest.approx((7 / 6, 1.2))
    plan = answer(f"plan {SYSTEM} --rates 4,2,1")
    assert plan["ignoring_rates_time"] > plan["delivery_time"] == pytest.approx(0.775)
    assert plan["equal_split_time"] is None
    assert execute(f"plan {SYSTEM} --rates 1,2,4".split()) == 0
    assert "1.166667 (7/6) for the worst demand" in capsys.readouterr().out
    assert answer(f"plan {SYSTEM}")["delivery_time"] is None


def test_rates_with_units_give_seconds(answer):
    plan = answer(f"plan {SYSTEM} --file-size 10MB --rates 8Mbit,2MB/s,32Mbit")
    assert plan["delivery_time"] == pytest.approx(70 / 6)


@pytest.mark.parametrize("budget", ["1.5", "150%", "7.5files", "7.5MB --file-size 1MB"])
def test_a_budget_chooses_the_caches(answer, budget):
    plan = answer(f"plan --rates 1,2,4,8 --files 5 --budget {budget}")
    assert (plan["delivery_time"], plan["equal_split_time"]) == pytest.approx((5 / 8, 79 / 96))
    assert sum(plan["caches"]) == pytest.approx(1.5) and plan["caches"][0] > plan["caches"][3]


def test_a_budget_keeps_to_ceilings_and_needs_no_rates(answer):
    assert answer("plan --rates 1,2,4 --caches 0.1,1,1 --files 4 --budget 1")["caches"][0] <= 0.1
    plan = answer("plan --clients 3 --files 4 --budget 1")
    assert (
        plan["caches"] == pytest.approx([1 / 3] * 3) and plan["delivery_time"] == plan["load"] == 1
    )


def test_a_saved_plan_is_proved_with_its_rates_or_with_others(answer, tmp_path):
    answer(f"plan {SYSTEM} --rates 1,2,4 --save {tmp_path}/s.json")
    for line in (f"{tmp_path}/s.json", f"{SYSTEM} --rates 1,2,4"):
        proof = answer(f"verify {line}")
        assert proof["exhaustive"] and proof["worst_time"] == pytest.approx(7 / 6)
    turned = answer(f"verify {tmp_path}/s.json --rates 4,2,1")
    assert turned["exhaustive"] and turned["delivery_time"] >= 0.775
    assert answer("verify --rates 2,3,3 --budget 0.6 --files 4")["worst_time"] == pytest.approx(
        109 / 150
    )


def test_a_plan_for_a_popularity_says_that_it_ignores_the_rates(answer):
    plan = answer(f"plan {SYSTEM} --rates 1,2,4 --popularity zipf --scheme popular")
    assert plan["delivery_time"] is None and any("ignores" in note for note in plan["notes"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"plan {SYSTEM} --rates 1,2", "2 rates and 3 caches"),
        (f"plan {SYSTEM} --rates 1,0,2", "rate 2 is '0'"),
        (f"plan {SYSTEM} --rates 1,,2", "rate 2 is ''"),
        (f"plan {SYSTEM} --rates 1,2Mbit,2", "mixes rates with and without a unit"),
        (f"plan {SYSTEM} --rates 1MB,2MB,2MB", "such as 100Mbit"),
        (f"plan {SYSTEM} --rates 1,2,1e9", "times the slowest"),
        ("plan --budget 1", "needs clients to share it"),
        ("plan --budget -1 --clients 3", "the sum of the caches"),
        ("plan --budget 1GiB --clients 3", "needs the size of the files"),
        ("plan --budget 1 --clients 3 --rates 1,2", "2 rates and 3 clients"),
        ("plan --budget 1 --clients 3 --popularity zipf", "for the worst case"),
        (f"run {SYSTEM} --rates 1,2,4", "with a unit"),
        ("run --clients 5", "3 caches and 5 clients"),
    ],
)
def test_bad_input_is_one_line(line, cause, capsys):
    assert execute(line.split()) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        'caches = [0.1, 0.1, 0.5]\nrates = ["8Mbit", "8Mbit", "2MB/s"]',
        'caches = [0.1, 0.1, 0.5]\nrates = "8Mbit, 8Mbit, 2MB/s"',
        'clients = [{cache = 0.1, count = 2, rate = "8Mbit"}, {cache = 0.5, rate = "2MB/s"}]',
    ],
)
def test_a_scenario_carries_rates(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    assert read_scenario(tmp_path / "s.toml").rates == Rates((10**6, 10**6, 2 * 10**6), True)


def test_a_client_without_a_rate_is_named_with_its_line(tmp_path):
    (tmp_path / "s.toml").write_text("[[clients]]\ncache = 0\nrate = 1\n[[clients]]\ncache = 0")
    with pytest.raises(InputError, match="line 4: this client has no rate"):
        read_scenario(tmp_path / "s.toml")


def test_a_sweep_varies_the_budget(tmp_path):
    vary = {"budget": [0, 1.5, 4]}
    result = codedcast_lab.sweep(
        rates=[1, 2, 4, 8], files=5, vary=vary, schemes="auto", out=tmp_path
    )
    assert [row["delivery_time"] for row in result.rows] == pytest.approx([15 / 8, 5 / 8, 0])
    with (tmp_path / "sweep.csv").open(encoding="utf-8-sig") as file:
        row = list(csv.DictReader(file))[1]
    assert float(row["budget"]) == 1.5 == sum(map(float, row["chosen_caches"].split()))
    assert list(result.plot().axes[0].lines[0].get_ydata()) == pytest.approx([15 / 8, 5 / 8, 0])
    with pytest.raises(InputError, match="rates"):
        codedcast_lab.sweep(rates=[1, 2, 4, 9], files=5, vary=vary, schemes="auto", out=tmp_path)


def test_the_figure_has_the_known_times():
    panel = figures.draw_by_budget(list(figures.by_budget(print, 8, (1, 2, 4, 8)))).axes[0]
    assert {line.get_label(): line.get_ydata()[3] for line in panel.lines} == {
        "split equally": pytest.approx(79 / 96),
        "split for the rates": pytest.approx(5 / 8),
    }


def test_the_python_api_takes_rates_and_a_budget():
    assert codedcast.plan([0.1, 0.3, 0.6], 4, rates=[1, 2, 4]).delivery_time == Fraction(7, 6)
    scheme = codedcast.plan([1] * 4, 5, rates="1,2,4,8", budget=1.5)
    assert (scheme.delivery_time, sum(scheme.caches)) == (Fraction(5, 8), Fraction(3, 2))
