"""Messages about how frames travel. They come at any time, and no dialogue sees them.

Join → Joined, once for each connection to a server that multicasts
Tune → Feedback, which the client sends again when a datagram or a Poll asks for it
Rerouted, and then Carried in place of datagrams, for a client that cannot hear them
Progress, while a client takes in what the server sent long ago
"""

from typing import Annotated

from msgspec import Meta, Struct

MAX_WINDOW = 512

_Count = Annotated[int, Meta(ge=0, le=2**62)]
_Number = Annotated[int, Meta(ge=0, lt=2**32)]
_Words = Annotated[str, Meta(max_length=512)]
_Indices = Annotated[bytes, Meta(max_length=32)]


class _Message(Struct, frozen=True, tag=True):
    pass


class Progress(_Message, frozen=True):
    pass


class Join(_Message, frozen=True):
    """`group` is ADDRESS:PORT."""

    group: _Words


class Joined(_Message, frozen=True):
    """`room` is the size of the socket's buffer. A `problem` says why there is no socket."""

    interface: _Words = ""
    address: _Words = ""
    mtu: _Number = 0
    room: _Number = 0
    problem: _Words | None = None


class Tune(_Message, frozen=True):
    """A broadcast begins, in datagrams of `size` bytes. It ends with the dialogue's next message.

    The server is never more than `window` blocks ahead of what the client has taken.
    """

    stream: _Number
    key: Annotated[bytes, Meta(min_length=32, max_length=32)]
    size: Annotated[int, Meta(ge=64, le=9000, multiple_of=8)]
    window: Annotated[int, Meta(ge=1, le=MAX_WINDOW)]


class Poll(_Message, frozen=True):
    """So many datagrams have been sent, and those that have not come are lost."""

    sent: _Count


class Rerouted(_Message, frozen=True):
    """For the client's log: why it is served by websocket, or None once it hears again."""

    problem: _Words | None


class Carried(_Message, frozen=True):
    """A whole block, sealed as it is in datagrams."""

    block: _Number
    data: bytes


class Feedback(_Message, frozen=True):
    """The client has `heard` so many of the first `seen` datagrams.

    It has every block below `whole`, and has decoded those below `taken`. `held` has a bit for
    each shard that it has of the blocks from `whole` on. `arrival` is when datagram `seen` - 1
    came, in seconds on its own clock. `dropped` counts the stray, replayed and altered datagrams
    since it connected.
    """

    stream: _Number
    seen: _Count
    heard: _Count
    taken: _Number
    whole: _Number
    held: Annotated[list[_Indices], Meta(max_length=MAX_WINDOW)]
    arrival: float | None
    dropped: tuple[_Count, _Count, _Count]
    polled: bool = False


Transport = Progress | Join | Joined | Tune | Poll | Rerouted | Carried | Feedback
