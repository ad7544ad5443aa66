"""What a scheme inherits in order to show itself."""

import os
from collections.abc import Sequence
from pathlib import Path

from codedcast.display.latex import latex_table
from codedcast.display.sketch import Sketch
from codedcast.display.svg import svg_picture
from codedcast.errors import InputError

Target = str | os.PathLike[str] | None


class Shown:
    def _sketch(self, demand: Sequence[int | None] | None) -> Sketch:
        raise NotImplementedError

    def to_svg(self, path: Target = None, demand: Sequence[int] | None = None) -> str:
        """The caches and signals as one SVG that needs nothing else. It is also written to `path`.

        `demand` has each client's file, from 1. Of a large scheme only the start is drawn.
        """
        return _saved(svg_picture(self._sketch(demand)), path)

    def to_latex(self, path: Target = None, demand: Sequence[int] | None = None) -> str:
        """The whole scheme as a `tabular` that needs no package. It is also written to `path`."""
        return _saved(latex_table(self._sketch(demand)), path)

    def _repr_html_(self) -> str:
        return self.to_svg()


def _saved(text: str, path: Target) -> str:
    if path is not None:
        try:
            Path(path).write_text(text, "utf-8", newline="\n")
        except OSError as error:
            raise InputError(f"{path} cannot be written: {str(error.strerror).lower()}") from None
    return text
