"""The blobs of a cache and their lengths, packed so that equal caches give equal bytes."""

import struct
from collections.abc import Mapping

from codedcast.coding.digest import DIGEST_BYTES, digest
from codedcast.errors import WireError

_ENTRY = struct.Struct(f"<{DIGEST_BYTES}sQ")
ENTRY_BYTES = _ENTRY.size


def pack(lengths: Mapping[bytes, int]) -> bytes:
    return b"".join(_ENTRY.pack(blob, lengths[blob]) for blob in sorted(lengths))


def unpack(entries: bytes) -> dict[bytes, int]:
    if len(entries) % ENTRY_BYTES:
        raise WireError("an inventory ends in the middle of an entry")
    return dict(_ENTRY.iter_unpack(entries))


def summary(entries: bytes) -> bytes:
    return digest(entries) if entries else b""
