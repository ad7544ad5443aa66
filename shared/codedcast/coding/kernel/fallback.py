"""The path that needs no compiler. It accepts and refuses exactly what `c/module.c` does."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codedcast.coding.kernel.steps import ADD, SET, STEP_FIELDS, Buffers, Steps, each_step
from codedcast.scheme.field import field

Bytes = NDArray[np.uint8]

# `take` widens its indices to 8 bytes each; in chunks they stay in the processor's cache.
_CHUNK = 32 << 10


def execute(steps: Steps, buffers: Buffers, bits: int) -> None:
    if bits not in (8, 16):
        raise ValueError(f"bits is {bits}, but a symbol has 8 or 16")
    if memoryview(steps).format != "q" or len(steps) % STEP_FIELDS:
        raise ValueError("steps must be an array('q') with 7 integers for each step")
    views = [memoryview(buffer) for buffer in buffers]
    if not all(view.c_contiguous for view in views):
        raise ValueError("buffers must be contiguous")
    arrays = [np.frombuffer(view, np.uint8) for view in views]
    addresses = [array.ctypes.data for array in arrays]
    for number, step in enumerate(each_step(steps)):
        if fault := _fault(step, arrays, addresses, bits):
            raise ValueError(f"step {number}: {fault}")
    for mode, dst, dst_offset, src, src_offset, length, weight in each_step(steps):
        out = arrays[dst][dst_offset : dst_offset + length]
        if weight:
            _apply(mode, out, arrays[src][src_offset : src_offset + length], weight, bits)
        elif mode == SET:
            out.fill(0)


def _fault(step: tuple[int, ...], arrays: list[Bytes], addresses: list[int], bits: int) -> str:
    mode, dst, dst_offset, src, src_offset, length, weight = step

    def inside(index: int, offset: int) -> bool:
        return 0 <= index < len(arrays) and 0 <= offset <= offset + length <= len(arrays[index])

    if mode not in (SET, ADD):
        return "the mode is neither SET nor ADD"
    if not 0 <= weight < 1 << bits:
        return "the weight is not in the field"
    if not inside(dst, dst_offset):
        return "the destination is out of bounds"
    if not arrays[dst].flags.writeable:
        return "the destination is read-only"
    if weight == 0:
        return ""
    if not inside(src, src_offset):
        return "the source is out of bounds"
    if abs(addresses[dst] + dst_offset - addresses[src] - src_offset) < length:
        return "the source overlaps the destination"
    if bits == 16 and weight > 1 and length % 2:
        return "the length is not a whole number of symbols"
    return ""


def _apply(mode: int, out: Bytes, source: Bytes, weight: int, bits: int) -> None:
    if weight == 1:
        _store(mode, out, source)
        return
    for start in range(0, len(out), _CHUNK):
        chunk = source[start : start + _CHUNK]
        if bits == 8:
            product = _products(weight, 8, 0).take(chunk)
        else:
            product = _products(weight, 16, 0).take(chunk[0::2])
            product ^= _products(weight, 16, 8).take(chunk[1::2])
        _store(mode, out[start : start + _CHUNK], product.view(np.uint8))


def _store(mode: int, out: Bytes, values: Bytes) -> None:
    if mode == ADD:
        out ^= values
    else:
        out[:] = values


@lru_cache(maxsize=4096)
def _products(weight: int, bits: int, shift: int) -> NDArray[Any]:
    """weight · (byte << shift) for every byte, as little-endian symbols."""
    log, exp = _logarithms(bits)
    table = exp[(log[np.arange(256) << shift] + log[weight]) % len(exp)]
    table[0] = 0
    return np.asarray(table)


@cache
def _logarithms(bits: int) -> tuple[NDArray[Any], NDArray[Any]]:
    return np.array(field(bits).log), np.array(field(bits).exp, f"<u{bits // 8}")
