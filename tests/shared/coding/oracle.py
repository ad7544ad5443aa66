"""What a list of kernel steps must give, worked out with galois, and lists worth trying."""

from array import array
from functools import cache
from itertools import chain, product
from random import Random

import numpy as np

from codedcast.coding.kernel import ADD, SET

# Either side of a vector, a block, the length at which stores are aligned, and numpy's chunk.
_EDGES = (0, 16, 32, 64, 128, 256, 4096, 32768)


@cache
def galois_field(bits):
    """With galois's own choice of polynomial, so that ours is checked too."""
    import galois

    return galois.GF(2**bits)


def flat(steps):
    return array("q", chain.from_iterable(steps))


def expected(steps, buffers, bits):
    field, symbol = galois_field(bits), f"<u{bits // 8}"
    buffers = [np.frombuffer(buffer, np.uint8).copy() for buffer in buffers]
    for mode, dst, dst_offset, src, src_offset, length, weight in steps:
        term = np.zeros(length, np.uint8)
        if weight:
            source = buffers[src][src_offset : src_offset + length].tobytes()
            padded = np.frombuffer(source + bytes(length % (bits // 8)), symbol)
            term = np.asarray(field(padded) * field(weight), symbol).view(np.uint8)[:length]
        out = buffers[dst][dst_offset : dst_offset + length]
        out[:] = out ^ term if mode == ADD else term
    return [buffer.tobytes() for buffer in buffers]


def _every_weight_and_symbol(bits, random):
    """(weight, source) pairs. Under 16 bits, weights cover every nibble in every place."""
    symbols = np.arange(1 << bits, dtype=f"<u{bits // 8}").tobytes()
    if bits == 8:
        return [(weight, symbols) for weight in range(256)]
    nibbles = [nibble << shift for nibble in range(16) for shift in (0, 4, 8, 12)]
    return [(weight, random.randbytes(512)) for weight in nibbles] + [(0xFFFF, symbols)]


def _every_length(bits, random):
    lengths = {*range(132), *(edge + by for edge in _EDGES for by in (-2, -1, 0, 1, 2, 67))}
    for length in sorted(length for length in lengths if length >= 0):
        weights = [0, 1] if length % (bits // 8) else [0, 1, random.randrange(2, 1 << bits)]
        yield from ((weight, random.randbytes(length)) for weight in weights)


@cache
def survey(bits):
    """(steps, [dst, src], dst afterwards). No step hides another, and gaps show any overrun."""
    random = Random(bits)
    steps, source, end = [], bytearray(), 0

    def add(mode, weight, data, gap):
        nonlocal end
        source.extend(random.randbytes(random.randrange(64)))
        steps.append((mode, 0, end + gap, 1, len(source), len(data), weight))
        source.extend(data)
        end += gap + len(data)

    cases = [*_every_weight_and_symbol(bits, random), *_every_length(bits, random)]
    for mode, (weight, data) in product((SET, ADD), cases):
        add(mode, weight, data, random.randrange(1, 65))
    for alignment in range(64):
        for mode, weight in (ADD, 1), (ADD, 0x8E), (SET, 0x53):
            add(mode, weight, random.randbytes(4200), 64 + (alignment - end) % 64)
    buffers = [random.randbytes(end + 256), bytes(source)]
    return flat(steps), buffers, expected(steps, buffers, bits)[0]


def first_difference(got, wanted):
    """None if they are equal. Comparing megabytes directly would make pytest print them."""
    assert len(got) == len(wanted)
    wrong = np.flatnonzero(np.frombuffer(got, np.uint8) != np.frombuffer(wanted, np.uint8))
    return int(wrong[0]) if len(wrong) else None
