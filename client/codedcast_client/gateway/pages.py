"""What is said about files: their content types, and the index of a folder."""

import mimetypes
from collections.abc import Iterator, Sequence
from functools import lru_cache
from html import escape
from urllib.parse import quote

from codedcast.values.names import printable
from codedcast_client.catalogue import suffix

# Python's own table, and not the machine's, so that all gateways answer alike.
_TYPES = mimetypes.MimeTypes().types_map[True] | {
    ".deb": "application/vnd.debian.binary-package",
    ".epub": "application/epub+zip",
    ".flac": "audio/flac",
    ".gz": "application/gzip",
    ".m2ts": "video/mp2t",
    ".m3u8": "application/vnd.apple.mpegurl",
    ".m4a": "audio/mp4",
    ".m4s": "video/iso.segment",
    ".m4v": "video/mp4",
    ".mkv": "video/x-matroska",
    ".mpd": "application/dash+xml",
    ".ogg": "audio/ogg",
    ".ogv": "video/ogg",
    ".ts": "video/mp2t",
    ".vtt": "text/vtt",
    ".webp": "image/webp",
    ".woff2": "font/woff2",
    ".xz": "application/x-xz",
}
_ROWS_AT_ONCE = 500


@lru_cache(maxsize=256)
def content_type(name: str) -> str:
    return _TYPES.get(suffix(name), "application/octet-stream")


def index_page(folder: str, entries: Sequence[str]) -> Iterator[bytes]:
    """In parts, since a folder may be very large. Links are relative, so any proxy can mount it."""
    title = escape(printable(f"/{folder}"))
    up = '<li><a href="../">../</a></li>\n' if folder else ""
    yield (
        '<!DOCTYPE html>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width">\n'
        f"<title>Index of {title}</title>\n<h1>Index of {title}</h1>\n<ul>\n{up}"
    ).encode()
    for start in range(0, len(entries), _ROWS_AT_ONCE):
        yield "".join(
            f'<li><a href="{quote(entry)}">{escape(printable(entry))}</a></li>\n'
            for entry in entries[start : start + _ROWS_AT_ONCE]
        ).encode()
    yield b"</ul>\n"
