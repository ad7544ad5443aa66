"""The layout of a datagram, and its cryptography.

    tag (16) | stream (4) | block (4) | index (1) | count (1) | asks (1) | serial (5) | shard

A block is sealed whole with AES-GCM, and then cut into `count` shards. Each datagram has a GMAC
tag of its own too, so that a forged one costs no more than a lost one. Both keys are made for one
broadcast, in which no block's number and no serial repeats, so neither does a nonce.

A change in `asks` calls for feedback. Unlike a flag, it is still seen when a datagram is lost.
"""

import struct
from array import array
from functools import cache
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from codedcast.coding import kernel
from codedcast.coding.program import Buffer

KEY_BYTES = 32
TAG_BYTES = 16
PREFIX_BYTES = 32
# Four of the largest batches that a kernel segments, which leaves 80 parities.
MAX_SHARDS = 176
FRAME_LENGTH = struct.Struct("<I")

_HEADER = struct.Struct("<IIQ")
_NONCE = slice(20, 32)
_NEXT_IN_RUN = 1 << 24 | 1
_MAX_BATCH_BYTES, _MAX_BATCH = 65_000, 64


class Header(NamedTuple):
    stream: int
    block: int
    row: int
    shards: int
    asks: int
    serial: int

    @property
    def word(self) -> int:
        return self.serial << 24 | self.asks << 16 | self.shards << 8 | self.row


def read_header(datagram: Buffer, offset: int = 0) -> Header:
    """Nothing in it can be trusted before the tag is checked."""
    stream, block, word = _HEADER.unpack_from(datagram, offset + TAG_BYTES)
    return Header(stream, block, word & 255, word >> 8 & 255, word >> 16 & 255, word >> 24)


def largest_batch(size: int) -> int:
    """How many datagrams one call can hand to the kernel."""
    return min(_MAX_BATCH_BYTES // size, _MAX_BATCH)


def is_run(batch: memoryview, size: int, first: Header, count: int) -> bool:
    """Whether the batch begins with `count` datagrams that follow on from `first`."""
    words, stride = batch[: count * size].cast("Q"), size // 8
    names, places = _run(first, count)
    return words[2::stride].tobytes() == names and words[3::stride].tobytes() == places


def _run(first: Header, count: int) -> tuple[bytes, bytes]:
    """Each half of the headers of consecutive datagrams."""
    places = range(first.word, first.word + count * _NEXT_IN_RUN, _NEXT_IN_RUN)
    return struct.pack("<II", first.stream, first.block) * count, struct.pack(f"<{count}Q", *places)


@cache
def copying(count: int, length: int, to_stride: int, from_stride: int) -> "array[int]":
    """The kernel's steps that copy `count` rows from buffer 1 to buffer 0."""
    steps = array("q")
    for row in range(count):
        steps.extend((kernel.SET, 0, row * to_stride, 1, row * from_stride, length, 1))
    return steps


class Cipher:
    """For one broadcast, whose datagrams all have `size` bytes."""

    def __init__(self, key: bytes, size: int) -> None:
        self._blocks = AESGCM(key[: KEY_BYTES // 2])
        self._datagrams = AESGCM(key[KEY_BYTES // 2 :])
        self._size = size
        self._batch = memoryview(b"")
        self._parts: list[tuple[memoryview, memoryview, memoryview]] = []

    def seal(self, block: int, plain: Buffer, sealed: memoryview) -> None:
        self._blocks.encrypt_into(block.to_bytes(12), plain, None, sealed)

    def unseal(self, block: int, sealed: Buffer) -> bytes | None:
        try:
            return self._blocks.decrypt(block.to_bytes(12), sealed, None)
        except InvalidTag:
            return None

    def is_authentic(self, datagram: Buffer) -> bool:
        try:
            self._datagrams.decrypt(datagram[_NONCE], datagram[:TAG_BYTES], datagram[TAG_BYTES:])
        except InvalidTag:
            return False
        return True

    def pack(self, first: Header, count: int, shards: memoryview, last_asks: int) -> memoryview:
        """Consecutive datagrams, end to end. They are valid until the next call."""
        size, width = self._size, self._size - PREFIX_BYTES
        if not self._parts:
            self._batch = memoryview(bytearray(largest_batch(size) * size))
            each = (self._batch[at : at + size] for at in range(0, len(self._batch), size))
            self._parts = [(one[_NONCE], one[TAG_BYTES:], one[:TAG_BYTES]) for one in each]
        batch = self._batch[: count * size]
        kernel.execute(copying(count, width, size, width), (batch[PREFIX_BYTES:], shards), 8)
        words = batch.cast("Q")
        for column, values in enumerate(_run(first, count), 2):
            words[column :: size // 8] = memoryview(values).cast("Q")
        batch[(count - 1) * size + TAG_BYTES + 10] = last_asks
        sign = self._datagrams.encrypt_into
        for nonce, signed, tag in self._parts[:count]:
            sign(nonce, b"", signed, tag)
        return batch
