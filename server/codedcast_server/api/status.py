"""The server's state at a glance."""

from dataclasses import asdict
from typing import Literal

from pydantic import Field

from codedcast.errors import InputError
from codedcast.version import __version__
from codedcast_server.channel.session import State
from codedcast_server.model.placement import Placement
from codedcast_server.service import Service
from codedcast_server.state.reports import Document

Phase = Literal["waiting", "planning", "placing", "ready", "failed"]


class ClientStatus(Document):
    name: str
    cache: str = Field(description="Its cache size, as it stated it.")
    state: State | Literal["absent"] = Field(
        description="`standby`: not placed, and served with nothing cached. `blocked`: see `error`."
    )
    connected: bool
    rate: float | None = Field(default=None, description="Its stated link, in bytes per second.")
    placed: bool = Field(default=False, description="It holds the whole current placement.")
    placed_bytes: int = 0
    cache_bytes: int | None = Field(default=None, description="Its cache, once it is full.")
    cache_budget: int | None = None
    head_files: int = Field(default=0, description="The files that it keeps whole.")
    head_bytes: int = 0
    pending_requests: int
    error: str | None = None
    channel: str | None = Field(default=None, description="How broadcasts reach it now.")
    channel_problem: str | None = Field(default=None, description="Why it hears no multicast.")
    loss: float | None = Field(default=None, description="The share of datagrams that it lost.")
    dropped: dict[str, int] = Field(default={}, description="Datagrams that it refused, by cause.")


class FreshPlan(Document):
    """What `place --fresh` would bring, under the popularity as it is now."""

    mean_bytes: float
    saved_bytes: float = Field(description="Of each round, on average.")
    cost_bytes: int = Field(description="What would be sent to the caches, once.")


class PlacementStatus(Document):
    """Loads are for the worst demand on the body, in units of the largest file."""

    id: int
    scheme: str
    construction: str
    clients: list[str] = Field(description="In the order in which the scheme numbers them.")
    planned_load: float
    delivery_time: float | None = Field(description="Of the worst demand, if planned for rates.")
    uncoded_load: float
    no_cache_load: float
    lower_bound: float
    files: int
    file_bytes: int
    library_bytes: int
    stripes: int
    placement_seconds: float | None = Field(
        description="From the plan, or from a restart, until every cache was full."
    )
    notes: list[str] = Field(description="What was skipped, and advice on the library.")
    changed_files: list[str] = Field(description="They are not delivered until placed anew.")
    popularity: str | None
    per_round: int
    viewers: float | None = Field(description="If set, forecasts are for so many files a client.")
    head_files: int = Field(description="Outside the body, and whole at some client.")
    head_bytes: int
    body_files: int = Field(description="The files that the scheme runs on.")
    body_bytes: int
    tail_files: int = Field(description="The rest, which nobody keeps.")
    tail_bytes: int
    mean_bytes: float | None = Field(description="A round's forecast, if there is a popularity.")
    popular_bytes: float | None = Field(description="The same under the scheme `popular`.")
    no_cache_bytes: float | None
    kept: bool = Field(description="It is an update, which kept the scheme of the one before.")
    fresh: FreshPlan | None
    appraising: bool = Field(description="`fresh` is being worked out.")


class RoundProgress(Document):
    id: int
    broadcast_bytes: int
    expected_bytes: int


class OffPeak(Document):
    hours: str = Field(description="In the server's local time.")
    now: bool = Field(description="Caches may be filled at this moment.")
    waiting_bytes: int = Field(description="What connected caches lack until those hours come.")


class Failure(Document):
    message: str
    bad_input: bool = Field(description="The library, the caches or the scheme is the cause.")


class Status(Document):
    ready: bool = Field(
        description="Every client is connected and holds its placement. A server that "
        "places newcomers by itself needs only `--clients` of them, or one."
    )
    state: Phase = Field(description="`waiting` is for clients that have not connected.")
    activity: str | None = Field(description="What planning is doing.")
    error: Failure | None = Field(description="Why the last placement or write failed.")
    version: str
    expected_clients: int
    clients: list[ClientStatus]
    placement: PlacementStatus | None
    pending_requests: int
    round: RoundProgress | None = Field(description="The oldest of `rounds`.")
    rounds: list[RoundProgress] = Field(description="Those that are under way.")
    last_round: int = Field(description="The highest round id, or 0.")
    link_rate: float | None = Field(description="Bytes per second.")
    link_delay: float
    off_peak: OffPeak | None = Field(description="If the server has such hours.")


