"""A TOML file in any encoding. Every value knows its line, so that a mistake can be pointed at."""

import os
import re
import tomllib
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from codedcast.errors import InputError, LimitError
from codedcast.formats.text import WESTERN, possible_texts

T = TypeVar("T")
Route = tuple[str | int, ...]

# The standard parser takes time and memory in the square of a key's parts.
_MOST_KEY_PARTS = 32
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{_MOST_KEY_PARTS}}}", re.MULTILINE)


@dataclass(frozen=True)
class Node:
    """One value of the file `source`, reached by the keys and list places in `route`."""

    value: Any
    route: Route
    source: str
    text: str

    @property
    def key(self) -> str:
        return next((step for step in reversed(self.route) if isinstance(step, str)), "the file")

    @property
    def place(self) -> str:
        return f"{self.source}, line {_line_of(self.text, self.route)}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this value's place in front of any complaint."""
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.place}: {error}") from None

    def children(self) -> list["Node"]:
        steps = self.value if isinstance(self.value, dict) else range(len(self.value))
        return [Node(self.value[s], (*self.route, s), self.source, self.text) for s in steps]

    def table(self, name: str, known: Mapping[str, Sequence[str]]) -> dict[str, "Node"]:
        """The entries of the table `name`. A key may be in any letter case, with - for _."""
        if not isinstance(self.value, dict):
            raise self.error(f"{self.key} must be a table with the keys {', '.join(known[name])}")
        entries: dict[str, Node] = {}
        for child in self.children():
            key = child.key.lower().replace("-", "_")
            if key not in known[name]:
                raise child.error(f"unknown key {child.key[:80]!r}; {_advice(key, name, known)}")
            if entries.setdefault(key, child) is not child:
                raise child.error(f"{key} is given twice; keep one")
        return entries

    def items(self, example: str) -> list["Node"]:
        if not isinstance(self.value, list) or not self.value:
            raise self.error(f"{self.key} must be a list that is not empty, such as {example}")
        return self.children()

    def scalar(self) -> str:
        """A text, or a number as it was written."""
        if isinstance(self.value, bool) or not isinstance(self.value, str | int | Decimal):
            raise self.error(f"{self.key} must be a number, or a text in double quotes")
        return str(self.value)

    def parsed(self, parse: Callable[[str, str], T]) -> T:
        text = self.scalar()
        with self.blamed():
            return parse(text.strip(), self.key)

    def whole(self, check: Callable[[int, str], int] = lambda number, _: number) -> int:
        match = re.fullmatch(r"([+-]?[0-9]{1,30})(\.0{1,2})?", self.scalar().strip())
        if match is None:
            raise self.error(f"{self.key} is {self.scalar()[:80]!r}, but it must be a whole number")
        with self.blamed():
            return check(int(match[1]), self.key)

    def leaves(self) -> Iterator["Node"]:
        if isinstance(self.value, dict | list):
            for child in self.children():
                yield from child.leaves()
        else:
            yield self


def open_document(path: Path) -> tuple[Node, tuple[str, ...]]:
    """The file's root, and what the user should know about how it was read.

    A code page is accepted where it changes no value, where the names of files on disk settle it,
    or where the values read as Western words.
    """
    roots = _parse_each(path)
    if None in roots:
        return roots[None], ()
    confirmed = {page: root for page, root in roots.items() if _names_a_file(root, path.parent)}
    code_page, root = next(iter((confirmed or roots).items()))
    if confirmed and all(other.value == root.value for other in confirmed.values()):
        return root, ()
    doubtful = _beyond_ascii(root)
    for leaf in doubtful:
        if code_page != WESTERN or not _looks_western(leaf.value):
            raise leaf.error(
                "the file is in a code page that cannot be told from this text; save it as UTF-8"
            )
    return root, tuple(
        f"{leaf.place}: the file is not UTF-8, so it is read as Windows-1252, which gives "
        f"{leaf.value!r}; if that is wrong, save it as UTF-8"
        for leaf in doubtful[:1]
    )


def _parse_each(path: Path) -> dict[str | None, Node]:
    """In East Asian code pages, half of a character can look like a backslash to the others."""
    roots, errors = {}, []
    for text, code_page in possible_texts(path, "the scenario file"):
        try:
            roots[code_page] = _parse(text, f"the scenario file {path}")
        except InputError as error:
            errors.append(error)
    if not roots:
        raise errors[0]
    return roots


def _beyond_ascii(root: Node) -> list[Node]:
    return [leaf for leaf in root.leaves() if not str(leaf.value).isascii()]


