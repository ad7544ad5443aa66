"""Names of files and clients: which are allowed, their order, and how they are shown."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from unicodedata import normalize

from codedcast.errors import InputError

MAX_NAME_LENGTH = 64
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text on one line, with nothing in it that a terminal would obey."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def letters(number: int) -> str:
    """From 0: A to Z, then AA and on, as a spreadsheet names its columns."""
    more, last = divmod(number, 26)
    return (letters(more - 1) if more else "") + chr(ord("A") + last)


def check_client_name(name: str) -> str:
    if not 0 < len(name) <= MAX_NAME_LENGTH or name != name.strip() or _CONTROL.search(name):
        raise InputError(
            f"the client name {name[:80]!r} is not allowed: use 1 to {MAX_NAME_LENGTH} printable "
            "characters, with no space at either end"
        )
    return name


def natural_key(name: str) -> tuple[list[tuple[str, int]], str]:
    """Sorts client-2 before client-10."""
    parts = re.findall(r"([^0-9]*)([0-9]{0,30})", name)
    return [(text, int(digits or -1)) for text, digits in parts], name


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that offers the nearest known word, or nothing."""
    near = get_close_matches(word[:200], list(known), n=1)
    return f"; did you mean {near[0]!r}?" if near else ""


class FileNames:
    """Finds a library's file by its path, or by its number from 1."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self.index = {name: index for index, name in enumerate(names)}

    def find(self, wanted: str | int) -> int:
        """The file's place from 0. A text that is both a path and a number is the path."""
        if isinstance(wanted, str):
            # Keyboards compose accents, and some file systems store them apart.
            for name in (wanted, normalize("NFC", wanted), normalize("NFD", wanted)):
                if name in self.index:
                    return self.index[name]
            if not re.fullmatch(r"[0-9]{1,9}", wanted):
                hint = suggestion(wanted, self._names[:1000])
                raise InputError(f"the library has no file {wanted[:200]!r}{hint}")
        if not 1 <= int(wanted) <= len(self._names):
            raise InputError(
                f"the library has no file {wanted}: its files are numbered 1 to {len(self._names)}"
            )
        return int(wanted) - 1


def check_token(token: str) -> str:
    """A token travels in a header. No message repeats it."""
    if not re.fullmatch(r"[!-~]{1,512}", token):
        raise InputError("the token must be 1 to 512 visible ASCII characters, with no spaces")
    return token
