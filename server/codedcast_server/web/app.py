"""The application: the routes behind the guards, and one shape for every refusal."""

from fastapi import Depends, FastAPI, Request, Response, WebSocket
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException
from starlette.routing import Match
from starlette.types import ASGIApp

from codedcast.errors import CodedcastError, InputError
from codedcast.version import __version__
from codedcast.wire.messages import CHANNEL_PATH
from codedcast_server.api import deliveries, system, tokens
from codedcast_server.api.calls import check_role, refusals
from codedcast_server.api.refusals import Refusals, refusal
from codedcast_server.api.websocket import serve_client
from codedcast_server.dashboard import routes as dashboard
from codedcast_server.errors import BusyError, ConflictError, ForbiddenError, StorageError
from codedcast_server.service import Service
from codedcast_server.web import openapi_page
from codedcast_server.web.guards import Guards

_STATUSES = {
    InputError: 422,
    ForbiddenError: 403,
    BusyError: 429,
    ConflictError: 409,
    StorageError: 507,
}
# They answer the same on every server, and need no token.
_OPEN = (system.open_router, openapi_page.router, dashboard.pages)
_NO_UPGRADE = (
    "this is a websocket, but the call came without its Upgrade and Connection headers: "
    "a proxy on the way must pass them on, over HTTP/1.1"
)
_DESCRIPTION = f"""
A refusal is `{{"detail": "the reason"}}`. Later releases may add keys to an answer.

Clients receive their caches and the broadcast on the websocket `{CHANNEL_PATH}`, which only
`codedcast client` speaks.
"""


def create_app(service: Service, refused: Refusals) -> ASGIApp:
    app = FastAPI(
        title="codedcast",
        summary="One short broadcast serves clients with unequal caches.",
        description=_DESCRIPTION,
        version=__version__,
        openapi_url=None,
        servers=[{"url": ".", "description": "this server"}],
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        responses=refusals(403, 429, 431),
        exception_handlers={
            **dict.fromkeys((*_STATUSES, CodedcastError), _refuse),
            RequestValidationError: _refuse_malformed,
            400: _refuse_unreadable,
            404: _name_missing,
            405: _name_methods,
        },
    )
    app.state.service, app.state.refused, app.state.studio = service, refused, dashboard.Studio()
    # They come first, so a call that the guards find among them reaches no other route.
    for router in _OPEN:
        app.include_router(router)
    # The guards check the token. This tells readers of the OpenAPI page that there is one.
    bearer = [Depends(HTTPBearer(auto_error=False))] if service.settings.token else []
    for router in (deliveries.router, system.router, tokens.router, dashboard.router):
        app.include_router(
            router, dependencies=[*bearer, Depends(check_role)], responses=refusals(401)
        )

    @app.websocket(CHANNEL_PATH)
    async def channel(socket: WebSocket) -> None:
        await serve_client(service, socket, refused)

    @app.get(CHANNEL_PATH, include_in_schema=False)
    async def channel_without_upgrade(request: Request) -> Response:
        return refused.answer(426, _NO_UPGRADE, request.client)

    open_routes = [route for router in _OPEN for route in router.routes]
    return Guards(app, service.settings, service.tokens, refused, open_routes)


async def _refuse(request: Request, error: CodedcastError) -> Response:
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 500)
    if status in (403, 429) or status >= 500:
        request.app.state.refused.note(status, error, request.client)
    return refusal(status, str(error))


async def _name_missing(request: Request, error: HTTPException) -> Response:
    """The router itself says only "Not Found"."""
    if "route" in request.scope:
        return refusal(404, error.detail)
    return refusal(404, f"the server has no route {request.scope['path'][:200]!r}: check its URL")


async def _name_methods(request: Request, _error: Exception) -> Response:
    """The router would name only the methods of the first route with this path."""
    allowed = [
        method
        for method in ("GET", "HEAD", "POST", "DELETE")
        for served_as in ["GET" if method == "HEAD" else method]
        for scope in [{"type": "http", "path": request.scope["path"], "method": served_as}]
        if any(route.matches(scope)[0] is Match.FULL for route in request.app.routes)
    ]
    if request.method == "OPTIONS":
        answer = Response(status_code=204)
    else:
        answer = refusal(405, f"this route takes {' or '.join(allowed)}")
    answer.headers["Allow"] = ", ".join([*allowed, "OPTIONS"])
    return answer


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
