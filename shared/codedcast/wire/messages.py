"""The messages. The server leads, and the client answers each question in turn:

Hello → Welcome
Survey → Inventory, if the server cannot tell from the hello what the cache has
[Share] Allotment CacheData… PlacementEnd → Placed
Begin SignalData… End → Report, again until nothing is missing or the server sends GiveUp
Audit → Digests, after which CacheData… mends the records that differ
"""

from enum import IntEnum
from typing import Annotated

from msgspec import Meta, Struct

from codedcast.coding.listing import BlobId, Count, Guide, Number
from codedcast.coding.program import Buffer
from codedcast.limits import MAX_PIECES
from codedcast.wire.transport import Transport

PROTOCOL = 2
CHANNEL_PATH = "/api/v1/channel"
# These keep every answer within what a server takes from a client.
MAX_RANGES = 5_000
MAX_RECORDS = 10_000
# Each side pings at this interval, and gives up on a peer from which nothing at all has come.
PING_SECONDS = 5
SILENCE_SECONDS = 20

Word = Annotated[str, Meta(max_length=256)]
Text = Annotated[str, Meta(max_length=8192)]
# From the first number up to, but without, the second.
Ranges = Annotated[list[tuple[Number, Number]], Meta(max_length=MAX_RANGES)]


class Close(IntEnum):
    """Close codes of our own. After one below 4500, trying again would not help."""

    BAD_HELLO = 4400
    NAME_TAKEN = 4409
    REPLACED = 4410
    PROTOCOL_ERROR = 4500


def close_reason(error: Exception) -> str:
    """A close frame has room for 123 bytes."""
    return str(error).encode(errors="replace")[:123].decode(errors="ignore")


class Message(Struct, frozen=True, tag=True):
    pass


class Hello(Message, frozen=True):
    """`key` belongs to the cache folder, and tells a returning client from another of its name.

    `summary` is the hash of its inventory. A cache of format 1 has a count of `stripes`.
    """

    protocol: Number
    name: Word
    cache: Word
    key: Word
    summary: BlobId = b""
    stripes: Number | None = None


class Welcome(Message, frozen=True):
    pass


class Survey(Message, frozen=True):
    """Asks for the inventory, from the blob at this place on."""

    start: Number = 0


class Inventory(Message, frozen=True):
    entries: bytes
    more: bool = False


class Share(Message, frozen=True):
    """A client's part in the scheme: its cut, and the holes in each piece that it holds."""

    pieces: Annotated[list[Text], Meta(max_length=MAX_PIECES)]
    holdings: Annotated[list[tuple[Number, Number]], Meta(max_length=MAX_PIECES)]


class Allotment(Message, frozen=True):
    """The library that a budget is a share of, and what the cache is to hold of it.

    `trims` are entries of an inventory: blobs to cut to that length first, or with 0 to drop.
    """

    files: Count
    library_bytes: Count
    cache_bytes: Count
    trims: bytes = b""


class PlacementEnd(Message, frozen=True):
    pass


class Placed(Message, frozen=True):
    cache_bytes: Count
    cache_budget: Count
    metadata_bytes: Count


class Wish(Struct, frozen=True, array_like=True):
    """A file to be delivered, with the hash of each of its stripes."""

    name: Text
    digests: bytes
    mode: Number | None = None
    mtime_ns: Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | None = None


class Begin(Message, frozen=True):
    """Signals follow, step by step: a round's broadcast, or a repair for this client alone.

    The `wishes` are the guide's first sources, and an idle client has none. A `probe` has no
    signals: it asks which stripes are missing. In a `filling`, the stripes are for the cache.
    """

    round: Count
    wishes: list[Wish] = []
    guide: Guide = Guide()
    probe: bool = False
    filling: bool = False


class End(Message, frozen=True):
    pass


class Report(Message, frozen=True):
    """What became of each wish, by its place. One that is left out for room lacks everything.

    Those `delivered` are in `folder`, and `digest` is the hash of their hashes. `suspects` are the
    (source, stripe) whose records went into a stripe that came whole but had the wrong hash.
    """

    received_bytes: Count
    wire_bytes: Count
    delivered: Ranges = []
    folder: Text = ""
    digest: BlobId = b""
    missing: dict[Number, Ranges] = {}
    errors: dict[Number, Text] = {}
    suspects: Ranges = []


class GiveUp(Message, frozen=True):
    """The unfinished deliveries will not go on."""


class Audit(Message, frozen=True):
    """Asks for the hash of each (blob, start, length)."""

    records: Annotated[list[tuple[BlobId, Count, Count]], Meta(max_length=MAX_RECORDS)]


class Digests(Message, frozen=True):
    digests: bytes


class SignalData(Struct, frozen=True):
    step: int
    offset: int
    data: Buffer


class CacheData(Struct, frozen=True):
    blob: bytes
    offset: int
    data: Buffer


Question = Survey | PlacementEnd | End | Audit
Control = (
    Hello
    | Welcome
    | Survey
    | Inventory
    | Share
    | Allotment
    | PlacementEnd
    | Placed
    | Begin
    | End
    | Report
    | GiveUp
    | Audit
    | Digests
    | Transport
)
Incoming = Control | SignalData | CacheData
