"""The messages. The server leads, and the client answers each question in turn:

Hello → Welcome
[Share] CacheData… PlacementEnd → Placed
Begin SignalData… End → Report, again until nothing is missing or the server sends GiveUp
Audit → Digests, after which CacheData… mends the records that differ
"""

from enum import IntEnum
from typing import Annotated

from msgspec import Meta, Struct

from codedcast.coding.program import Buffer
from codedcast.limits import MAX_FILES, MAX_PIECES
from codedcast.wire.transport import Transport

PROTOCOL = 1
CHANNEL_PATH = "/api/v1/channel"
MAX_RANGES = 10_000
# Each side pings at this interval, and gives up on a peer from which nothing at all has come.
PING_SECONDS = 5
SILENCE_SECONDS = 20

Count = Annotated[int, Meta(ge=0, le=2**62)]
Number = Annotated[int, Meta(ge=0, lt=2**32)]
File = Annotated[int, Meta(ge=0, lt=MAX_FILES)]
Word = Annotated[str, Meta(max_length=256)]
Text = Annotated[str, Meta(max_length=8192)]
# Stripes from the first number up to, but without, the second.
Ranges = Annotated[list[tuple[Number, Number]], Meta(max_length=MAX_RANGES)]
Listing = list[tuple[list[tuple[Count, Count]], list[list[tuple[File, Number]]]]]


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

    A client that has its `share`'s bytes but has lost what they mean is not `described`.
    """

    protocol: Number
    name: Word
    cache: Word
    key: Word
    share: Word | None
    position: Count
    described: bool = True


class Welcome(Message, frozen=True):
    pass


class Share(Message, frozen=True):
    """One client's part in a placement: the library's manifest, its cut and its holdings."""

    names: Annotated[list[Text], Meta(min_length=1, max_length=MAX_FILES)]
    sizes: Annotated[list[Count], Meta(max_length=MAX_FILES)]
    digests: bytes
    stripes: Annotated[int, Meta(ge=1, lt=2**32)]
    pieces: Annotated[list[Text], Meta(max_length=MAX_PIECES)]
    holdings: Annotated[list[tuple[Number, Number]], Meta(max_length=MAX_PIECES)]


class PlacementEnd(Message, frozen=True):
    pass


class Placed(Message, frozen=True):
    cache_bytes: Count
    cache_budget: Count
    metadata_bytes: Count


class Begin(Message, frozen=True):
    """Signals follow, stripe by stripe: a round's broadcast, or a repair for this client alone.

    An idle client has no `file`. A `probe` has no signals: it asks which stripes are missing.
    """

    round: Count
    file: File | None = None
    digests: bytes = b""
    listing: Listing = []
    length: Count = 0
    last_length: Count = 0
    probe: bool = False


class End(Message, frozen=True):
    pass


class Report(Message, frozen=True):
    """`damaged` are those of the `missing` stripes that came whole but had the wrong hash."""

    received_bytes: Count
    wire_bytes: Count
    missing: Ranges = []
    damaged: Ranges = []
    files_read: Annotated[list[File], Meta(max_length=MAX_FILES)] = []
    path: Text | None = None
    digest: Word | None = None
    error: Text | None = None


class GiveUp(Message, frozen=True):
    """The unfinished delivery will not go on."""


class Audit(Message, frozen=True):
    stripe: Number
    files: Annotated[list[File], Meta(max_length=MAX_FILES)]


class Digests(Message, frozen=True):
    digests: bytes


class SignalData(Struct, frozen=True):
    stripe: int
    offset: int
    data: Buffer


class CacheData(Struct, frozen=True):
    offset: int
    data: Buffer


Control = (
    Hello
    | Welcome
    | Share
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
