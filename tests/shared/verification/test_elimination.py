"""The staged elimination, against one whole matrix taken from the real encoders."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from codedcast.coding.in_memory import broadcast_of, fill_caches
from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_round, plan_step
from codedcast.verification.algebra import Algebra
from codedcast.verification.elimination import Shortfall, find_shortfall
from codedcast.verification.relations import Overheard
from codedcast.verification.substitution import Substitution
from tests.shared.coding.oracle import galois_field
from tests.shared.scheme.samples import drawn_scheme


def unspanned(scheme, demand, client):
    """What the library that is the i-th unit vector encodes to is column i."""
    layout = Layout.exact(scheme)
    size, cut = layout.striping.sizes[0], layout.group_of(client).cut
    symbols, round_ = size * scheme.files, plan_round(layout, [(file,) for file in demand])
    columns = []
    for unit in np.eye(symbols, dtype=np.uint8).reshape(symbols, scheme.files, size):
        files = list(map(bytes, unit))
        cache = fill_caches(layout, files)[client - 1]
        columns.append([*cache.data, *broadcast_of(layout, round_, files)])
    rows = np.vstack([np.array(columns, np.uint8).T, np.zeros(symbols, np.uint8)])
    reduced = galois_field(8)(rows).row_reduce() != 0
    known = {int(row.argmax()) for row in reduced if row.sum() == 1}
    file, missing = demand[client - 1], []
    for piece in range(cut.scrap):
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
        edges = [cut.span(0, piece)[0] for piece in range(cut.scrap + 1)]
        sent, asked = plan_step(layout, demand).transmissions, dict(enumerate(demand, 1))
        overheard, holdings = Overheard(sent, edges), {k: layout.holdings(k) for k in asked}
        unsettled = Substitution(algebra, edges, holdings).unsettled(asked, sent)
        for client, file in enumerate(demand, 1):
            expected = unspanned(scheme, demand, client)
            found = find_shortfall(algebra, overheard, layout.holdings(client), file)
            assert found == Shortfall(expected), f"seed {seed}, client {client}"
            assert client in unsettled or not expected, f"seed {seed}, client {client}"
            outcomes.append(bool(expected))
    return outcomes.count(True), outcomes.count(False)


def test_the_same_pieces_are_missing():
    assert min(compare(range(40))) >= 20


@pytest.mark.slow
def test_the_same_pieces_are_missing_in_many_more_schemes():
    assert min(compare(range(40, 300))) >= 130
