"""Following CONTRIBUTING.md gives a scheme that is proved and that delivers."""

import re
import textwrap
from fractions import Fraction

import codedcast
from codedcast.planning import names, planner
from tests.pins import ROOT


def test_the_example_planner_works(monkeypatch):
    page = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    example = {}
    exec(textwrap.dedent(re.search(r"```python\n(.*?) *```", page, re.DOTALL)[1]), example)
    monkeypatch.setitem(planner.PLANNERS, "swap", example["swap"])
    monkeypatch.setattr(names, "SCHEME_NAMES", (*names.SCHEME_NAMES, "swap"))

    scheme = codedcast.plan([0.3, 0.2, 0.5], 4, scheme="swap")
    assert scheme.load == 3 * Fraction(1, 5) + 3 * Fraction(2, 5)
    assert codedcast.verify(scheme).ok
    files = [bytes([number]) * 1000 for number in range(4)]
    broadcast = codedcast.encode(scheme, files, [3, 1, 2])
    decoded = [codedcast.decode(cache, broadcast) for cache in codedcast.place(scheme, files)]
    assert decoded == [files[2], files[0], files[1]]
