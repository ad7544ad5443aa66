"""Routes that order, show and cancel jobs: single requests, batches of many, and whole rounds."""

from dataclasses import replace
from itertools import chain
from typing import Annotated, Any, Self

from fastapi import APIRouter, HTTPException, Query
from pydantic import Field, model_validator

from codedcast.errors import InputError
from codedcast.limits import MAX_SITE_CLIENTS
from codedcast_server import limits
from codedcast_server.api.calls import (
    Body,
    Context,
    Id,
    TheContext,
    Wait,
    Waiting,
    open_to,
    refusals,
)
from codedcast_server.api.resolving import Resolver
from codedcast_server.state.reports import (
    Action,
    AnyReport,
    BatchReport,
    Document,
    RequestReport,
    RoundReport,
)
from codedcast_server.state.tokens import Role

router = APIRouter(prefix="/api/v1", tags=["deliveries"])
_PATHS = {RequestReport: "requests", BatchReport: "batches", RoundReport: "rounds"}
_NOUNS = {RequestReport: "request", BatchReport: "batch", RoundReport: "round"}
_PAGE = 2_000


class RoundOrder(Body):
    demands: dict[str, str | int | list[str | int] | None] = Field(
        max_length=MAX_SITE_CLIENTS,
        description="Each client's file or files, by path or by number from 1. Others are idle.",
        examples=[{"client-1": 1, "client-2": [2, 3]}],
    )


class FileRequest(Body):
    client: str = Field(examples=["client-1"])
    file: str | int = Field(description="Its path, or its number from 1.", examples=[1])


class BatchOrder(Body):
    client: str | None = Field(default=None, examples=["client-1"])
    clients: list[str] = Field(default=[], description="In place of `client`.", examples=[[]])
    all: bool = Field(default=False, description="For every client with --out, also if it is away.")
    files: list[str | int] = Field(
        min_length=1,
        max_length=limits.MAX_BATCH_FILES,
        description="Paths, numbers from 1, and folders, which end in `/`. `./` is the library.",
        examples=[[1, 2]],
    )
    update: bool = Field(default=False, description="Skip the files that the client has whole.")
    delete: bool = Field(
        default=False,
        description="Then remove, under the folders, delivered files that the library has lost.",
    )
    dry_run: bool = Field(default=False, description="Only list what `delete` would remove.")
    key: str | None = Field(
        default=None,
        pattern=r"^[!-~]{1,128}$",
        description="A second call with this key asks for nothing, and gets the first one's batch.",
        examples=[None],
    )

    @model_validator(mode="after")
    def _list_its_client(self) -> Self:
        if (self.client is not None) + bool(self.clients) + self.all != 1:
            raise ValueError("give one of `client`, `clients` and `all`")
        if self.dry_run and not self.delete:
            raise ValueError("`dry_run` shows what `delete` would remove, so give that too")
        self.clients = self.clients if self.client is None else [self.client]
        return self


class Rounds(Document):
    rounds: list[RoundReport]


class Requests(Document):
    requests: list[RequestReport]


def _ordering(view: type, *roles: Role) -> dict[str, Any]:
    noun = _NOUNS[view]
    return {
        "status_code": 202,
        "response_description": f"The {noun} is stored, and is not over.",
        "responses": {200: {"model": view, "description": f"The {noun} is over."}}
        | refusals(408, 409, 413, 415, 422, 507),
        "openapi_extra": open_to(*roles),
    }


def _by_id(*roles: Role) -> dict[str, Any]:
    return {"responses": refusals(404, 422), "openapi_extra": open_to(*roles)}


def _find(context: Context, view: type[AnyReport], number: int) -> AnyReport:
    ledger = context.service.ledger
    if (report := ledger.find(view, number)) is None:
        last = ledger.history.last_round if view is RoundReport else ledger.history.last_request
        pruned = context.service.settings.keep_history and number < last
        hint = ", or it is older than --keep-history keeps" if pruned else ""
        raise HTTPException(404, f"there is no {_NOUNS[view]} {number}{hint}")
    if not isinstance(report, RoundReport):
        for client in report.parts if isinstance(report, BatchReport) else [report.client]:
            context.caller.require(client)
    return report


async def _follow(context: Context, view: type[AnyReport], number: int, wait: Wait) -> AnyReport:
    """The report once it is over, if the caller waits for that, or else as it stands."""
    if not (report := _find(context, view, number)).over and wait.wanted:
        await wait.until(context.service.ledger.ending(report).wait())
        report = _find(context, view, number)
    if report.over:
        await context.service.ledger.history.written(report, wait.left)
    return report.explained(context.service.placer.why_waiting)


async def _answer(context: Context, accepted: AnyReport, wait: Wait) -> AnyReport:
    report = await _follow(context, type(accepted), accepted.id, wait)
    context.response.status_code = 200 if report.over else 202
    # It is relative, so it holds under a proxy's prefix.
    context.response.headers["Location"] = f"{_PATHS[type(report)]}/{report.id}"
    return report


