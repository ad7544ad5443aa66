"""The application: the routes behind the guards, and one shape for every refusal."""

from fastapi import Depends, FastAPI, Request, Response, WebSocket
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.types import ASGIApp

from codedcast.errors import CodedcastError, InputError
from codedcast.version import __version__
from codedcast.wire.messages import CHANNEL_PATH
from codedcast_server.api import deliveries, system
from codedcast_server.api.calls import refusals
from codedcast_server.api.guards import Guards, refusal
from codedcast_server.api.socket import serve_client
from codedcast_server.dashboard import routes as dashboard
from codedcast_server.errors import BusyError, ConflictError, StorageError
from codedcast_server.service import Service

_STATUSES = {InputError: 422, BusyError: 429, ConflictError: 409, StorageError: 507}


def create_app(service: Service) -> ASGIApp:
    app = FastAPI(
        title="codedcast",
        summary="One short broadcast serves clients with unequal caches.",
        version=__version__,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=refusals(403, 429),
        exception_handlers={
            **dict.fromkeys(_STATUSES, _refuse),
            RequestValidationError: _refuse_malformed,
            400: _refuse_unreadable,
        },
    )
    app.state.service = service
    # The guards check the token. This tells readers of the OpenAPI page that there is one.
    bearer = [Depends(HTTPBearer(auto_error=False))] if service.settings.token else []
    for router in (deliveries.router, system.router, dashboard.router):
        app.include_router(router, dependencies=bearer, responses=refusals(401))
    app.include_router(system.open_router)
    app.include_router(dashboard.pages)

    @app.websocket(CHANNEL_PATH)
    async def channel(socket: WebSocket) -> None:
        await serve_client(service, socket)

    return Guards(app, service.settings, service.metrics)


async def _refuse(request: Request, error: CodedcastError) -> Response:
    status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
    if status in (429, 507):
        request.app.state.service.metrics.refusals.labels(status).inc()
    return refusal(status, str(error))


async def _refuse_malformed(request: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    if isinstance(first.get("input"), bytes):
        return refusal(422, "send the body as JSON, with `Content-Type: application/json`")
    if first["type"] == "json_invalid":
        return await _refuse_unreadable(request, error)
    where = ".".join(str(part)[:80] for part in first["loc"])
    return refusal(422, f"{where}: {first['msg']}")


async def _refuse_unreadable(_request: Request, _error: Exception) -> Response:
    return refusal(422, "the body is not valid JSON")
