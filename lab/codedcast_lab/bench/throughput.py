"""With no limit on the link, coding should cost little beside moving the bytes."""

from collections import defaultdict
from collections.abc import Iterator

from codedcast_lab.bench.bare import seconds_to_send
from codedcast_lab.bench.figure import Figure, Target
from codedcast_lab.bench.rig import MB, MIB, Rig, play


def throughput(rig: Rig) -> Iterator[Figure]:
    for clients in (3, 10):
        speeds: dict[str, list[float]] = defaultdict(list)
        with rig.scenario(rig.caches(clients), clients + 1, rig.size(256 * MIB)) as scenario:
            for _ in rig.times(f"No link limit, K = {clients}"):
                result = play(scenario, "paper")
                (played,) = result["rounds"]
                sent = played["broadcast_bytes"]
                speeds["round"].append(sent / MB / played["seconds"])
                for transport in ("websocket", "tcp"):
                    seconds = seconds_to_send(transport, [sent] * len(scenario.clients))
                    speeds[transport].append(sent / MB / seconds)
                if clients == 10:
                    caches = [client["cache_bytes"] for client in result["clients"]]
                    speeds["placement"].append(sum(caches) / MB / result["placement_seconds"])
                    for kind, keep in (("bare", False), ("writing", True)):
                        seconds = seconds_to_send("websocket", caches, keep)
                        speeds[kind].append(sum(caches) / MB / seconds)
        name = f"Round, 256 MiB files, K = {clients}"
        ours = speeds["round"]
        yield Figure(name, "MB/s", ours, Target(least=0.7), "bare websocket", speeds["websocket"])
        yield Figure(name, "MB/s", ours, None, "raw TCP", speeds["tcp"])
    name, target = "Placement, K = 10, N = 11", Target(least=0.6)
    yield Figure(name, "MB/s", speeds["placement"], target, "bare websocket", speeds["bare"])
    yield Figure(name, "MB/s", speeds["placement"], None, "the same, writing", speeds["writing"])
