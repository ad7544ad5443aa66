import json
import logging

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from codedcast import events


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "codedcast")
    return caplog


def test_an_event_is_its_level_its_name_and_its_fields(log):
    events.event("placed", name="alpha", load=1 / 3, absent=None, file="two words")
    events.warning("late", id=0)
    assert log.messages == [
        'info placed name=alpha load=0.333333 file="two words"',
        "warning late id=0",
    ]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(st.sampled_from('a ="\\%s\n\r\x1b\x00\u2028\u202e\ud800é') | st.characters()))
def test_no_value_can_forge_a_line_or_a_field(log, value):
    events.event("requested", file=value)
    line = log.messages[-1]
    assert len(line.splitlines()) == 1 and "\x1b" not in line and line.encode()
    shown = line.removeprefix("info requested file=")
    if shown.startswith('"'):
        assert json.loads(shown) == json.loads(json.dumps(value))
    else:
        assert shown == value and not set(' ="') & set(shown)


@pytest.mark.parametrize("value", ["\x7f", "\x85", "\x9b"])
def test_a_quoted_value_is_a_json_string(log, value):
    events.event("requested", file=value)
    assert log.messages == [f"info requested file={json.dumps(value)}"]


def test_a_throttle_logs_a_few_of_each_kind_and_counts_the_rest(log):
    now = 0
    throttle = events.Throttle(lambda: now)
    for _ in range(25):
        throttle.warning(401, "refused", status=401)
    throttle.warning(403, "refused", status=403)
    assert log.messages == ["warning refused status=401"] * 10 + ["warning refused status=403"]
    now = 60
    for status in (401, 401, 403):
        throttle.warning(status, "refused", status=status)
    assert log.messages[11:] == [
        "warning refused status=401 skipped=15",
        "warning refused status=401",
        "warning refused status=403",
    ]
