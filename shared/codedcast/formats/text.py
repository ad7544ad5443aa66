"""Users' text files: read however they were saved, and written whole or not at all."""

import codecs
import gzip
import os
import stat
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from codedcast.errors import InputError, LimitError
from codedcast.values.units import format_bytes

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 128 << 20
_GZIP = b"\x1f\x8b"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)
WESTERN = "cp1252"
# Windows' own, then those behind Excel's "CSV (MS-DOS)" and "CSV (Macintosh)". The caller tells
# them apart by the names that it knows. Detectors such as charset-normalizer and chardet go by
# statistics, and misread most tables, which have only a few letters beyond ASCII.
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1252, 1259), 1250, 1251, 874, 932, 936, 949, 950)),
    *("cp437", "cp850", "cp852", "cp866", "mac_roman"),
)


def read_text(path: PathLike, what: str, *, fallback: bool = False) -> str:
    """A file in Unicode or, with `fallback`, in Windows-1252."""
    return next(possible_texts(path, what, ["Windows-1252"] if fallback else []))[0]


def possible_texts(
    path: PathLike, what: str, code_pages: Sequence[str] = _CODE_PAGES
) -> Iterator[tuple[str, str | None]]:
    """Each text that the file may hold, with its code page. Unicode has none, and leaves no doubt.

    A gzip file is unpacked, a byte-order mark is dropped, and every line ends in a line feed.
    `what` names the file in errors, as in "the scheme file".
    """
    name = f"{what} {os.fspath(path)}"
    data = _read_bytes(path, name)
    marked, seen = _marked_encoding(data), set()
    for encoding in [marked] if marked else ["UTF-8", *code_pages]:
        try:
            text = _line_feeds(data.decode(encoding).lstrip("\ufeff"))
        except UnicodeDecodeError as error:
            line = _line_feeds(data[: error.start].decode(encoding, "replace")).count("\n") + 1
            fault = f"line {line}: the byte 0x{data[error.start]:02X} is not {encoding} text"
            continue
        if "\0" in text:
            raise InputError(f"{name} holds binary data, not text; save it as plain text in UTF-8")
        if encoding not in code_pages:
            del data  # The caller may work long on a large text.
            yield text, None
            return
        if hash(text) not in seen:
            seen.add(hash(text))
            yield text, encoding
    if not seen:
        raise InputError(f"{name}, {fault}; save the file as UTF-8")


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8, making the folders on the way. After a failure the old file is as it was."""
    data = text.encode("utf-8", "backslashreplace")
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # A pipe or a device such as /dev/stdout must not be replaced. A folder fails here.
            Path(path).write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except IsADirectoryError:
        raise InputError(f"cannot write {os.fspath(path)!r}: it is a folder; name a file") from None
    except (FileExistsError, NotADirectoryError):
        raise InputError(
            f"cannot write {os.fspath(path)}: a part of that path is a file, not a folder"
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {os.fspath(path)}: {_reason(error)}") from None


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.parent / f".codedcast-{os.urandom(6).hex()}.tmp"
    try:
        with draft.open("xb") as file:
            with suppress(FileNotFoundError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _read_bytes(path: PathLike, name: str) -> bytearray:
    data = bytearray()
    try:
        with open(path, "rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file
            while len(data) <= MAX_TEXT_BYTES and (block := source.read(1 << 20)):
                data += block
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{name} is a gzip file that is damaged or cut short") from None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{name} does not exist") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder; name a file in it") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read: {_reason(error)}") from None
    if len(data) > MAX_TEXT_BYTES:
        raise LimitError(f"{name} is too large: the limit is {format_bytes(MAX_TEXT_BYTES)}")
    return data


def _marked_encoding(data: bytearray) -> str | None:
    """The encoding that a byte-order mark states, or that the zero bytes of ASCII give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    zeros = [head[place::4].count(0) for place in range(4)]
    if not any(zeros):
        return None
    if zeros[2] == zeros[3] == len(head) / 4:
        return "UTF-32-LE"
    if zeros[0] == zeros[1] == len(head) / 4:
        return "UTF-32-BE"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) >= max(len(head) / 16, 4 * min(even, odd)):
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    # Zeros with no such pattern are binary data, which Latin-1 lets through to be named so.
    return "Latin-1"


def _line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
