"""Text and tables for HTML and SVG. Whatever is given stays text."""

import re
from collections.abc import Iterable
from html import escape

from codedcast.values.names import printable

# XML has no way to write these two.
_NO_CHARACTER = re.compile("[\ufffe\uffff]")


def text(value: object) -> str:
    return escape(_NO_CHARACTER.sub("\ufffd", printable(str(value))))


def table(header: Iterable[str], rows: Iterable[Iterable[object]], caption: str = "") -> str:
    """For a `_repr_html_`. The classes keep a notebook from reading `$…$` as a formula."""
    head = "".join(f"<th>{text(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(f'<td>{_cell(v)}</td>' for v in row)}</tr>" for row in rows)
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        + (f"<caption>{text(caption)}</caption>" if caption else "")
        + (f"<thead><tr>{head}</tr></thead>" if head else "")
        + f"<tbody>{body}</tbody></table>"
    )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else text(value)
