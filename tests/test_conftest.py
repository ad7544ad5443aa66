import os
import shutil
import subprocess
import sys

import pytest

from tests.pins import ROOT

TESTS = """
import pytest
def test_passes(): pass
def test_skips_itself(): pytest.skip("no browser")
@pytest.mark.skip(reason="no engine")
def test_is_marked(): pass
"""


@pytest.mark.parametrize(
    ("setting", "status", "summary"),
    [("", 0, "1 passed, 3 skipped"), ("1", 1, "1 failed, 1 passed, 2 errors")],
)
def test_every_kind_of_skip_fails_when_forbidden(tmp_path, setting, status, summary):
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_whole.py").write_text("import pytest; pytest.importorskip('absent')")
    settings = {"CODEDCAST_TESTS_NO_SKIP": setting, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-ra", "--continue-on-collection-errors"],
        cwd=tmp_path,
        env={**os.environ, **settings, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == status
    assert summary in result.stdout
    assert "no browser" in result.stdout
