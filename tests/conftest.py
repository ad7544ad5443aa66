import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def _forbid_skip(report):
    """CI installs all that the tests need, so there a skip means a check that did not run."""
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if skipped and os.environ.get("CODEDCAST_TESTS_NO_SKIP") == "1":
        report.outcome = "failed"
        report.longrepr = f"CODEDCAST_TESTS_NO_SKIP forbids this. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))
