"""No test finds a system as another left it."""

import ast
import re

import pytest

from tests.cases import each
from tests.pins import ROOT

# Other people's software, in which each test has a part to itself, and images, which never change.
LASTING = {
    ("tests/browser/conftest.py", "browser"),
    ("tests/server/model/test_bucket.py", "minio"),
    ("tests/compose/conftest.py", "base"),
    ("tests/compose/conftest.py", "image"),
}


def ends_something(node):
    return isinstance(node, ast.Yield | ast.YieldFrom) or getattr(node, "attr", 0) == "addfinalizer"


def lasting_fixtures(source):
    """Those that outlive a test and have something to end, as whatever runs does."""
    for function in ast.walk(ast.parse(source)):
        if not isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef):
            continue
        marks = " ".join(map(ast.unparse, function.decorator_list))
        if re.search(r"fixture\(.*scope=(?!'function')", marks) and any(
            map(ends_something, ast.walk(function))
        ):
            yield function.name


def test_a_fixture_that_lasts_is_told_from_one_that_is_finished():
    source = """
@pytest.fixture(scope="module")
def running(): yield 1
@fixture(params=[1], scope="session")
async def finalised(request): request.addfinalizer(stop)
@pytest.fixture(scope="module")
def finished(): return 1
@pytest.fixture
def own(): yield 1
"""
    assert list(lasting_fixtures(source)) == ["running", "finalised"]


def test_a_fixture_that_outlives_a_test_holds_nothing_that_runs():
    found = {
        (path.relative_to(ROOT).as_posix(), name)
        for path in (ROOT / "tests").rglob("*.py")
        if "scope" in (source := path.read_text("utf-8"))
        for name in lasting_fixtures(source)
    }
    assert found == LASTING


def test_each_runs_every_case_and_names_the_one_that_fails():
    @each(("number", "square"), [(2, 4), (3, 9), (4, 15)])
    def squares(seen, number, square):
        seen.append(number)
        assert number**2 == square

    with pytest.raises(AssertionError, match=r"in the case \(4, 15\)"):
        squares(seen=(seen := []))
    assert seen == [2, 3, 4]
