import json

import pytest

from codedcast import limits
from codedcast.errors import LimitError
from codedcast.formats import scheme_file, scheme_size
from codedcast.formats.scheme_file import load_scheme, scheme_text
from tests.shared.scheme.samples import by_hand

HEAD = '{"version": 1, "files": 2, "caches": [0], "pieces": [{"name": "a", "size": 1}], "signals": '
LANE = '{"client": 1, "pieces": ["a"]}'
TOO_LARGE = {
    "signals": lambda: HEAD + "[" + f'{{"lanes": [{LANE}]}},' * 60_000,
    "pieces in lanes": lambda: HEAD + '[{"lanes": [{"client": 1, "pieces": [' + '"a",' * 1_100_000,
    "pieces": lambda: '{"pieces": [' + '{"name": "∅", "size" : 1},' * 90_000,
    "rows and other values": lambda: "[" + "[]," * 10**6,
    "terms": lambda: '{"placement": [["' + "A1+" * 2_100_000,
    "demands and other keys": lambda: "{" + '"A,B,C,D": [],' * 210_000,
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("what", TOO_LARGE)
def test_a_file_past_a_limit_is_never_read_whole(tmp_path, monkeypatch, what, encoding):
    monkeypatch.delattr(scheme_file, "read_text")
    (tmp_path / "s.json").write_text(TOO_LARGE[what](), encoding)
    with pytest.raises(LimitError, match=f"s.json has too many {what}: the limit is"):
        load_scheme(tmp_path / "s.json")


@pytest.mark.parametrize("block", [3, 64, 1000])
@pytest.mark.parametrize("indent", [None, 2])
def test_a_file_at_the_limits_is_taken_whatever_its_names(tmp_path, monkeypatch, block, indent):
    names = ["lanes", "size", '"client"', "{1,2}[", "\\", 'a\\",[', "∅,,,"]
    pieces = {name: ("1/7", {1: 0}) for name in names}
    scheme = by_hand(2, "1", pieces, *[f"1: {' '.join(names)}"] * 20)
    document = json.dumps(json.loads(scheme_text(scheme)), indent=indent, sort_keys=bool(indent))
    (tmp_path / "s.json").write_text(document)
    for name, value in [("MAX_PIECES", 7), ("MAX_SIGNALS", 20), ("MAX_LANE_PIECES", 140)]:
        monkeypatch.setattr(limits, name, value)
    for name, value in [("_SMALL", 0), ("_BLOCK", block), ("_SPARE", 10)]:
        monkeypatch.setattr(scheme_size, name, value)
    assert load_scheme(tmp_path / "s.json") == scheme
