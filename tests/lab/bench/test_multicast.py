import pytest

from codedcast_lab.bench.suite import run_suite


@pytest.mark.slow
def test_the_quick_benchmark_measures_us_and_both_peers():
    result = run_suite(["multicast"], 1, True, lambda _: None)
    if missing := [note for note in result["notes"] if "not measured" in note or "install" in note]:
        pytest.skip(missing[0])
    figures = {(f["name"], f["baseline"]): f for f in result["figures"]}
    for peer in ("uftp", "udpcast"):
        figure = figures["Wire over broadcast, 0% loss", peer]
        assert 1 < figure["measured"]["median"] < 1.2
        assert 1 < figure["baseline_measured"]["median"] < 1.2
    assert 1.9 < figures["Wire over broadcast, one host deaf", None]["measured"]["median"] < 3
    assert figures["Round by multicast, no link limit", "websocket"]["ratio"]["median"] > 0