def _names_a_file(root: Node, folder: Path) -> bool:
    """Whether a value beyond ASCII is a path from the file's folder or from the library's."""

    def from_folder(start: Path, leaf: Node) -> Path:
        return start / os.path.expanduser(str(leaf.value).replace("\\", "/").replace("\0", ""))

    libraries = [leaf for leaf in root.leaves() if str(leaf.route[0]).lower() == "library"]
    starts = [folder, *(from_folder(folder, leaf) for leaf in libraries)]
    return any(
        os.path.exists(from_folder(start, leaf)) for leaf in _beyond_ascii(root) for start in starts
    )


def _looks_western(text: str) -> bool:
    """Other scripts come out as long runs of accented letters, or as signs inside words."""
    # One stray byte keeps a file from being UTF-8, and then each of its accents reads as two signs.
    if not text.encode(WESTERN, "replace").decode("utf-8", "ignore").isascii():
        return False
    for word in re.findall(r"(?:[A-Za-z]|[^\x00-\x7f\xa0–—‘’“”«»€°])+", text):
        plain = word.encode("ascii", "ignore")
        if not word.isalpha() or re.search(r"[^\x00-\x7f]{3}", word) or (word[1:] and not plain):
            return False
    return True


def _parse(text: str, source: str) -> Node:
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise LimitError(
            f"{source}, line {line}: a key has over {_MOST_KEY_PARTS} dotted parts, "
            "but a scenario's have at most two"
        )
    try:
        return Node(tomllib.loads(text, parse_float=Decimal), (), source, text)
    except tomllib.TOMLDecodeError as error:
        match = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        lines = text.rstrip("\n").split("\n")
        reason = match[1] if match else str(error).removesuffix(" (at end of document)")
        line = min(int(match[2]), len(lines)) if match else len(lines)
        raise InputError(
            f"{source}, line {line}: {_syntax_advice(reason, lines[line - 1])}"
        ) from None
    except (ValueError, ArithmeticError, RecursionError):
        raise InputError(f"{source} holds a number or a nesting too large to read") from None


def _syntax_advice(reason: str, line: str) -> str:
    if re.search("[“”„‘’«»]", line):
        return 'TOML has no typographic quotes; write plain ones, as in "8MiB"'
    if re.search("[\xa0\u2000-\u200b\u202f\ufeff]", line):
        return "the line holds a no-break or invisible space; replace it with a plain one"
    if "\\" in line:
        return "a backslash in double quotes starts an escape; write a path with / between folders"
    if re.search(r"=\s*[0-9]+,[0-9]+\s*(#|$)", line):
        return "write a number with a decimal point and no comma, as in 0.25, or a list as [1, 2]"
    if reason.startswith(("Cannot overwrite", "Cannot declare")):
        return "this key or table is given twice; keep one (each client's heading is [[clients]])"
    if reason.startswith(("Expected '='", "Invalid statement")):
        return "this is not TOML: write key = value, and begin a title or a comment with #"
    if reason.startswith(("Invalid value", "Expected newline", "Unclosed array")):
        return (
            f"this is not TOML ({reason.lower()}): anything but a plain number goes in double "
            'quotes, as in "1/4" or "8MiB", and a list is like [1, 2]'
        )
    return f"this is not TOML ({reason[:1].lower()}{reason[1:200]})"


def _advice(key: str, table: str, known: Mapping[str, Sequence[str]]) -> str:
    """The nearest key of this table, unless another table has one that is nearer."""
    candidates = {
        spelling: (name, other)
        for name in (*known, table)
        for other in known[name]
        for spelling in (other, f"{name}_{other}")
    }
    near = get_close_matches(key[:200], list(candidates), n=1)
    if not near:
        return f"the keys here are {', '.join(known[table])}"
    name, other = candidates[near[0]]
    heading = f"[[{name}]]" if name == "clients" else f"[{name}]"
    where = "" if name == table else f" under {heading}" if name else " above the first table"
    return f"did you mean {other!r}{where}?"


def _line_of(text: str, route: Route) -> int:
    """The first line by which the value exists. The standard parser keeps no positions."""
    lines = text.split("\n")

    def reached(count: int) -> bool:
        value: Any = _parse_start(lines, count)
        try:
            for step in route:
                value = value[step]
        except LookupError:
            return False
        return True

    return max(1, bisect_left(range(len(lines)), True, key=reached))


def _parse_start(lines: list[str], count: int) -> dict[str, Any]:
    """What the first lines say, once the lists that are still open there have been closed."""
    for end in range(count, 0, -1):
        for closing in ("", "]", "]]", "]}", "]]}", '"""', "'''"):
            with suppress(tomllib.TOMLDecodeError):
                return tomllib.loads("\n".join([*lines[:end], closing]))
    return {}
