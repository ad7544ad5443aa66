"""A linear scheme on real processes."""

import pytest

from codedcast import save_scheme
from tests.integration.fleet import Fleet, flip_byte, part_of
from tests.shared.scheme.linear_samples import chen_fan_letaief, delivered

pytestmark = pytest.mark.slow

DEMANDS = {"a": "one", "b": "two", "c": "one"}


def test_it_delivers_mends_a_cache_and_outlasts_a_restart(tmp_path):
    save_scheme(chen_fan_letaief(delivery=delivered), tmp_path / "mine.json")
    sizes = {"one": 60_000, "two": 60_000}
    with Fleet(tmp_path, sizes, "--scheme-file", tmp_path / "mine.json") as fleet:
        report = fleet.up().deliver(DEMANDS)
        assert (report["broadcast_bytes"], report["repair_bytes"]) == (80_000, 0)
        whole = fleet.cache_file("b").read_bytes()
        flip_byte(fleet.cache_file("b"), 7)
        assert part_of(fleet.deliver(DEMANDS), "b")["repair_bytes"] > 0
        assert fleet.cache_file("b").read_bytes() == whole
        fleet.kill("server")
        fleet.start_server()
        fleet.settle()
        placed = fleet.counter("placement_bytes")
        report = fleet.deliver({"b": "one", "c": "two"})
        assert (report["broadcast_bytes"], report["repair_bytes"]) == (80_000, 0)
        assert fleet.counter("placement_bytes") == placed == 0
