"""What routes have in common: the service, the caller, waiting for a result, and refusals."""

import time
from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict

from codedcast_server import limits
from codedcast_server.concurrency.waiting import first_of
from codedcast_server.errors import ForbiddenError
from codedcast_server.service import Service
from codedcast_server.state.tokens import Caller, Role


class Body(BaseModel):
    """A misspelt key or a wrong type is refused, never ignored or converted."""

    model_config = ConfigDict(extra="forbid", strict=True)


class Refusal(BaseModel):
    detail: str


_MEANINGS = {
    401: "The token is missing or wrong.",
    403: "The token's role does not allow this, or Host or Origin names another site.",
    404: "There is no such thing.",
    408: "The body did not arrive in time.",
    409: "The server is not in a state to do this.",
    413: "The body is too large.",
    415: "The body is compressed.",
    422: "The input is not acceptable.",
    429: "A limit is reached. Try again later.",
    431: "The URL and the headers are too large.",
    507: "The state cannot be written, so nothing was accepted.",
}


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Refusal, "description": _MEANINGS[status]} for status in statuses}


def open_to(*roles: Role) -> dict[str, Any]:
    """A route's `openapi_extra`: who may call it, beside admins.

    A route that is open to clients must `require` of its caller each client that it touches.
    """
    return {"x-roles": ["admin", *roles]}


async def check_role(request: Request) -> None:
    """What the OpenAPI document says is what holds. A route that says nothing is for admins."""
    roles = (request.scope["route"].openapi_extra or {}).get("x-roles", ["admin"])
    if (role := request.scope["caller"].role) not in roles:
        raise ForbiddenError(
            f"this token has the role {role}, and this call takes that of {' or '.join(roles)}"
        )


@dataclass
class Context:
    """What a route has to work with. `response` takes the status and the headers of its answer."""

    service: Service
    caller: Caller
    response: Response


async def _context(request: Request, response: Response) -> Context:
    return Context(request.app.state.service, request.scope["caller"], response)


TheContext = Annotated[Context, Depends(_context)]
Id = Annotated[int, Path(ge=1, le=2**53)]


class Wait:
    """Waits if the caller asks for it, and no longer than the caller or the server stays.

    The time-out covers all of a call's waits together.
    """

    def __init__(self, request: Request, wanted: bool, timeout: float) -> None:
        self.wanted = wanted
        self._request = request
        self._end = time.monotonic() + timeout

    @property
    def left(self) -> float:
        return max(0, self._end - time.monotonic())

    async def until(self, outcome: Awaitable[object]) -> None:
        stopping = self._request.app.state.service.stopping
        await first_of(outcome, self._hang_up(), stopping.wait(), timeout=self.left)

    async def _hang_up(self) -> None:
        while (await self._request.receive())["type"] != "http.disconnect":
            pass


async def _wait(
    request: Request,
    wait: Annotated[bool, Query(description="Answer only once it is over.")] = False,
    timeout: Annotated[
        float,
        Query(
            ge=0,
            le=limits.LONGEST_WAIT_SECONDS,
            description="After so many seconds of waiting, answer with how things stand.",
        ),
    ] = 600,
) -> Wait:
    return Wait(request, wait, timeout)


Waiting = Annotated[Wait, Depends(_wait)]
