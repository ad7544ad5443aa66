"""The cache on disk: a file for each blob, and one that says whose cache it is."""

import os
import re
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from codedcast import events
from codedcast.coding.listing import Number
from codedcast.coding.program import Buffer
from codedcast.errors import CodedcastError, InputError, WireError
from codedcast.filesystem.folders import lock_folder
from codedcast.wire.messages import Word
from codedcast_client.disk import sync, write_at

FORMAT_VERSION = 2
METADATA = "codedcast-cache.json"
_BLOB = re.compile(r"codedcast-cache-([0-9a-f]{32})\.bin")


class _Version(msgspec.Struct):
    format_version: int


class _Manifest(msgspec.Struct):
    stripes: Number


class _Metadata(_Version, omit_defaults=True):
    key: Word
    # Format 1 had one blob, and described it here.
    share: _Manifest | None = None


class CacheStore:
    """A blob's file is named after what it holds and only grows, so its length is where to resume.

    Nothing waits for the disk: what a power cut spoils is found by hash, like any other damage.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = lock_folder(folder, "the cache folder")
        self._metadata = self._load()
        self.lengths: dict[bytes, int] = {}
        self.stored_bytes = 0
        self.allotted_bytes = 0
        self.take_stock()

    @property
    def key(self) -> str:
        return self._metadata.key

    @property
    def stripes(self) -> int | None:
        """Those of every file, while the cache is as format 1 left it."""
        return self._metadata.share.stripes if self._metadata.share and self.lengths else None

    @property
    def metadata_bytes(self) -> int:
        with suppress(FileNotFoundError):
            return (self.folder / METADATA).stat().st_size
        return 0

    def take_stock(self) -> None:
        self.lengths = {}
        with suppress(FileNotFoundError), os.scandir(self.folder) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    if (name := _BLOB.fullmatch(entry.name)) and (size := entry.stat().st_size):
                        self.lengths[bytes.fromhex(name[1])] = size
        self.stored_bytes = sum(self.lengths.values())

    def allot(self, total: int, trims: Mapping[bytes, int]) -> None:
        """Make room first. From now on it holds at most `total` bytes."""
        if self._metadata.format_version < FORMAT_VERSION and (trims or total != self.stored_bytes):
            self._metadata = self._save(self.key)
        for blob, length in trims.items():
            if length < (stored := self.lengths.get(blob, 0)):
                try:
                    with suppress(FileNotFoundError):
                        if length:
                            os.truncate(self._path(blob), length)
                        else:
                            os.unlink(self._path(blob))
                except OSError as error:
                    raise self._unwritable(error) from None
                self.stored_bytes -= stored - length
                self.lengths[blob] = length
                if not length:
                    del self.lengths[blob]
        self.allotted_bytes = total

    def write(self, blob: bytes, offset: int, data: Buffer) -> None:
        stored = self.lengths.get(blob, 0)
        growth = max(0, offset + len(data) - stored)
        if offset > stored:
            raise WireError("a part of the cache is missing")
        if growth and self.stored_bytes + growth > self.allotted_bytes:
            raise WireError("the server sent more cache than its placement has")
        try:
            descriptor = os.open(self._path(blob), os.O_WRONLY | os.O_CREAT, 0o600)
            try:
                write_at(descriptor, data, offset)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise self._unwritable(error) from None
        if growth:
            self.lengths[blob] = stored + growth
            self.stored_bytes += growth

    def read(self, blob: bytes, ranges: Sequence[tuple[int, memoryview]]) -> None:
        """What cannot be read is given as zeros: it is damage like any other, found by hash."""
        descriptor = None
        with suppress(OSError):
            descriptor = os.open(self._path(blob), os.O_RDONLY)
        for position, view in ranges:
            count = 0
            if descriptor is not None:
                with suppress(OSError, OverflowError):
                    count = os.preadv(descriptor, [view], position)
            view[count:] = bytes(len(view) - count)
        if descriptor is not None:
            os.close(descriptor)

    def close(self) -> None:
        os.close(self._lock)

    def _path(self, blob: bytes) -> str:
        return f"{self.folder}/codedcast-cache-{blob.hex()}.bin"

    def _load(self) -> _Metadata:
        path = self.folder / METADATA
        try:
            text = path.read_bytes()
            version = msgspec.json.decode(text, type=_Version).format_version
            if version > FORMAT_VERSION:
                raise InputError(
                    f"the cache in {self.folder} has format version {version}, but this codedcast "
                    f"reads up to {FORMAT_VERSION}: upgrade it, or use another cache folder"
                )
            return msgspec.json.decode(text, type=_Metadata)
        except FileNotFoundError:
            pass
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            events.warning("cache_metadata_damaged", file=path, reason=error)
        return self._save(secrets.token_hex(16))

    def _save(self, key: str) -> _Metadata:
        metadata, temporary = _Metadata(FORMAT_VERSION, key), self.folder / f"{METADATA}.new"
        try:
            descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
            try:
                write_at(descriptor, msgspec.json.encode(metadata), 0)
                sync(descriptor)
            finally:
                os.close(descriptor)
            temporary.replace(self.folder / METADATA)
        except OSError as error:
            temporary.unlink(missing_ok=True)
            raise self._unwritable(error) from None
        return metadata

    def _unwritable(self, error: OSError) -> CodedcastError:
        return CodedcastError(
            f"cannot write the cache in {self.folder}: {error.strerror}. What is stored is kept, "
            "and the client goes on from there when it is started again"
        )
