"""Text saved in a code page, which nothing in the file names."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from codedcast.errors import InputError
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


def readings(path: Path, what: str) -> list[Reading]:
    """Each text that the file may hold, the Western one first if there is one."""
    try:
        return [Reading(read_text(path, what), None)]
    except InputError:
        # A pipe cannot be read a second time.
        if not path.is_file():
            raise
    # Latin-1 maps bytes to characters one to one.
    data = read_text(path, what, "latin-1").encode("latin-1", "replace")
    found: dict[str, str] = {}
    for code_page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            found.setdefault(data.decode(code_page), code_page)
    return [Reading(text, code_page) for text, code_page in found.items()]
