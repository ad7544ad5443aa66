"""The service under many callers, and its status route during a broadcast."""

import time
from collections.abc import Iterator

from codedcast.scenario.model import Scenario
from codedcast_lab.bench.figure import Figure, Target
from codedcast_lab.bench.rig import MB, MIB, Rig, UnmeasurableError, played
from codedcast_lab.loadtest import Traffic, load_emulation
from codedcast_lab.loadtest.driver import percentiles

_STATUS_CALLS = 300
_PAUSE_SECONDS = 0.005


def service(rig: Rig) -> Iterator[Figure]:
    with rig.scenario(rig.caches(3), 4, rig.size(256 * MIB)) as scenario:
        samples = [_status_p99(scenario, rig.size(_STATUS_CALLS)) for _ in rig.times("Status")]
    yield Figure("Status at p99, during a broadcast", "ms", samples, Target(most=100))

    traffic = Traffic(requests=rig.size(10_000), callers=200, duration=3_600)
    runs = [load_emulation(traffic) for _ in rig.times("Many callers")]
    name = "10,000 requests, 200 callers"
    missing = [traffic.requests - run["delivered"] for run in runs]
    yield Figure(f"{name}: lost or wrong, in all", "requests", [sum(missing)], Target(most=0))
    yield Figure(f"{name}: throughput", "a second", [run["requests_per_second"] for run in runs])
    for rank in ("p50", "p95", "p99"):
        yield Figure(
            f"{name}: {rank}", "s", [run["latency"][rank] for run in runs if run["latency"]]
        )
    memories = [run["server_memory_bytes"] for run in runs]
    if not all(memories):
        raise UnmeasurableError("the server's memory is read from Linux's /proc")
    # The first reading is from before the callers had connected.
    late, early = ([memory[index] / MB for memory in memories] for index in (-1, 1))
    yield Figure(
        f"{name}: server memory at the end", "MB", late, Target(most=1.1), "after a tenth", early
    )


def _status_p99(scenario: Scenario, calls: int) -> float:
    """Only answers that show a round under way are counted."""
    seconds: list[float] = []
    with played(scenario) as (emulation, _):
        demands = {client.name: number for number, client in enumerate(scenario.clients, 1)}
        while len(seconds) < calls:
            start = time.perf_counter()
            status = emulation.call("/status")
            if status["round"] is not None:
                seconds.append(time.perf_counter() - start)
            if status["pending_requests"] <= len(demands):
                emulation.call("/rounds", {"demands": demands})
            time.sleep(_PAUSE_SECONDS)
    ranks = percentiles(seconds)
    assert ranks is not None
    return ranks["p99"] * 1000