@router.post("/requests", **_ordering(RequestReport, "client"))
async def request_file(order: FileRequest, context: TheContext, wait: Waiting) -> RequestReport:
    """Ask for one file. It joins the next round that its client is free for."""
    context.caller.require(order.client)
    names = await Resolver.current(context.service, [order.file])
    job = names.job(RequestReport, {names.client(order.client): names.files([order.file], 1)})
    return await _answer(context, await context.service.ledger.accept(job), wait)


@router.get("/requests/{id}", **_by_id("monitor", "client"))
async def get_request(id: Id, context: TheContext, wait: Waiting) -> RequestReport:
    """A request's state."""
    return await _follow(context, RequestReport, id, wait)


@router.delete("/requests/{id}", **_by_id("client"))
async def cancel_request(id: Id, context: TheContext, wait: Waiting) -> RequestReport:
    """End a request as failed, unless it is over already."""
    await context.service.cancel(_find(context, RequestReport, id))
    return await _follow(context, RequestReport, id, wait)


@router.post("/batches", **_ordering(BatchReport, "client"))
async def request_files(order: BatchOrder, context: TheContext, wait: Waiting) -> BatchReport:
    """Ask for files or folders, for clients that share broadcasts. One wrong name stops all."""
    ledger, named = context.service.ledger, order.clients
    # No client has an empty name, so a client's token cannot order for all.
    for client in named or [""]:
        context.caller.require(client)
    if (report := await ledger.batch_with(order.key) if order.key else None) is None:
        names = await Resolver.current(context.service, order.files)
        clients = list(map(names.client, named or names.everyone()))
        if not clients:
            raise InputError("every client serves only readers: start one with --out")
        files = names.files(order.files, limits.MAX_BATCH_FILES)
        if order.delete:
            files = ([] if order.dry_run else files) + names.folders(order.files)
        if len(clients) > 1 and len(clients) * len(files) > limits.MAX_PENDING_FILES:
            raise InputError(
                f"{len(files):,} files for {len(clients):,} clients are over the limit of "
                f"{limits.MAX_PENDING_FILES:,} requests: ask for them in parts"
            )
        job = names.job(BatchReport, dict.fromkeys(clients, files))
        action: Action = "dry_run" if order.dry_run else "delete"
        job = replace(job, update=order.update, for_folders=action, key=order.key)
        report = await ledger.accept(job)
    if named and report.parts.keys() != set(named):
        raise InputError(f"this key is that of batch {report.id}, for another client")
    return await _answer(context, report, wait)


@router.get("/batches/{id}", **_by_id("monitor", "client"))
async def get_batch(id: Id, context: TheContext, wait: Waiting) -> BatchReport:
    """A batch's progress, in a few numbers for each client."""
    return await _follow(context, BatchReport, id, wait)


@router.delete("/batches/{id}", **_by_id("client"))
async def cancel_batch(id: Id, context: TheContext, wait: Waiting) -> BatchReport:
    """End every request of a batch that is not over. What is delivered stays."""
    await context.service.cancel(_find(context, BatchReport, id))
    return await _follow(context, BatchReport, id, wait)


@router.get("/batches/{id}/requests", **_by_id("monitor", "client"))
async def list_requests(
    id: Id,
    context: TheContext,
    offset: Annotated[int, Query(ge=0, le=limits.MAX_PENDING_FILES)] = 0,
    limit: Annotated[int, Query(ge=1, le=_PAGE)] = _PAGE,
) -> Requests:
    """A batch's requests, client by client and in order, a page at a time."""
    end = min(offset + limit, _find(context, BatchReport, id).files)
    reports = context.service.ledger.history.requests(id + offset, id + end - 1)
    return Requests(requests=[r.explained(context.service.placer.why_waiting) for r in reports])


@router.post("/rounds", **_ordering(RoundReport))
async def order_round(order: RoundOrder, context: TheContext, wait: Waiting) -> RoundReport:
    """Serve these demands with one broadcast, after whatever these clients asked before."""
    lists = {
        client: files if isinstance(files, list) else [] if files is None else [files]
        for client, files in order.demands.items()
    }
    names = await Resolver.current(context.service, [*chain(*lists.values())])
    asked = {
        names.client(c): names.files(files, limits.MAX_TURN_FILES) for c, files in lists.items()
    }
    job = names.job(RoundReport, asked)
    return await _answer(context, await context.service.ledger.accept(job), wait)


@router.get("/rounds", responses=refusals(422), openapi_extra=open_to("monitor"))
async def list_rounds(
    context: TheContext,
    before: Annotated[int, Query(ge=1, le=2**53, description="Only lower ids.")] = 2**53,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
) -> Rounds:
    """The latest rounds, newest first."""
    newest = min(context.service.ledger.history.last_round, before - 1)
    reports = map(context.service.ledger.round, range(newest, max(newest - limit, 0), -1))
    return Rounds(rounds=[report for report in reports if report is not None])


@router.get("/rounds/{id}", **_by_id("monitor"))
async def get_round(id: Id, context: TheContext, wait: Waiting) -> RoundReport:
    """A round's state and report."""
    return await _follow(context, RoundReport, id, wait)
