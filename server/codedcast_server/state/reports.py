"""Requests and rounds, as they are stored and as the API gives them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from codedcast.wire.messages import Placed

Progress = Literal["pending", "running", "late", "delivered", "failed"]


class Document(BaseModel):
    """Every key of an answer is always there, whether or not it has a default."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=True)


class RequestReport(Document):
    """One client's wish for one file."""

    id: int
    client: str
    file: str
    state: Progress = Field(
        default="pending", description="`late`: its round went on without it, and it is owed."
    )
    ok: bool = Field(default=False, description="The client has the file, with the right hash.")
    round: int | None = None
    path: str | None = Field(default=None, description="Where the client wrote the file.")
    digest: str | None = Field(default=None, description="The hash that the client found.")
    error: str | None = None
    created_at: float = Field(description="Seconds since 1970.")
    finished_at: float | None = None


class ClientReport(Document):
    """One client's part in a round. The client itself counts what it holds and receives."""

    name: str
    file: str | None = None
    ok: bool = False
    state: Progress | Literal["idle"] = "pending"
    path: str | None = None
    error: str | None = None
    cache_bytes: int = Field(default=0, description="Plain and coded file data in its cache.")
    cache_budget: int = 0
    metadata_bytes: int = 0
    received_bytes: int = Field(default=0, description="Payload, with any repairs.")
    wire_bytes: int = Field(default=0, description="All that it read from its socket.")
    repair_bytes: int = Field(default=0, description="Payload sent to it alone.")

    def note_cache(self, placed: Placed) -> None:
        self.cache_bytes, self.cache_budget = placed.cache_bytes, placed.cache_budget
        self.metadata_bytes = placed.metadata_bytes


class RoundReport(Document):
    """One broadcast. It is brought up to date when a late client gets its file."""

    id: int
    state: Literal["queued", "running", "done"] = "queued"
    ok: bool = Field(default=False, description="Every client that asked has its file.")
    placement: int | None = None
    broadcast_bytes: int = Field(default=0, description="Payload handed to the link, once each.")
    repair_bytes: int = 0
    no_cache_bytes: int = Field(default=0, description="The asked files, once each.")
    file_bytes: int = Field(default=0, description="The library's largest file.")
    load: float = Field(default=0.0, description="`broadcast_bytes` over `file_bytes`.")
    seconds: float = Field(default=0.0, description="From its start to the last client's report.")
    link_seconds: float | None = Field(
        default=None, description="What the link alone would need, if its rate is limited."
    )
    cpu_bound: bool = Field(default=False, description="The CPU set the pace, not the link.")
    late: list[str] = Field(default=[], description="The clients that it went on without.")
    interrupted: bool = Field(
        default=False,
        description="The server stopped meanwhile, so the last second's bytes may be uncounted.",
    )
    started_at: float | None = Field(default=None, description="Seconds since 1970.")
    clients: list[ClientReport]
