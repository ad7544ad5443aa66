"""With no limit on the link, coding should cost little beside moving the bytes."""

from collections import defaultdict
from collections.abc import Iterator

from codedcast_lab.bench.bare import seconds_to_send
from codedcast_lab.bench.figure import Figure, Target
from codedcast_lab.bench.rig import MB, MIB, Rig, play

_TARGET = Target(least=0.8)


def throughput(rig: Rig) -> Iterator[Figure]:
    size = rig.size(256 * MIB)
    for clients in (3, 10):
        speeds: dict[str, list[float]] = defaultdict(list)
        with rig.scenario(rig.caches(clients), clients + 1, size) as scenario:
            for _ in rig.times(f"No link limit, K = {clients}"):
                result = play(scenario, "paper")
                (played,) = result["rounds"]
                sent = played["broadcast_bytes"]
                speeds["round"].append(sent / MB / played["seconds"])
                sizes, files = [sent] * len(scenario.clients), [size] * len(scenario.clients)
                speeds["tcp"].append(sent / MB / seconds_to_send("tcp", sizes))
                for kind, sync in (("synced", True), ("written", False)):
                    speeds[kind].append(
                        sent / MB / seconds_to_send("websocket", sizes, files, sync)
                    )
                if clients == 10:
                    caches = [client["cache_bytes"] for client in result["clients"]]
                    speeds["placement"].append(sum(caches) / MB / result["placement_seconds"])
                    seconds = seconds_to_send("websocket", caches, caches)
                    speeds["caches"].append(sum(caches) / MB / seconds)
        name, ours = f"Round, 256 MiB files, K = {clients}", speeds["round"]
        yield Figure(name, "MB/s", ours, _TARGET, "websocket, writing", speeds["synced"])
        yield Figure(name, "MB/s", ours, None, "the same, never syncing", speeds["written"])
        yield Figure(name, "MB/s", ours, None, "raw TCP, discarding", speeds["tcp"])
    name, ours = "Placement, K = 10, N = 11", speeds["placement"]
    yield Figure(name, "MB/s", ours, _TARGET, "websocket, writing", speeds["caches"])
