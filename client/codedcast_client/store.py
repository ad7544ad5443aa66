"""The cache on disk: its bytes in one file, and in another what they mean."""

import os
import secrets
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from codedcast import events
from codedcast.coding.cache import CacheMap
from codedcast.coding.digest import DIGEST_BYTES
from codedcast.coding.program import Buffer
from codedcast.errors import CodedcastError, InputError, WireError
from codedcast.filesystem.folders import lock_folder
from codedcast.wire.messages import Share, Word
from codedcast.wire.validation import map_share, share_id
from codedcast_client.disk import write_at

FORMAT_VERSION = 1
METADATA = "codedcast-cache.json"
_DATA = "codedcast-cache-{}.bin"


class _Version(msgspec.Struct):
    format_version: int


class _Metadata(_Version):
    key: Word
    share_id: str | None = None
    share: Share | None = None


class CacheStore:
    """The data file only grows during a placement, so its length is where to resume.

    It is named after its share, so the metadata can never describe another placement's bytes.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = lock_folder(folder, "the cache folder")
        self._data: int | None = None
        self.map: CacheMap | None = None
        self._metadata = self._load()
        if self._metadata.share is not None:
            self._open()

    @property
    def key(self) -> str:
        return self._metadata.key

    @property
    def share(self) -> Share | None:
        return self._metadata.share

    @property
    def share_id(self) -> str | None:
        return self._metadata.share_id

    @property
    def stored_bytes(self) -> int:
        return 0 if self._data is None else os.fstat(self._data).st_size

    @property
    def metadata_bytes(self) -> int:
        with suppress(FileNotFoundError):
            return (self.folder / METADATA).stat().st_size
        return 0

    def undescribed(self) -> tuple[str | None, int]:
        """The share and the length of a data file whose metadata is lost."""
        for path in self.folder.glob(_DATA.format("[0-9a-f]" * 2 * DIGEST_BYTES)):
            return path.stem.rpartition("-")[2], path.stat().st_size
        return None, 0

    def adopt(self, share: Share, cache: CacheMap) -> None:
        """Drop the old placement for a new one."""
        self._save(_Metadata(FORMAT_VERSION, self.key, share_id(share), share))
        self.map = cache
        self._open()

    def write(self, offset: int, data: Buffer) -> None:
        if self._data is None or self.map is None or offset + len(data) > self.map.total_bytes:
            raise WireError("the server sent more cache than its placement has")
        try:
            write_at(self._data, data, offset)
        except OSError as error:
            raise self._unwritable(error) from None

    def read(self, _file: int, ranges: Sequence[tuple[int, memoryview]]) -> None:
        """What cannot be read is given as zeros: it is damage like any other, found by hash."""
        for position, view in ranges:
            count = 0
            if self._data is not None:
                with suppress(OSError):
                    count = os.preadv(self._data, [view], position)
            view[count:] = bytes(len(view) - count)

    def close(self) -> None:
        if self._data is not None:
            os.close(self._data)
        os.close(self._lock)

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
            metadata = msgspec.json.decode(text, type=_Metadata)
            if metadata.share_id != (metadata.share and share_id(metadata.share)):
                raise WireError("it has the wrong hash")
            self.map = map_share(metadata.share) if metadata.share else None
            return metadata
        except FileNotFoundError:
            pass
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, WireError) as error:
            events.warning("cache_metadata_damaged", file=path, reason=error)
        self._save(_Metadata(FORMAT_VERSION, secrets.token_hex(16)))
        return self._metadata

    def _save(self, metadata: _Metadata) -> None:
        temporary = self.folder / f"{METADATA}.new"
        try:
            with open(
                os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb"
            ) as new:
                new.write(msgspec.json.encode(metadata))
                new.flush()
                os.fsync(new.fileno())
            temporary.replace(self.folder / METADATA)
        except OSError as error:
            temporary.unlink(missing_ok=True)
            raise self._unwritable(error) from None
        self._metadata = metadata

    def _open(self) -> None:
        assert self.map is not None
        path = self.folder / _DATA.format(self.share_id)
        if self._data is not None:
            os.close(self._data)
            self._data = None
        for other in self.folder.glob(_DATA.format("*")):
            if other != path:
                other.unlink()
        try:
            self._data = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            if self.stored_bytes > self.map.total_bytes:
                os.ftruncate(self._data, self.map.total_bytes)
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> CodedcastError:
        return CodedcastError(
            f"cannot write the cache in {self.folder}: {error.strerror}. What is stored is kept, "
            "and the client goes on from there when it is started again"
        )
