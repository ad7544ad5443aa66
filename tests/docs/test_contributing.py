"""Following CONTRIBUTING.md gives a scheme that is proved and that delivers."""

import re
import sys
import textwrap
from fractions import Fraction
from types import SimpleNamespace

import pytest

import codedcast
from codedcast.constructions import registry as names
from codedcast_cli.main import execute
from tests.pins import ROOT


@pytest.fixture
def swap(monkeypatch):
    page = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    example = {}
    file, line = map(textwrap.dedent, re.findall(r"```python\n(.*?) *```", page, re.DOTALL))
    exec(file, example)
    monkeypatch.setitem(sys.modules, "codedcast.constructions.swap", SimpleNamespace(**example))
    monkeypatch.setitem(names.SCHEMES, "swap", eval(f"{{{line}}}", vars(names))["swap"])
    monkeypatch.setattr(names, "SCHEME_NAMES", (*names.SCHEME_NAMES, "swap"))


def test_the_example_planner_works(swap):
    scheme = codedcast.plan([0.3, 0.2, 0.5], 4, scheme="swap")
    assert scheme.load == 3 * Fraction(1, 5) + 3 * Fraction(2, 5)
    assert codedcast.verify(scheme).ok
    files = [bytes([number]) * 1000 for number in range(4)]
    broadcast = codedcast.encode(scheme, files, [3, 1, 2])
    decoded = [codedcast.decode(cache, broadcast) for cache in codedcast.place(scheme, files)]
    assert decoded == [files[2], files[0], files[1]]


def test_a_sweep_draws_the_example_planner(swap, tmp_path):
    flags = ["--vary", "cache=0,0.5", "--schemes", "swap,auto", "--out", str(tmp_path)]
    assert execute(["sweep", *flags]) == 0
    assert "swap" in next(tmp_path.glob("*.svg")).read_text("utf-8")


def test_every_path_named_exists():
    paths = re.findall(r"`([\w/]+/)`", (ROOT / "CONTRIBUTING.md").read_text("utf-8"))
    assert len(paths) > 5
    assert [path for path in paths if not (ROOT / path).is_dir()] == []


def test_every_scheme_is_described():
    page = (ROOT / "docs/schemes.md").read_text("utf-8")
    assert re.findall(r"^\| `(\w[\w-]*)` \| .* \| .* \|$", page, re.MULTILINE)[
        : len(names.SCHEME_NAMES)
    ] == [*names.SCHEME_NAMES]
