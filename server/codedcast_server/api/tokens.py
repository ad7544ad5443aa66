"""Routes that add, list and revoke tokens."""

from dataclasses import asdict

from fastapi import APIRouter, HTTPException
from pydantic import Field

from codedcast.errors import InputError
from codedcast.values.names import check_client_name
from codedcast_server.api.calls import Body, TheContext, open_to, refusals
from codedcast_server.state.reports import Document, Moment
from codedcast_server.state.tokens import Role

router = APIRouter(prefix="/api/v1/tokens", tags=["tokens"])


class TokenOrder(Body):
    role: Role = Field(default="client", examples=["client"])
    client: str | None = Field(
        default=None, description="For the role of a client: its name.", examples=["client-1"]
    )


class TokenEntry(Document):
    id: str
    role: Role
    client: str | None
    created_at: Moment
    connected: bool = Field(default=False, description="Whether a client is connected with it.")


class NewToken(TokenEntry):
    token: str = Field(description="It is shown this once.")
    stored: bool = Field(description="False without `--state`: it then ends with the server.")


class TokenList(Document):
    tokens: list[TokenEntry]


@router.post(
    "", status_code=201, responses=refusals(408, 409, 413, 415, 422, 507), openapi_extra=open_to()
)
async def add_token(order: TokenOrder, context: TheContext) -> NewToken:
    """Make a token for a client, a monitor or an admin."""
    if (order.role == "client") != (order.client is not None):
        raise InputError("give either a client's name, or the role monitor or admin")
    if order.client is not None:
        check_client_name(order.client)
    caller, token = await context.service.tokens.add(order.role, order.client)
    context.response.headers["Cache-Control"] = "no-store"
    return NewToken(
        **asdict(caller), token=token, stored=context.service.settings.state is not None
    )


@router.get("", openapi_extra=open_to())
async def list_tokens(context: TheContext) -> TokenList:
    """The tokens that were added, oldest first. That of `serve --token` is not among them."""
    added, used = context.service.tokens.added(), context.service.tokens.connected()
    return TokenList(tokens=[TokenEntry(**asdict(c), connected=c.id in used) for c in added])


@router.delete("/{id}", responses=refusals(404, 422, 507), openapi_extra=open_to())
async def revoke_token(id: str, context: TheContext) -> TokenEntry:
    """Refuse a token from now on, end its connections, and change the multicast keys."""
    if (caller := await context.service.tokens.revoke(id)) is None:
        # The id is not repeated, in case it is the token itself.
        raise HTTPException(404, "there is no token with this id: `codedcast token list` has them")
    # Its connections have ended, so its holder is not told the new key.
    context.service.channel.rekey()
    return TokenEntry(**asdict(caller))