def describe(service: Service) -> Status:
    placement, ledger = service.roster.planned, service.ledger
    connected = {name: session.hello.cache for name, session in service.roster.sessions.items()}
    caches = (placement.caches if placement else {}) | connected
    error = service.placer.error or ledger.history.error
    rounds = [
        RoundProgress(id=r.id, broadcast_bytes=r.broadcast_bytes, expected_bytes=r.expected_bytes)
        for r in ledger.running.values()
    ]
    return Status(
        ready=service.ready,
        state=_phase(service),
        activity=service.placer.activity,
        error=_failure(error) if error else None,
        version=__version__,
        expected_clients=len(placement.caches) if placement else service.settings.clients or 1,
        clients=[_client(service, name, cache) for name, cache in caches.items()],
        placement=_placement(service, placement) if placement else None,
        pending_requests=ledger.pending,
        round=rounds[0] if rounds else None,
        rounds=rounds,
        last_round=ledger.history.last_round,
        link_rate=service.link.rate,
        link_delay=service.link.delay,
        off_peak=_off_peak(service),
    )


def _off_peak(service: Service) -> OffPeak | None:
    if (hours := service.settings.off_peak) is None:
        return None
    now, sessions = service.filler.may_send, service.roster.placed().values()
    lacking = sum(session.cache_bytes - session.position for session in sessions if session.cache)
    return OffPeak(hours=str(hours), now=now, waiting_bytes=0 if now else lacking)


def _failure(error: Exception) -> Failure:
    return Failure(message=str(error), bad_input=isinstance(error, InputError))


def _phase(service: Service) -> Phase:
    roster = service.roster
    if service.placer.is_planning:
        return "planning"
    if roster.planned is None:
        return "failed" if service.placer.error else "waiting"
    if service.ready:
        return "ready"
    if any(session.problem for session in roster.sessions.values()):
        return "failed"
    states = {session.state for session in roster.sessions.values()}
    everyone = roster.planned.caches.keys() <= roster.sessions.keys()
    return "placing" if everyone or "placing" in states else "waiting"


def _client(service: Service, name: str, cache: str) -> ClientStatus:
    pending = service.ledger.pending_of(name)
    status = ClientStatus(
        name=name, cache=cache, state="absent", connected=False, pending_requests=pending
    )
    if (placement := service.roster.placement) is not None and name in placement.caches:
        status.head_files = len(placement.plan.allocation.head(placement.numbers[name]))
        status.head_bytes = placement.head_bytes[name]
    if (session := service.roster.sessions.get(name)) is not None:
        status.channel, status.channel_problem = session.channel, session.channel_problem
        status.rate = session.hello.rate
        status.loss, status.dropped = session.loss, dict(session.dropped)
        status.state = "blocked" if session.problem else session.state
        status.connected, status.error = True, session.problem
        if session.cache_bytes:
            status.placed_bytes, status.cache_bytes = session.position, session.cache_bytes
        if session.placed is not None and session.placement is service.roster.placement:
            status.placed, status.cache_budget = True, session.placed.cache_budget
            status.cache_bytes = session.placed.cache_bytes
    return status


def _placement(service: Service, placement: Placement) -> PlacementStatus:
    plan, library, settings = placement.plan, placement.library, service.settings
    forecast, fresh = plan.forecast if settings.popularity else None, None
    if (estimate := service.placer.estimator.estimate) is not None:
        forecast = estimate.forecast
        fresh = FreshPlan(
            mean_bytes=estimate.fresh_bytes,
            saved_bytes=max(0.0, forecast.mean_bytes - estimate.fresh_bytes),
            cost_bytes=estimate.cost_bytes,
        )
    return PlacementStatus(
        id=placement.id,
        scheme=plan.scheme.name,
        construction=plan.scheme.construction,
        clients=list(placement.caches),
        planned_load=float(plan.scheme.load),
        delivery_time=None if (time := plan.scheme.delivery_time) is None else float(time),
        uncoded_load=plan.uncoded_load,
        no_cache_load=placement.no_cache_load,
        lower_bound=plan.lower_bound,
        files=len(library.names),
        file_bytes=placement.file_bytes,
        library_bytes=placement.library_bytes,
        stripes=library.striping.stripes,
        placement_seconds=service.roster.placement_seconds,
        notes=list(placement.notes),
        changed_files=[library.names[file] for file in sorted(library.changed)],
        popularity=settings.popularity,
        per_round=settings.per_round,
        viewers=settings.viewers,
        **asdict(placement.parts),
        mean_bytes=forecast.mean_bytes if forecast else None,
        popular_bytes=forecast.popular_bytes if forecast else None,
        no_cache_bytes=forecast.no_cache_bytes if forecast else None,
        kept=plan.kept,
        fresh=fresh,
        appraising=service.placer.estimator.pending,
    )
