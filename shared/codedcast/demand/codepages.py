"""Text saved in a code page, which nothing in the file names."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from codedcast.errors import InputError, LimitError
from codedcast.formats.text import read_text

WESTERN = "cp1252"
# Windows' own, then those behind Excel's "CSV (MS-DOS)" and "CSV (Macintosh)".
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1252, 1259), 1250, 1251, 874, 932, 936, 949, 950)),
    *("cp437", "cp850", "cp852", "cp866", "mac_roman"),
)


@dataclass(frozen=True)
class Reading:
    text: str
    code_page: str | None
    """None for Unicode, which leaves no doubt."""


def readings(path: Path, what: str) -> Iterator[Reading]:
    """Each text that the file may hold, the Western one first if there is one."""
    try:
        unicode = read_text(path, what)
    except InputError as error:
        # A pipe cannot be read a second time.
        if isinstance(error, LimitError) or not path.is_file():
            raise
    else:
        yield Reading(unicode, None)
        return
    # Latin-1 maps bytes to characters one to one.
    data = read_text(path, what, "latin-1").encode("latin-1", "replace")
    seen = set()
    for code_page in _CODE_PAGES:
        try:
            text = data.decode(code_page)
        except UnicodeDecodeError:
            continue
        if hash(text) not in seen:
            seen.add(hash(text))
            yield Reading(text, code_page)
