"""The field kernel beside other implementations: block += weight · block, over 256 KiB."""

import ctypes
import ctypes.util
import mmap
import os
import time
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from codedcast.coding import kernel
from codedcast.errors import CodedcastError
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.rig import Rig, UnmeasurableError

_BLOCK = 256 << 10
_WEIGHTS = {8: 0xB7, 16: 0x9C53}
_SECONDS = 0.04
_TURNS = 5

Work = Callable[[], object]


def field(rig: Rig) -> Iterator[Figure]:
    # Mapped memory is aligned, as ISA-L wants it, and is the same for everyone.
    source, target = mmap.mmap(-1, _BLOCK), mmap.mmap(-1, _BLOCK)
    source[:] = os.urandom(_BLOCK)
    works = {"8": _ours(source, target, 8), "16": _ours(source, target, 16)}
    others = {"ISA-L": _isal, "galois": _galois, "zfec": _zfec}
    for name, make in others.items():
        try:
            works[name] = make(source, target)
        except UnmeasurableError as error:
            rig.note(f"the kernel is not compared with {name}: {error}")
    for name in works.keys() & {"ISA-L", "galois"}:
        target[:] = bytes(_BLOCK)
        works["8"]()
        works[name]()
        if any(target[:]):
            raise CodedcastError(f"the kernel and {name} give different products")

    speeds: dict[str, list[float]] = defaultdict(list)
    for _ in rig.times("The field kernel"):
        for _ in range(_TURNS):
            for name, work in works.items():
                speeds[name].append(_speed(work))
    ours = Figure("GF(2^8) multiply-add", "GB/s", speeds["8"])
    for name in filter(works.__contains__, others):
        yield ours.beside(name, speeds[name], least=0.9 if name == "ISA-L" else None)
    wide = Figure("GF(2^16) multiply-add", "GB/s", speeds["16"])
    yield wide.beside("GF(2^8)", speeds["8"], least=0.4)


def _speed(work: Work) -> float:
    work()
    calls, start = 0, time.perf_counter()
    while (spent := time.perf_counter() - start) < _SECONDS:
        work()
        calls += 1
    return calls * _BLOCK / spent / 1e9


def _ours(source: mmap.mmap, target: mmap.mmap, bits: int) -> Work:
    step, buffers = array("q", (kernel.ADD, 0, 0, 1, 0, _BLOCK, _WEIGHTS[bits])), (target, source)
    return lambda: kernel.execute(step, buffers, bits)


def _isal(source: mmap.mmap, target: mmap.mmap) -> Work:
    if (found := ctypes.util.find_library("isal")) is None:
        raise UnmeasurableError("install it, on Debian as libisal2")
    isal, table = ctypes.CDLL(found), ctypes.create_string_buffer(32)
    isal.ec_init_tables(1, 1, bytes([_WEIGHTS[8]]), table)
    blocks = [(ctypes.c_char * _BLOCK).from_buffer(block) for block in (source, target)]
    multiply_add = isal.gf_vect_mad
    return lambda: multiply_add(_BLOCK, 1, 0, table, *blocks)


def _galois(source: mmap.mmap, target: mmap.mmap) -> Work:
    try:
        import galois
    except ImportError:
        raise UnmeasurableError("install it, as codedcast[bench]") from None

    numbers = galois.GF(2**8)
    read, written = (np.frombuffer(block, np.uint8).view(numbers) for block in (source, target))
    weight = numbers(_WEIGHTS[8])
    return lambda: written.__iadd__(weight * read)


def _zfec(source: mmap.mmap, _target: mmap.mmap) -> Work:
    """It has no bare multiply-add. One parity of two half blocks is as much of that work."""
    try:
        import zfec
    except ImportError:
        raise UnmeasurableError("install it, as codedcast[bench]") from None
    encoder, halves = zfec.Encoder(2, 3), (source[: _BLOCK // 2], source[_BLOCK // 2 :])
    return lambda: encoder.encode(halves, (2,))
