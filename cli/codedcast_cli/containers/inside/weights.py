"""How wanted each file is. The server plans by it, and the demo draws its rounds by it."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from codedcast.demand.catalogue import read_catalogue
from codedcast.demand.model import Catalogue, TraceFormat, parse_columns
from codedcast.demand.popularity import file_weights


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--catalogue", type=lambda path: read_catalogue(Path(path)))
    parser.add_argument("--popularity")
    parser.add_argument("--columns", type=lambda text: parse_columns(text, "--columns"), default=())
    parser.add_argument("--no-positions", action="store_true")


def weighted(given: argparse.Namespace, names: Sequence[str], sizes: Sequence[int]) -> Catalogue:
    """A law, and a trace's positions, go by the catalogue's order if there is one."""
    ranked = given.catalogue.names if given.catalogue else names
    weights = given.catalogue.weights if given.catalogue else None
    if given.popularity is not None:
        form = TraceFormat(given.columns, positions=not given.no_positions)
        weights, _ = file_weights(given.popularity, ranked, form)
    if weights is not None:
        # A weight of 0 would count as none.
        by_name = dict(zip(ranked, weights, strict=True))
        usual, _ = file_weights(by_name, names)
        weights = tuple(
            by_name.get(name, weight) for name, weight in zip(names, usual, strict=True)
        )
    return Catalogue(tuple(names), tuple(sizes), weights)
