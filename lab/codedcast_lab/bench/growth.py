"""How memory and time grow with the library."""

from collections.abc import Iterator

from codedcast.scenario.model import Scenario
from codedcast_lab.bench.figure import Figure, Target
from codedcast_lab.bench.rig import MIB, Rig, memory_of, play, played


def memory(rig: Rig) -> Iterator[Figure]:
    sizes = {"100 MiB": 100 * MIB, "1 GiB": 1024 * MIB}
    peaks: dict[str, list[tuple[float, float]]] = {}
    for label, size in sizes.items():
        with rig.scenario(rig.caches(3), 4, rig.size(size)) as scenario:
            peaks[label] = [_peaks(scenario) for _ in rig.times(f"Memory, files of {label}")]
    for index, (who, most) in enumerate((("server", 200), ("client", 100))):
        small, large = ([peak[index] for peak in peaks[label]] for label in sizes)
        for label, samples in zip(sizes, (small, large), strict=True):
            yield Figure(f"Peak memory, {who}, {label} files", "MB", samples, Target(most=most))
        name = f"Peak memory, {who}, 1 GiB files"
        yield Figure(name, "MB", large, Target(0.9, 1.1), "100 MiB files", small)


def scaling(rig: Rig) -> Iterator[Figure]:
    cases = {
        ("Files of 320 MiB", "files of 32 MiB"): ((4, 320 * MIB), (4, 32 * MIB)),
        ("10,000 files", "1,000 files"): (
            (rig.size(10_000), 64 << 10),
            (rig.size(1_000), 64 << 10),
        ),
    }
    for (name, baseline), libraries in cases.items():
        first, second = (rig.scenario(rig.caches(3), n, rig.size(size)) for n, size in libraries)
        with first as large, second as small:
            pairs = [(_seconds(large), _seconds(small)) for _ in rig.times(name)]
        slow, fast = zip(*pairs, strict=True)
        yield Figure(f"{name}: placement and a round", "s", slow, Target(most=11), baseline, fast)


def _peaks(scenario: Scenario) -> tuple[float, float]:
    """Of the server, and of the client that needs most."""
    with played(scenario) as (emulation, _):
        server, *clients = (memory_of(m.process.pid, "VmHWM") for m in emulation.crew.members)
    return server, max(clients)


def _seconds(scenario: Scenario) -> float:
    """Start-up is left out: it is the same for both, and would flatter the ratio."""
    result = play(scenario)
    return float(result["placement_seconds"] + result["rounds"][0]["seconds"])
