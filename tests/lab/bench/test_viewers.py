import pytest

from codedcast.demand.viewers import REQUEST_BYTES, Viewer
from codedcast_lab.bench.viewers import in_time
from codedcast_lab.emulation.players import Viewing


def test_requests_count_once_they_are_due_and_one_never_made_is_late():
    # They are due at 8, 9, ... 13 s, and the viewer gave up before the last.
    viewing = Viewing(Viewer(8, 0, 0, 6 * REQUEST_BYTES), waits=[9, 9, 0.1, 2.1, 2.0])
    assert in_time([viewing], REQUEST_BYTES, since=10) == pytest.approx(2 / 4)
    assert in_time([viewing], REQUEST_BYTES, since=0) == pytest.approx(2 / 6)
