"""Hashes. A file's is the hash of its stripes' hashes, so one pass checks both."""

from blake3 import blake3

from codedcast.coding.program import Buffer

DIGEST_BYTES = 16


def digest(data: Buffer) -> bytes:
    return blake3(data).digest(DIGEST_BYTES)


def nth_digest(digests: bytes, index: int) -> bytes:
    return digests[index * DIGEST_BYTES : (index + 1) * DIGEST_BYTES]
