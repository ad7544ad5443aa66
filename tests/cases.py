"""Many cases in one test, on one set of fixtures. No case may leave anything for the next."""

import inspect
from functools import wraps

from hypothesis import HealthCheck, settings


def each(names, cases):
    """Like `pytest.mark.parametrize`, for questions that leave a running system as it was."""
    if isinstance(names, str):
        names, cases = [names], [[case] for case in cases]
    assert cases

    def decorate(test):
        assert not inspect.iscoroutinefunction(test)

        @wraps(test)
        def run(**fixtures):
            for case in cases:
                try:
                    test(**fixtures, **dict(zip(names, case, strict=True)))
                except BaseException as error:
                    error.add_note(f"in the case {case!r:.200}")
                    raise

        parameters = inspect.signature(test).parameters.values()
        run.__signature__ = inspect.Signature([p for p in parameters if p.name not in names])
        return run

    return decorate


def reusing_fixtures(**more):
    """Hypothesis's settings for a test whose examples all get the same fixtures."""
    checks = [*settings().suppress_health_check, HealthCheck.function_scoped_fixture]
    return settings(suppress_health_check=checks, **more)
