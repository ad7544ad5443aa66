"""A round as messages and frames."""

from collections.abc import Iterator, Sequence

import msgspec

from codedcast.coding.blobs import CachePlan
from codedcast.coding.encoder import encode_round
from codedcast.coding.rounds import Round
from codedcast.wire.frames import MAX_SERVER_MESSAGE, signal_frames
from codedcast.wire.messages import Begin, Wish
from codedcast_server.model.library import Library


def announcement(
    number: int, library: Library, cache: CachePlan, round_: Round, files: Sequence[int]
) -> tuple[Begin, list[int]]:
    """What a client is told of a round, and the file of each source in that."""
    entries = (library.entries[file] for file in files)
    wishes = [Wish(entry.name, entry.digests, entry.mode, entry.mtime_ns) for entry in entries]
    guide, sources = cache.guide(round_, files)
    return Begin(number, wishes, guide), sources


def fits(begin: Begin) -> bool:
    """A scheme of many pieces has a long listing for each step, so a round may need fewer."""
    return len(msgspec.msgpack.encode(begin)) <= MAX_SERVER_MESSAGE // 2


def framed(library: Library, round_: Round, frame_bytes: int) -> Iterator[list[bytes]]:
    """The frames of each step in turn."""
    with library.reader() as read:
        for step, data in enumerate(encode_round(library.striping, round_, read)):
            yield signal_frames(step, data, frame_bytes)
