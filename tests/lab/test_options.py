from dataclasses import replace
from pathlib import Path

import pytest

from codedcast.demand.model import TraceFormat
from codedcast.errors import InputError
from codedcast.scenario.model import (
    ClientSpec,
    Demands,
    ListedRound,
    Pattern,
    Scenario,
    numbered_clients,
)
from codedcast.scenario.reader import read_scenario
from codedcast.values.option_names import naming_options
from codedcast.values.settings import flag
from codedcast_cli.scenario_flags import EVERY
from codedcast_lab.options import resolve_scenario

DATA = Path(__file__).parents[1] / "shared/scenario/data"
FULL, FOLDER = DATA / "version-1.toml", DATA / "version-1-folder.toml"
ROUND, ZIPF = ListedRound(("1", None)), Pattern("zipf", 0.8)


def test_without_flags_the_file_stands():
    assert resolve_scenario() == Scenario()
    assert resolve_scenario(FULL) == resolve_scenario(scenario=FULL) == read_scenario(FULL)


@pytest.mark.parametrize(
    ("path", "flags", "changes"),
    [
        (FULL, {"seed": 0}, {"seed": 0}),
        (FULL, {"caches": "0,1"}, {"clients": numbered_clients("0,1")}),
        (FULL, {"files": 9}, {"files": 9}),
        (FULL, {"file_size": "1kB"}, {"file_size": 1000}),
        (FULL, {"library": Path("a")}, {"library": Path("a"), "files": None, "file_size": None}),
        (FOLDER, {"files": 9}, {"library": None, "files": 9}),
        (FULL, {"scheme_file": Path("a")}, {"scheme": "auto", "scheme_file": Path("a")}),
        (FOLDER, {"scheme": "MAN"}, {"scheme": "man", "scheme_file": None}),
        (FOLDER, {"catalogue": "a"}, {"library": None, "catalogue": Path("a")}),
        (FOLDER, {"pda": "a"}, {"scheme_file": None, "pda": Path("a")}),
        (FULL, {"popularity": "ZIPF:2", "per_round": 3}, {"popularity": "zipf:2", "per_round": 3}),
        (FULL, {"window": 2, "no_positions": True}, {"trace_format": TraceFormat((), 2, False)}),
        (FULL, {"channel": "multicast", "loss": "5%"}, {"channel": "multicast", "loss": 0.05}),
        (FULL, {"link_rate": "8kbit"}, {"link_rate": 1000}),
        (FULL, {"link_delay": "0"}, {"link_delay": 0}),
        (FULL, {"placement_rate": "1kB/s"}, {"placement_rate": 1000}),
        (FULL, {"demands": ["1,-"]}, {"demands": Demands((ROUND,))}),
        (FULL, {"trace": Path("a")}, {"demands": Demands(trace=Path("a"))}),
        (FULL, {"rounds": 5}, {"demands": Demands(pattern=ZIPF, rounds=5)}),
        (FULL, {"pattern": "uniform"}, {"demands": Demands(pattern=Pattern("uniform"), rounds=3)}),
        (FULL, {"demands": ["1,-"], "rounds": 2}, {"demands": Demands((ROUND,), None, ZIPF, 2)}),
    ],
)
def test_a_flag_overrides_its_part_of_the_file_and_nothing_else(path, flags, changes):
    assert resolve_scenario(path, **flags) == replace(read_scenario(path), **changes)


def test_clients_keep_their_names_when_only_their_caches_change():
    clients = resolve_scenario(FULL, caches="0,0,1/2,1").clients
    assert clients[1:3] == (ClientSpec("laptop-1", "0"), ClientSpec("laptop-2", "1/2"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"library": DATA, "files": 3}, "either --library or --files"),
        ({"library": DATA, "file_size": "1"}, "either --library or --file-size"),
        ({"scheme": "auto", "scheme_file": FULL}, "either --scheme or --scheme-file"),
        ({"catalogue": FULL, "files": 3}, "either --catalogue or --files"),
        ({"scheme_file": FULL, "pda": FULL}, "either --scheme-file or --pda"),
        ({"popularity": "zipff"}, "--popularity is 'zipff'"),
        ({"per_round": 0}, "--per-round is 0"),
        ({"channel": "udp"}, "--channel is 'udp'"),
        ({"loss": "5"}, "--loss is 5"),
        ({"scheme": "papre"}, "did you mean 'paper'"),
        ({"caches": "0.1,1.5"}, "cache 2 is 1.5"),
        ({"caches": ""}, "cache 1 is ''"),
        ({"files": 0}, "--files is 0"),
        ({"files": 100_001}, "the limit is 100,000 files"),
        ({"file_size": "big"}, "--file-size is 'big'"),
        ({"rounds": 0}, "--rounds is 0"),
        ({"link_rate": "100"}, "--link-rate is '100'"),
    ],
)
def test_a_wrong_flag_is_named(flags, cause):
    with naming_options(flag), pytest.raises(InputError, match=cause):
        resolve_scenario(**flags)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"library": DATA, "file_size": 1}, "^give either library or file_size"),
        ({"files": 2.5}, "^files is 2.5, but it must be a whole number"),
        ({"caches": 0.5}, "^caches is 0.5, but it must be a list"),
        ({"library": 3}, "^library is 3, but it must be a text or a Path"),
        ({"demands": [1, 2]}, r"^demands\[0\] is 1, but it must be a list"),
        ({"demands": [[1, 2.0]]}, r"^demands\[0\]\[1\] is 2.0"),
        ({"link_rate": 100}, "^link_rate is 100, but it must be a rate"),
    ],
)
def test_a_wrong_keyword_is_named_as_a_keyword(options, cause):
    with pytest.raises(InputError, match=cause):
        resolve_scenario(**options)


def test_an_unknown_keyword_is_refused_with_the_nearest():
    with pytest.raises(TypeError, match="did you mean 'file_size'"):
        resolve_scenario(filesize=1)


def test_python_values_mean_what_their_texts_do():
    texts = {"caches": "0.25,1/3", "file_size": "4096", "link_delay": "20ms", "trace": Path("a")}
    values = {"caches": [0.25, "1/3"], "file_size": 4096, "link_delay": 0.02, "trace": "a"}
    assert resolve_scenario(**texts) == resolve_scenario(**values)
    listed = resolve_scenario(demands=[[1, None, "-", ["a", 2]]]).demands.listed
    assert listed == (ListedRound((1, None, None, ("a", 2))),)


def test_the_keywords_are_the_flags():
    assert resolve_scenario(**dict.fromkeys(EVERY)) == Scenario()


@pytest.mark.parametrize("caches", [[], ()])
def test_no_caches_are_refused_and_not_taken_for_the_default(caches):
    with pytest.raises(InputError, match="one for each client"):
        resolve_scenario(caches=caches)
