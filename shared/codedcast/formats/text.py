"""Users' text files: read however they were saved, and written whole or not at all."""

import codecs
import gzip
import os
import stat
import zlib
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


def read_text(
    path: PathLike, what: str, encoding: str | None = None, *, fallback: bool = False
) -> str:
    """The file's text, without a byte-order mark and with every line end as a line feed.

    `what` names the file in errors, as in "the scheme file". Unicode is recognised by itself.
    Anything else is read in `encoding`, or with `fallback` as Windows-1252, or is an error.
    A gzip file is unpacked.
    """
    name = f"{what} {os.fspath(path)}"
    if encoding is not None:
        _check_encoding(encoding)
    data = _read_bytes(path, name)
    marked = _marked_encoding(data)
    other = encoding or ("Windows-1252" if fallback else None)
    for attempt in [marked] if marked else ["UTF-8", other] if other else ["UTF-8"]:
        try:
            text = data.decode(attempt)
            break
        except UnicodeDecodeError as error:
            line = _line_feeds(data[: error.start].decode(attempt, "replace")).count("\n") + 1
            fault = f"line {line}: the byte 0x{data[error.start]:02X} is not {attempt} text"
        except UnicodeError:
            fault = f"is not {attempt} text"
    else:
        raise InputError(f"{name}, {fault}; save the file as UTF-8")
    if "\0" in text:
        raise InputError(f"{name} holds binary data, not text; save it as plain text in UTF-8")
    return _line_feeds(text.lstrip("\ufeff"))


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


def _check_encoding(encoding: str) -> None:
    try:
        b"    ".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"the encoding {encoding!r} is not known; use one such as cp1252, cp1251 or shift_jis"
        ) from None


def _line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
