"""The library's files as a gateway knows them, in buckets that are compared and sent whole.

A file's bucket follows from its name, so a change costs only the few files that share its bucket.
"""

import struct
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence

import msgspec

from codedcast.coding.digest import digest
from codedcast.errors import WireError
from codedcast.stream.files import File

BUCKETS = 8_192
_HASH_BYTES = 8
_ENTRY = struct.Struct(f"<H{_HASH_BYTES}s")
_PAGE_BYTES = 64 << 10
_files = msgspec.msgpack.Decoder(list[File])


def bucket_of(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace")) % BUCKETS


def by_bucket(names: Sequence[str]) -> list[list[int]]:
    """The files of each bucket, in the order of their names."""
    buckets: list[list[int]] = [[] for _ in range(BUCKETS)]
    for file in sorted(range(len(names)), key=names.__getitem__):
        buckets[bucket_of(names[file])].append(file)
    return buckets


def unpack(bucket: bytes) -> list[File]:
    try:
        return _files.decode(bucket) if bucket else []
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise WireError(f"the catalogue is malformed: {error}") from None


def summary(buckets: Mapping[int, bytes]) -> bytes:
    return b"".join(_ENTRY.pack(number, _hash(bucket)) for number, bucket in buckets.items())


class Copy:
    """What the server knows of a gateway's catalogue, from its summary and what it was sent."""

    def __init__(self, summary: bytes) -> None:
        if len(summary) % _ENTRY.size:
            raise WireError("a catalogue's summary ends in the middle of an entry")
        self._hashes = memoryview(bytearray(BUCKETS * _HASH_BYTES))
        for number, hashed in _ENTRY.iter_unpack(summary):
            self._hash_of(number % BUCKETS)[:] = hashed

    def changes(
        self, buckets: Sequence[Sequence[int]], describe: Callable[[int], File]
    ) -> Iterator[dict[int, bytes]]:
        """The buckets that differ, in pages, each of which counts as sent. Empty ones are to go."""
        page, size = dict[int, bytes](), 0
        for number, files in enumerate(buckets):
            bucket = msgspec.msgpack.encode(list(map(describe, files))) if files else b""
            if self._hash_of(number) != (hashed := _hash(bucket)):
                self._hash_of(number)[:] = hashed
                page[number], size = bucket, size + len(bucket)
            if size >= _PAGE_BYTES:
                yield page
                page, size = {}, 0
        if page:
            yield page

    def _hash_of(self, number: int) -> memoryview:
        return self._hashes[number * _HASH_BYTES : (number + 1) * _HASH_BYTES]


def _hash(bucket: bytes) -> bytes:
    return digest(bucket)[:_HASH_BYTES] if bucket else bytes(_HASH_BYTES)
