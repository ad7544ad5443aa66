"""The layout of a datagram, and its cryptography.

    tag 16 | stream 2 | generation 2 | audience 4 | row 1 | shards 1 | asks 1 | serial 5 | shard

A generation is sealed whole with AES-GCM, and then cut into so many `shards`. Each datagram has a
GMAC tag of its own too, so that a forged one costs no more than a lost one. `stream` names the two
keys, under which no generation's number and no serial repeats, so neither does a nonce.

`audience` is a Bloom filter of the clients that should look at it. A change in `asks` calls for
their feedback. Unlike a flag, it is still seen when a datagram is lost. Its highest bit says that
the stream is so thin that a client may sleep for `NAP_SECONDS` between two reads.

Inside, a generation is a row of parts of frames, and then zeros:

    addresses 2 | the frame's length 4 | offset 4 | length 4 | each address 4 | bytes

An address is a client's slot, and the low bits of the frame's index among that client's frames.
"""

import struct
from array import array
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from codedcast.coding import kernel
from codedcast.coding.program import Buffer
from codedcast.datagram.erasure import ROWS
from codedcast.memory import untouched_buffer

KEY_BYTES = 32
TAG_BYTES = 16
PREFIX_BYTES = 32
# Four of the largest batches that a kernel segments, which leaves 80 parities.
MAX_SHARDS = 176
MAX_GENERATIONS = 1 << 16
PART = struct.Struct("<HIII")
ADDRESS_BYTES, INDEX_BITS = 4, 20
INDICES = 1 << INDEX_BITS
ASKS = THIN = 128
NAP_SECONDS = 0.04

_HEADER = struct.Struct("<HHIQ")
_NONCE, _ROW, _ASKS = slice(20, 32), 24, 26
_NEXT_IN_RUN = 1 << 24 | 1
_WORD = (1 << 64) - 1
# A column of headers' words is one long integer, so that no step of Python is taken for each.
_ONES = sum(1 << 64 * row for row in range(ROWS))
_RISING = sum(row * _NEXT_IN_RUN << 64 * row for row in range(ROWS))
_ALL_BUT_ASKS = _ONES * (_WORD ^ 255 << 16)


class Header(NamedTuple):
    stream: int
    generation: int
    audience: int
    row: int
    shards: int
    asks: int
    serial: int

    @property
    def word(self) -> int:
        return self.serial << 24 | self.asks << 16 | self.shards << 8 | self.row


def read_header(datagram: Buffer, offset: int = 0) -> Header:
    """Nothing in it can be trusted before the tag is checked."""
    stream, generation, audience, word = _HEADER.unpack_from(datagram, offset + TAG_BYTES)
    row, shards, asks = word & 255, word >> 8 & 255, word >> 16 & 255
    return Header(stream, generation, audience, row, shards, asks, word >> 24)


def audience_bits(slot: int) -> int:
    """The moduli are coprime, so that no two of the first 1,170 slots have the same three."""
    return 1 << slot % 9 | 1 << 9 + slot % 10 | 1 << 19 + slot % 13


def frame_cost(length: int) -> int:
    """What a frame counts for in a client's backlog, so that tiny ones are bounded too."""
    return length + 1024


def runs(batch: memoryview, size: int) -> Iterator[memoryview]:
    """Cut whole datagrams wherever one's header does not follow on from the one before."""
    columns = [batch.cast("Q")[at :: size // 8].tobytes() for at in (2, 3)]
    start, count = 0, len(batch) // size
    while start < count:
        most = min(count - start, ROWS)
        names, places = (
            int.from_bytes(column[8 * start : 8 * (start + most)], "little") for column in columns
        )
        odd = names ^ (names & _WORD) * _ONES | (places ^ _run_from(places & _WORD)) & _ALL_BUT_ASKS
        odd |= 1 << 64 * most
        end = start + ((odd & -odd).bit_length() - 1) // 64
        yield batch[start * size : end * size]
        start = end


def _run_from(word: int) -> int:
    return word * _ONES + _RISING


def ends_generation(datagram: memoryview) -> bool:
    """Whether it says that it has the last of its generation's data."""
    return datagram[_ROW] + 1 == datagram[_ROW + 1]


def copy_rows(
    count: int, length: int, to: memoryview, to_stride: int, source: memoryview, stride: int
) -> None:
    steps = _copying(length, to_stride, stride)[: count * kernel.STEP_FIELDS]
    kernel.execute(steps, (to, source), 8)


@lru_cache(maxsize=16)
def _copying(length: int, to_stride: int, stride: int) -> "array[int]":
    steps = ((kernel.SET, 0, row * to_stride, 1, row * stride, length, 1) for row in range(ROWS))
    return array("q", chain.from_iterable(steps))


class Cipher:
    """For one key, whose datagrams all have `size` bytes."""

    def __init__(self, key: bytes, size: int) -> None:
        self._blocks = AESGCM(key[: KEY_BYTES // 2])
        self._datagrams = AESGCM(key[KEY_BYTES // 2 :])
        self._size = size
        self._batch = memoryview(b"")
        self._parts: list[tuple[memoryview, memoryview, memoryview]] = []

    def seal(self, generation: int, plain: Buffer, sealed: memoryview) -> None:
        self._blocks.encrypt_into(generation.to_bytes(12), plain, None, sealed)

    def unseal(self, generation: int, sealed: Buffer, room: memoryview) -> memoryview | None:
        """The generation's plain bytes, at the start of `room`."""
        plain = room[: max(0, len(sealed) - TAG_BYTES)]
        try:
            self._blocks.decrypt_into(generation.to_bytes(12), sealed, None, plain)
        except (InvalidTag, ValueError):
            return None
        return plain

    def is_authentic(self, datagram: Buffer) -> bool:
        try:
            self._datagrams.decrypt(datagram[_NONCE], datagram[:TAG_BYTES], datagram[TAG_BYTES:])
        except InvalidTag:
            return False
        return True

    def pack(self, first: Header, count: int, shards: memoryview, last_asks: int) -> memoryview:
        """Consecutive datagrams, end to end. They are valid until the next call."""
        size, width = self._size, self._size - PREFIX_BYTES
        if len(self._parts) < count:
            self._batch = untouched_buffer(min(2 * count, MAX_SHARDS) * size)
            each = (self._batch[at : at + size] for at in range(0, len(self._batch), size))
            self._parts = [(one[_NONCE], one[TAG_BYTES:], one[:TAG_BYTES]) for one in each]
        batch = self._batch[: count * size]
        copy_rows(count, width, batch[PREFIX_BYTES:], size, shards, width)
        words = batch.cast("Q")
        names = struct.pack("<HHI", first.stream, first.generation, first.audience) * count
        places = _run_from(first.word).to_bytes(8 * ROWS, "little")[: 8 * count]
        for column, values in ((2, names), (3, places)):
            words[column :: size // 8] = memoryview(values).cast("Q")
        batch[(count - 1) * size + _ASKS] = last_asks
        sign = self._datagrams.encrypt_into
        for nonce, signed, tag in self._parts[:count]:
            sign(nonce, b"", signed, tag)
        return batch
