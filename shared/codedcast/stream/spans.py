"""A rule's signals as bytes, with a table that says what is in them, and back again."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, compress, count
from math import gcd
from operator import ge
from typing import Annotated

from msgspec import Meta, Struct

from codedcast.coding import kernel
from codedcast.coding.listing import Count
from codedcast.coding.program import Buffer, Reader
from codedcast.errors import WireError
from codedcast.stream.files import KEY_BYTES
from codedcast.stream.wants import Signals

# So that a table takes at most a third of a frame.
_MOST_SPANS = 8_192
_SIGNALS, _OTHERS = range(2)
_Positive = Annotated[int, Meta(ge=1, le=2**62)]


class Table(Struct, frozen=True, array_like=True):
    """As in `Signals`, but a file is a place in `keys` and `sizes`, and starts count in `unit`s."""

    keys: bytes
    sizes: Sequence[Count]
    unit: _Positive
    lengths: Sequence[_Positive]
    counts: Sequence[_Positive]
    files: Sequence[Count]
    starts: Sequence[Count]


# Bytes of a file: its key and size, and their start and end.
Span = tuple[bytes, int, int, int]


def encode(
    signals: Signals, key_of: Callable[[int], bytes], sizes: Sequence[int], read: Reader
) -> Iterator[tuple[Table, bytearray]]:
    """One table and payload, or more if there are very many spans."""
    signals = _joined(signals)
    edges = list(accumulate(signals.counts, initial=0))
    first = 0
    for last in range(1, len(edges)):
        if last == len(edges) - 1 or edges[last] - edges[first] >= _MOST_SPANS:
            lengths, counts = signals.lengths[first:last], signals.counts[first:last]
            files = signals.files[edges[first] : edges[last]]
            starts = signals.starts[edges[first] : edges[last]]
            places = {file: place for place, file in enumerate(dict.fromkeys(files))}
            unit = gcd(*starts) or 1
            table = Table(
                keys=b"".join(map(key_of, places)),
                sizes=[sizes[file] for file in places],
                unit=unit,
                lengths=list(lengths),
                counts=list(counts),
                files=[places[file] for file in files],
                starts=[start // unit for start in starts],
            )
            yield table, _payload(table, list(places), read)
            first = last


def _joined(signals: Signals) -> Signals:
    """Where nothing is coded, blocks that follow each other become one span."""
    if len(signals.counts) < len(signals.files):
        return signals
    runs: list[list[int]] = []
    spans = zip(signals.files, signals.starts, signals.lengths, strict=True)
    for file, start, length in sorted(spans):
        if runs and runs[-1][0] == file and runs[-1][1] + runs[-1][2] == start:
            runs[-1][2] += length
        else:
            runs.append([file, start, length])
    files, starts, lengths = zip(*runs, strict=True)
    return replace(signals, lengths=lengths, counts=[1] * len(runs), files=files, starts=starts)


def _payload(table: Table, files: Sequence[int], read: Reader) -> bytearray:
    """Each signal's first span is read into its place, and the others are added to it."""
    payload = bytearray(sum(table.lengths))
    pairs = list(zip(table.lengths, table.counts, strict=True))
    others = bytearray(sum(length * (spans - 1) for length, spans in pairs))
    into, beside, steps = memoryview(payload), memoryview(others), array("q")
    reads: list[list[tuple[int, memoryview]]] = [[] for _ in files]
    offset = at = first = 0
    for length, spans in pairs:
        for span in range(first, first + spans):
            file, start = table.files[span], table.starts[span] * table.unit
            size = min(length, table.sizes[file] - start)
            if span == first:
                reads[file].append((start, into[offset : offset + size]))
            else:
                reads[file].append((start, beside[at : at + size]))
                steps.extend((kernel.ADD, _SIGNALS, offset, _OTHERS, at, size, 1))
                at += size
        offset, first = offset + length, first + spans
    for file, ranges in zip(files, reads, strict=True):
        read(file, ranges)
    if steps:
        kernel.execute(steps, (payload, others), 8)
    return payload


def check(table: Table, payload_bytes: int) -> None:
    ends = [-(-size // table.unit) for size in table.sizes]
    if (
        len(table.keys) != len(table.sizes) * KEY_BYTES
        or len(table.lengths) != len(table.counts)
        or not sum(table.counts) == len(table.files) == len(table.starts)
        or sum(table.lengths) != payload_bytes
        or max(table.files, default=-1) >= len(table.sizes)
        or any(map(ge, table.starts, map(ends.__getitem__, table.files)))
    ):
        raise WireError("a table of signals does not hang together")


def find(
    table: Table, wanted: Container[bytes], lacks: Callable[[bytes, int, int], object]
) -> Iterator[tuple[Span, int, list[Span]]]:
    """Each span that a client `lacks`, its signal's place in the payload, and its other spans.

    `wanted` has the keys of the files that the client wants anything of.
    """
    keys = [table.keys[at : at + KEY_BYTES] for at in range(0, len(table.keys), KEY_BYTES)]
    if not any(is_wanted := list(map(wanted.__contains__, keys))):
        return
    firsts, offsets = ([0, *accumulate(each)] for each in (table.counts, table.lengths))

    def span_at(place: int, length: int) -> Span:
        file, start = table.files[place], table.starts[place] * table.unit
        return keys[file], table.sizes[file], start, min(start + length, table.sizes[file])

    for place in compress(count(), map(is_wanted.__getitem__, table.files)):
        signal = bisect_right(firsts, place) - 1
        key, _, start, end = span = span_at(place, length := table.lengths[signal])
        if lacks(key, start, end):
            places = range(firsts[signal], firsts[signal + 1])
            yield span, offsets[signal], [span_at(each, length) for each in places if each != place]


def cancel(
    signal: Buffer,
    others: Sequence[Span],
    locate: Callable[[Span], tuple[bytes, int] | None],
    read: Callable[[bytes, Sequence[tuple[int, memoryview]]], None],
) -> memoryview | None:
    """What is left of a signal without these spans, if the cache has them all.

    `locate` gives the blob and the position of a span that the cache holds.
    """
    made, cached = bytearray(signal), memoryview(bytearray(len(signal) * len(others)))
    steps, at = array("q"), 0
    for other in others:
        if (place := locate(other)) is None:
            return None
        size = min(len(made), other[3] - other[2])
        read(place[0], ((place[1], cached[at : at + size]),))
        steps.extend((kernel.ADD, _SIGNALS, 0, _OTHERS, at, size, 1))
        at += size
    kernel.execute(steps, (made, cached), 8)
    return memoryview(made)
