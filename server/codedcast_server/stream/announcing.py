"""A job as messages, and a scheme's round as frames."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import islice
from math import inf
from sys import float_info

import msgspec
from msgspec.structs import replace

from codedcast.coding.blobs import CachePlan
from codedcast.coding.encoder import encode_round
from codedcast.coding.rounds import Round, guide_to
from codedcast.coding.step import pace
from codedcast.wire.frames import MAX_SERVER_MESSAGE, paced_frames, signal_frames
from codedcast.wire.messages import Begin
from codedcast_server.channel.link import frame_bytes
from codedcast_server.model.library import Library
from codedcast_server.model.placement import Placement

NO_SIGNALS = Round(())


def announcement(
    number: int,
    placement: Placement,
    cache: CachePlan | None,
    files: Sequence[int],
    round_: Round = NO_SIGNALS,
    client: int = 0,
) -> Begin:
    """What a client with this cache is told of its files, and of its part in a round."""
    source = partial(placement.source, cache=cache)
    guide, named = guide_to(round_, client, placement.library.striping, files, source)
    return Begin(
        number,
        [placement.describe(file, cache) for file in files],
        replace(guide, sources=guide.sources[len(files) :]),
        [placement.library.key(file) for file in named[len(files) :]],
    )


def fits(begin: Begin) -> bool:
    """A scheme of many pieces has a long listing for each step, so a round may need fewer."""
    return len(msgspec.msgpack.encode(begin)) <= MAX_SERVER_MESSAGE // 2


def framed(
    library: Library, round_: Round, size: int, rates: Mapping[int, float] | None = None
) -> Iterator[list[bytes]]:
    """The frames of each step in turn, of `size` at most.

    With the askers' `rates`, by their numbers from 1, each frame is for one rate.
    """
    with library.reader() as read:
        steps = enumerate(encode_round(library.striping, round_, read))
        for step in round_.steps:
            parts = pace(library.striping, step, _exact(rates)) if rates else []
            for number, data in islice(steps, step.repeats):
                frames = []
                for start, length, rate in parts:
                    most = min(size, frame_bytes(float(rate)))
                    frames += paced_frames(number, data[start:][:length], start, most, float(rate))
                yield frames or signal_frames(number, data, size)


def _exact(rates: Mapping[int, float]) -> list[Fraction]:
    return [Fraction(min(rates.get(k, inf), float_info.max)) for k in range(1, max(rates) + 1)]
