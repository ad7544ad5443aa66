"""From a scenario file's bytes to its TOML, in whichever encoding it was saved."""

import os
import re
from pathlib import Path

from codedcast.errors import InputError
from codedcast.formats.text import WESTERN, possible_texts
from codedcast.scenario.document import Node, parse_document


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
            roots[code_page] = parse_document(text, f"the scenario file {path}")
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
