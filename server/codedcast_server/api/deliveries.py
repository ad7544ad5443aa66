"""Routes that ask for files: whole rounds, and single requests."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import Field

from codedcast.limits import MAX_CLIENTS
from codedcast_server.api.calls import Body, Id, TheService, Wait, Waiting, refusals
from codedcast_server.service import Service
from codedcast_server.state.reports import Document, RequestReport, RoundReport

router = APIRouter(prefix="/api/v1", tags=["deliveries"])
_ORDERING = refusals(408, 409, 413, 422, 507)


class RoundOrder(Body):
    demands: dict[str, str | int | None] = Field(
        max_length=MAX_CLIENTS,
        description="Each client's file, by path or by number from 1. The others are idle.",
        examples=[{"client-1": 1, "client-2": 2}],
    )


class FileRequest(Body):
    client: str = Field(examples=["client-1"])
    file: str | int = Field(description="Its path, or its number from 1.", examples=[1])


class Rounds(Document):
    rounds: list[RoundReport]


@router.post(
    "/rounds",
    status_code=202,
    response_description="The round is accepted, and is not over.",
    responses={200: {"model": RoundReport, "description": "The round is over."}, **_ORDERING},
)
async def order_round(
    order: RoundOrder, service: TheService, wait: Waiting, response: Response
) -> RoundReport:
    """Serve these demands with one broadcast, after whatever these clients asked before."""
    report = service.ledger.order(service.resolve(order.demands))
    if wait.wanted:
        report = await _round(service, report.id, wait)
    response.status_code = 200 if report.state == "done" else 202
    return report


@router.get("/rounds", responses=refusals(422))
async def list_rounds(
    service: TheService,
    before: Annotated[int, Query(ge=1, le=2**53, description="Only lower ids.")] = 2**53,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
) -> Rounds:
    """The latest rounds, newest first."""
    newest = min(service.ledger.history.last_round, before - 1)
    reports = map(service.ledger.round, range(newest, max(newest - limit, 0), -1))
    return Rounds(rounds=[report for report in reports if report is not None])


@router.get("/rounds/{id}", responses=refusals(404, 422))
async def get_round(id: Id, service: TheService, wait: Waiting) -> RoundReport:
    """A round's state and report."""
    return await _round(service, id, wait)


@router.post(
    "/requests",
    status_code=202,
    response_description="The request is stored, and is not over.",
    responses={200: {"model": RequestReport, "description": "The request is over."}, **_ORDERING},
)
async def request_file(
    wish: FileRequest, service: TheService, wait: Waiting, response: Response
) -> RequestReport:
    """Ask for one file. It joins the next round that its client is free for."""
    file = service.resolve({wish.client: wish.file})[wish.client]
    report = service.ledger.ask(wish.client, file)
    if wait.wanted:
        report = await _request(service, report.id, wait)
    response.status_code = 202 if report.finished_at is None else 200
    return report


@router.get("/requests/{id}", responses=refusals(404, 422))
async def get_request(id: Id, service: TheService, wait: Waiting) -> RequestReport:
    """A request's state."""
    return await _request(service, id, wait)


async def _round(service: Service, number: int, wait: Wait) -> RoundReport:
    ledger = service.ledger

    def current() -> RoundReport:
        if (report := ledger.round(number)) is None:
            raise HTTPException(404, f"there is no round {number}")
        return report

    if wait.wanted and current().state != "done":
        with ledger.watching("round", number) as over:
            await wait.until(over.wait())
    return current()


async def _request(service: Service, number: int, wait: Wait) -> RequestReport:
    ledger = service.ledger

    def current() -> RequestReport:
        if (report := ledger.history.request(number)) is None:
            raise HTTPException(404, f"there is no request {number}")
        return report

    if wait.wanted and current().finished_at is None:
        with ledger.watching("request", number) as over:
            await wait.until(over.wait())
    return current()
