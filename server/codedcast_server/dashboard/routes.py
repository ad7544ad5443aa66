"""`router` is under /api/, behind the token. `pages` are the same on every server, and open."""

import asyncio
import pickle
from collections.abc import Awaitable
from typing import Annotated

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import Field

from codedcast.constructions.registry import SCHEME_NAMES, check_scheme_name
from codedcast.errors import InputError
from codedcast.limits import MAX_CLIENTS
from codedcast.values.units import parse_shares
from codedcast_server import limits
from codedcast_server.api.calls import Body, TheContext, Wait, open_to, refusals
from codedcast_server.api.resolving import Resolver
from codedcast_server.dashboard.assets import LOCKED_DOWN, assets, media_type
from codedcast_server.dashboard.documents import Drawing, Imagined
from codedcast_server.dashboard.live import LiveStream, describe_stream
from codedcast_server.dashboard.worker import Worker
from codedcast_server.errors import BusyError
from codedcast_server.model.placement import Placement

MOST_IMAGINED_CLIENTS = 8
_MOST_IMAGINED_FILES = 10_000
_IMAGINING_SECONDS = 20
_DRAWING_SECONDS = 120
_UNSTABLE = "This route is the dashboard's own, and may change in any release."
_NOT_DRAWN = "scatter chooses each signal as it is sent, so it has none to draw beforehand"
_HEADERS = {
    "Content-Security-Policy": f"{LOCKED_DOWN}; frame-ancestors 'none'; "
    "script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}

router = APIRouter(prefix="/api/v1/dashboard", tags=["dashboard (no stability promise)"])
pages = APIRouter(include_in_schema=False)


class DemandsToDraw(Body):
    demands: dict[str, str | int | None] = Field(
        max_length=MAX_CLIENTS,
        description="As for a round.",
        examples=[{"client-1": 1, "client-2": 2}],
    )


class WhatIf(Body):
    caches: list[Annotated[str, Field(max_length=24)]] | None = Field(
        default=None,
        min_length=1,
        max_length=MOST_IMAGINED_CLIENTS,
        description="Each client's cache, as `plan` takes it.",
        examples=[["0.05", "1/6", "1.5files"]],
    )
    percents: list[Annotated[int, Field(ge=0, le=100)]] | None = Field(
        default=None,
        min_length=1,
        max_length=MOST_IMAGINED_CLIENTS,
        description="In place of `caches`: each in hundredths of the library.",
        examples=[None],
    )
    files: int = Field(ge=1, le=_MOST_IMAGINED_FILES, examples=[4])
    scheme: str = Field(default="auto", json_schema_extra={"enum": [*SCHEME_NAMES]})


class Studio:
    """Two workers, so that a slider does not hold up the drawing of the real system."""

    def __init__(self) -> None:
        self.drawing = Worker("draw_placement", _DRAWING_SECONDS)
        self.imagining = Worker("imagine", _IMAGINING_SECONDS)
        self._packing: tuple[int, asyncio.Future[bytes]] | None = None

    def packed(self, placement: Placement) -> Awaitable[bytes]:
        """A large scheme takes long to pickle, so that is done once, and off the event loop."""
        if self._packing is None or self._packing[0] != placement.id:
            layout, names = placement.layout, placement.library.names
            facts = (layout.allocation, layout.striping, list(placement.caches), names)
            task = asyncio.create_task(asyncio.to_thread(pickle.dumps, facts))
            self._packing = (placement.id, task)
        return asyncio.shield(self._packing[1])


@router.get(
    "/stream",
    openapi_extra=open_to("monitor"),
    description=f"Who reads what through gateways, and what the link carries for it. {_UNSTABLE}",
)
async def live_stream(context: TheContext) -> LiveStream:
    return describe_stream(context.service.readings)


@router.post(
    "/drawing",
    response_model=Drawing,
    responses=refusals(408, 409, 413, 422),
    openapi_extra=open_to("monitor"),
    description=f"How the placement would serve these demands. Nothing is sent. {_UNSTABLE}",
)
async def draw_demands(order: DemandsToDraw, context: TheContext, request: Request) -> Response:
    placement, studio = context.service.placement(), request.app.state.studio
    if placement.plan.allocation.scatter is not None:
        raise InputError(_NOT_DRAWN)
    resolver = Resolver(context.service)
    named = {resolver.client(client): file for client, file in order.demands.items()}
    asked = {c: resolver.files([file], 1)[0] for c, file in named.items() if file is not None}
    library = placement.library
    demand = tuple(library.find(asked[c]) if c in asked else None for c in placement.caches)
    avoid = tuple(sorted(library.changed))
    key, packed = (placement.id, demand, avoid), await studio.packed(placement)
    return await _while_wanted(request, studio.drawing.answer(key, packed, demand, avoid))


@router.post(
    "/what-if",
    response_model=Imagined,
    responses=refusals(408, 413, 422),
    openapi_extra=open_to("monitor"),
    description=f"Plan and draw an imagined system. The placement stays as it is. {_UNSTABLE}",
)
async def what_if(system: WhatIf, request: Request) -> Response:
    if (system.caches is None) == (system.percents is None):
        raise InputError("give either caches or percents")
    caches = system.caches or [f"{percent}%" for percent in system.percents or ()]
    arguments = (parse_shares(caches, system.files), system.files, check_scheme_name(system.scheme))
    imagining = request.app.state.studio.imagining
    return await _while_wanted(request, imagining.answer(arguments, *arguments))


async def _while_wanted(request: Request, answer: Awaitable[bytes]) -> Response:
    """The work ends when the caller hangs up or the server stops."""
    task = asyncio.ensure_future(answer)
    await Wait(request, True, limits.LONGEST_WAIT_SECONDS).until(task)
    if not task.done() or task.cancelled():
        raise BusyError("the server is stopping")
    return Response(task.result(), media_type="application/json")


@pages.api_route("/", methods=["GET", "HEAD"])
async def front_page() -> Response:
    return await asset("index.html")


@pages.get("/dashboard/{name}")
async def asset(name: str) -> Response:
    if name not in assets():
        raise HTTPException(404, "the dashboard has no such file")
    return Response(assets()[name], headers=_HEADERS, media_type=media_type(name))
