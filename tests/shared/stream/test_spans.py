"""Signals as bytes, and a client's spans found in them."""

from random import Random

import pytest
from msgspec.structs import replace

from codedcast.errors import WireError
from codedcast.stream import spans
from codedcast.stream.wants import Signals

FILES = [Random(file).randbytes(size) for file, size in enumerate((40, 22, 40))]
KEYS = [bytes([file]) * 8 for file in range(3)]


def read(file, ranges):
    for start, view in ranges:
        view[:] = FILES[file][start : start + len(view)]


def encoded(*signals):
    """Each signal is a length, and then a file and a start for each span."""
    files, starts = zip(*(span for _, *each in signals for span in each), strict=True)
    lengths, counts = zip(*((length, len(each)) for length, *each in signals), strict=True)
    chosen = Signals(lengths, counts, files, starts, counts, {0})
    ((table, payload),) = spans.encode(chosen, KEYS.__getitem__, list(map(len, FILES)), read)
    spans.check(table, len(payload))
    return table, payload


def decoded(table, payload, wanted, held):
    def locate(span):
        return (span[0], span[2]) if span[0][0] in held else None

    found = {}
    for (_, _, start, end), at, others in spans.find(table, {KEYS[wanted]}, lambda *_: True):
        signal = payload[at : at + end - start]
        found[start] = spans.cancel(signal, others, locate, lambda key, to: read(key[0], to))
    return found


def test_a_span_comes_out_of_a_signal_whose_other_spans_are_held_even_if_they_are_short():
    table, payload = encoded((4, (0, 8), (1, 20), (2, 0)), (4, (2, 4)), (4, (1, 0), (0, 36)))
    assert decoded(table, payload, 0, {1, 2}) == {8: FILES[0][8:12], 36: FILES[0][36:]}
    assert decoded(table, payload, 1, {0, 2}) == {20: FILES[1][20:], 0: FILES[1][:4]}
    assert decoded(table, payload, 2, {0}) == {0: None, 4: FILES[2][4:8]}


def test_uncoded_blocks_that_follow_each_other_travel_as_one_span():
    table, payload = encoded((4, (1, 16)), (4, (0, 0)), (2, (1, 20)), (4, (0, 4)), (4, (0, 16)))
    assert list(table.lengths) == [8, 4, 6]
    assert decoded(table, payload, 0, ()) == {0: FILES[0][:8], 16: FILES[0][16:20]}
    assert decoded(table, payload, 1, ()) == {16: FILES[1][16:]}


def test_a_span_that_begins_beyond_its_file_is_refused():
    table, payload = encoded((2, (1, 20)))
    spans.check(replace(table, unit=7, starts=[3]), len(payload))
    with pytest.raises(WireError):
        spans.check(replace(table, unit=11, starts=[2]), len(payload))
