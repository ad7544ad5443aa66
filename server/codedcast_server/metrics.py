"""What the server counts for Prometheus. Counters start from zero with the process."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.005, 0.02, 0.1, 0.5, 2, 10, 60, 300, 1800)
FETCHED_BYTES = Counter("codedcast_fetched_bytes", "Read from the library's bucket.", registry=None)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.fetched_bytes = FETCHED_BYTES
        registry.register(FETCHED_BYTES)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"codedcast_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"codedcast_{name}", meaning, labels, registry=registry)

        self.placement_bytes = counter("placement_bytes", "Payload sent to fill caches.")
        self.broadcast_bytes = counter("broadcast_bytes", "Payload for rounds and readers.")
        self.repair_bytes = counter("repair_bytes", "Payload sent to late or damaged clients.")
        self.no_cache_bytes = counter(
            "no_cache_bytes", "The files asked in each round, once each, and all that readers take."
        )
        self.popular_bytes = counter(
            "popular_bytes", "What the scheme `popular` would have sent, with the same spools."
        )
        self.sent_bytes = counter("sent_bytes", "All that left the server, but for placement.")
        self.link_bytes = counter(
            "link_bytes", "Frames but for placement, once each, with headers."
        )
        self.parity_bytes = counter("parity_bytes", "Parities multicast to repair lost datagrams.")
        self.rounds = counter("rounds", "Rounds that have ended.")
        self.requests = counter("requests", "Requests that are over.", "outcome")
        self.refusals = counter("refusals", "Calls that a guard or a limit refused.", "status")
        self.ready = gauge("ready", "1 if the status is ready, as the caches are full.")
        self.clients = gauge("clients_connected", "Clients that are connected.")
        self.pending = gauge("pending_requests", "Requests that are not over.")
        self.changed_files = gauge("changed_files", "Library files changed since the placement.")
        self.planned_load = gauge("planned_load", "The scheme's worst-case load, in files.")
        self.loss = gauge("loss", "The share of datagrams that a client loses.", "client")
        self.dropped = gauge("dropped_datagrams", "Refused since it connected.", "client", "reason")
        self.multicast_clients = gauge("multicast_clients", "Clients that IP multicast reaches.")
        self.round_seconds = Histogram(
            "codedcast_round_seconds", "How long rounds take.", buckets=_SECONDS, registry=registry
        )
        self._noted = {self.sent_bytes: 0, self.parity_bytes: 0, self.link_bytes: 0}

    def note_sent(self, *totals: int) -> None:
        """Bring `sent_bytes`, `parity_bytes` and `link_bytes` up to the channel's own counts."""
        for (counter, noted), total in zip(self._noted.items(), totals, strict=True):
            counter.inc(max(total - noted, 0))
            self._noted[counter] = max(total, noted)
