"""CSV that a spreadsheet shows as it was meant."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from codedcast.formats.text import write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Numbers stay numbers, None is an empty cell, and no text is taken for a formula."""
    text = io.StringIO()
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    text.write("\ufeff")
    writer = csv.writer(text)
    writer.writerow(map(_cell, rows[0]))
    writer.writerows(map(_cell, row.values()) for row in rows)
    write_text(path, text.getvalue())


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r")):
        return "'" + text
    return text
