"""Routes that show the server and its placement, and that order a new one."""

import asyncio
from typing import Any, Literal

from fastapi import APIRouter, Response
from prometheus_client import generate_latest
from pydantic import Field

from codedcast.coding.digest import nth_digest
from codedcast.constructions.registry import SCHEME_NAMES
from codedcast.errors import InputError
from codedcast.formats.scheme_document import scheme_to_document
from codedcast.limits import MAX_SITE_CLIENTS
from codedcast_server.api.calls import Body, TheContext, Waiting, open_to, refusals
from codedcast_server.api.status import Status, describe
from codedcast_server.errors import ConflictError, StorageError
from codedcast_server.model.library import Library
from codedcast_server.state.reports import Document

router = APIRouter(tags=["server"])
open_router = APIRouter(tags=["server"])

_EXPOSITION = "text/plain; version=0.0.4"


class Health(Document):
    status: Literal["ok"] = "ok"


class FileEntry(Document):
    number: int
    name: str
    size: int
    digest: str = Field(description="BLAKE3, cut to 16 bytes, of its stripes' hashes end to end.")


class Files(Document):
    files: list[FileEntry]


class PlacementOrder(Body):
    clients: list[str] | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_SITE_CLIENTS,
        description="By default, those that are connected.",
    )
    scheme: str | None = Field(
        default=None,
        description="By default, the one last asked for.",
        json_schema_extra={"enum": [*SCHEME_NAMES, None]},
    )
    fresh: bool = Field(
        default=False, description="Plan anew. With a popularity the scheme is otherwise kept."
    )


@open_router.get("/healthz")
async def health() -> Health:
    """Answers once the server does. It needs no token."""
    return Health()


@router.get("/api/v1/status", openapi_extra=open_to("monitor"))
async def status(context: TheContext) -> Status:
    """The clients, the placement and the round that is under way."""
    return describe(context.service)


@router.get(
    "/api/v1/files",
    response_model=Files,
    responses=refusals(409),
    openapi_extra=open_to("monitor", "client"),
)
async def list_files(context: TheContext) -> Response:
    """The library as it was placed."""
    text = await asyncio.to_thread(_files_as_json, context.service.placement().library)
    return Response(text, media_type="application/json")


def _files_as_json(library: Library) -> str:
    """Entry by entry, as one call for 100,000 would hold up every other thread."""
    entries = (
        FileEntry(
            number=i + 1, name=e.name, size=e.size, digest=nth_digest(library.digests, i).hex()
        )
        for i, e in enumerate(library.entries)
    )
    return '{"files":[' + ",".join(entry.model_dump_json() for entry in entries) + "]}"


@router.get("/api/v1/scheme", responses=refusals(409), openapi_extra=open_to("monitor"))
async def get_scheme(context: TheContext) -> dict[str, Any]:
    """The placement's scheme, as a scheme file."""
    return await asyncio.to_thread(scheme_to_document, context.service.placement().plan.scheme)


@router.post(
    "/api/v1/placements",
    status_code=202,
    response_description="The placement is ordered, and not every cache is full.",
    responses={
        200: {"model": Status, "description": "Every client holds the new placement."},
        **refusals(408, 409, 413, 422, 507),
    },
    openapi_extra=open_to(),
)
async def order_placement(
    context: TheContext, wait: Waiting, order: PlacementOrder | None = None
) -> Status:
    """Read the library again, plan, and fill the caches. Rounds go on while it is planned."""
    order, service, placer = order or PlacementOrder(), context.service, context.service.placer
    given = placer.request(order.clients, order.scheme, order.fresh)
    if wait.wanted:

        def over() -> bool:
            return placer.order is not given and (service.ready or placer.error is not None)

        await wait.until(service.roster.notifier.until(over))
        if (error := placer.error) is not None:
            kind = type(error) if isinstance(error, InputError | StorageError) else ConflictError
            raise kind(str(error))
    context.response.status_code = 200 if service.ready else 202
    return describe(service)


# A response class with a media type would have the refusals described as text too.
@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {_EXPOSITION: {"schema": {"type": "string"}}}}},
    openapi_extra=open_to("monitor"),
)
async def metrics(context: TheContext) -> Response:
    """Counters and gauges in Prometheus's text format."""
    return Response(generate_latest(context.service.measure().registry), media_type=_EXPOSITION)
