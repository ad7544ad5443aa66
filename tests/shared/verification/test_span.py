"""The staged elimination, against one whole matrix taken from the real encoders."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from codedcast.coding.cache import CacheEncoder, CacheMap
from codedcast.coding.encoder import Encoder
from codedcast.coding.layout import Layout
from codedcast.coding.scheduling import plan_delivery
from codedcast.verification.algebra import Algebra
from codedcast.verification.relations import Overheard
from codedcast.verification.span import Shortfall, find_shortfall
from tests.shared.coding.oracle import galois_field
from tests.shared.scheme.samples import drawn_scheme


def unspanned(scheme, demand, client):
    """Stripe i of the library is the i-th unit vector, so what it encodes to is column i."""
    size = Layout.exact(scheme).striping.sizes[0]
    symbols = size * scheme.files
    units = np.eye(symbols, dtype=np.uint8).reshape(symbols, scheme.files, size)
    files = [units[:, file].tobytes() for file in range(scheme.files)]

    def read(file, ranges):
        for start, view in ranges:
            view[:] = files[file][start : start + len(view)]

    layout = Layout(scheme, [size * symbols] * scheme.files, stripes=symbols)
    cut = layout.group_of(client).cut
    cache = CacheEncoder(CacheMap(cut, layout.holdings(client)), read)
    encoder = Encoder(layout.striping, plan_delivery(layout, demand))
    columns = [
        [*cache.records(stripe, range(scheme.files)), *encoder.encode(stripe, read)]
        for stripe in range(symbols)
    ]
    rows = np.vstack([np.array(columns, np.uint8).T, np.zeros(symbols, np.uint8)])
    reduced = galois_field(8)(rows).row_reduce() != 0
    known = {int(row.argmax()) for row in reduced if row.sum() == 1}
    file, missing = demand[client - 1], []
    for piece in range(cut.tail):
        start, length = cut.span(file, piece)
        if not known.issuperset(range(file * size + start, file * size + start + length)):
            missing.append(piece)
    return tuple(missing)


def compare(seeds):
    """Say how many clients were short, and how many were not."""
    algebra, outcomes = Algebra(8), []
    for seed in seeds:
        random = Random(seed)
        scheme = drawn_scheme(random)
        scheme = replace(scheme, signals=[s for s in scheme.signals if random.random() < 0.8])
        demand = [random.randrange(scheme.files) for _ in range(scheme.clients)]
        layout = Layout.exact(scheme)
        cut = layout.group_of(1).cut
        edges = [cut.span(0, piece)[0] for piece in range(cut.tail + 1)]
        overheard = Overheard(plan_delivery(layout, demand).transmissions, edges)
        for client, file in enumerate(demand, 1):
            expected = unspanned(scheme, demand, client)
            found = find_shortfall(algebra, overheard, layout.holdings(client), file)
            assert found == Shortfall(expected), f"seed {seed}, client {client}"
            outcomes.append(bool(expected))
    return outcomes.count(True), outcomes.count(False)


def test_the_same_pieces_are_missing():
    assert min(compare(range(40))) >= 20


@pytest.mark.slow
def test_the_same_pieces_are_missing_in_many_more_schemes():
    assert min(compare(range(40, 300))) >= 130
