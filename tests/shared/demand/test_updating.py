from fractions import Fraction
from functools import cache
from random import Random

import pytest

from codedcast.demand.allocating import allocate
from codedcast.demand.popular import budgets, popular_heads
from codedcast.demand.updating import update_allocation
from codedcast.scheme.check import check_scheme
from tests.shared.demand.libraries import SHARES, assert_fits, blobs, library

SEATS = (1, 2, 3, 4)
# Only a body, a body with heads, and only heads.
KINDS = {"body": (0.2, 0.05, 4), "both": (0.3, 0.6, 4), "heads": (1.5, 2, 1)}


@cache
def start(kind):
    spread, exponent, per_round = KINDS[kind]
    sizes, weights = library(80, spread, exponent)
    files = tuple(zip(range(80), sizes, weights, strict=True))
    return files, allocate(SHARES, sizes, weights, per_round)


def update(old, before, after, seats=SEATS, shares=SHARES):
    """A file is its content's number, its size and its weight. Returns the bytes to send too."""
    place = {content: index for index, (content, _, _) in enumerate(before)}
    contents, sizes, weights = zip(*after, strict=True)
    new = update_allocation(old, seats, [place.get(c) for c in contents], shares, sizes, weights)
    assert_fits(new, shares, sizes)
    check_scheme(new.scheme)
    sent = []
    for client, seat in enumerate(seats, 1):
        held = stored(old, before, seat) if seat else {}
        sent.append(
            sum(length for key, length in stored(new, after, client).items() if key not in held)
        )
    return new, sent


def stored(allocation, files, client):
    contents, sizes, _ = zip(*files, strict=True)
    return blobs(allocation, sizes, client, contents)


def test_the_three_starts_differ():
    body, both, heads = (start(kind)[1] for kind in KINDS)
    assert (body.body, body.heads) == (None, ())
    assert both.body != frozenset() and any(both.heads)
    assert heads.body == frozenset()


@pytest.mark.parametrize("kind", KINDS)
def test_a_rename_or_new_weights_move_nothing(kind):
    files, old = start(kind)
    assert update(old, files, files)[0] == old
    after = [(content, size, 1 / weight) for content, size, weight in reversed(files)]
    new, sent = update(old, files, after)
    assert sent == [0] * 4
    assert all(stored(new, after, k).keys() == stored(old, files, k).keys() for k in SEATS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_removal_sends_nothing(kind):
    files, old = start(kind)
    for gone in range(0, 80, 9):
        assert update(old, files, files[:gone] + files[gone + 1 :])[1] == [0] * 4


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("weight", [1e-9, 0.2, 5])
def test_an_added_file_costs_only_what_is_held_of_it(kind, weight):
    files, old = start(kind)
    new, sent = update(old, files, (*files, (80, 30_000, weight)))
    for client, length in enumerate(sent, 1):
        share = 1 if 80 in new.head(client) else new.scheme.cache_use[client - 1] * new.in_body(80)
        assert length <= share * 30_000
    assert sum(sent) > 0 or weight < 5
    if weight < 1e-6:
        assert all(length <= share * 30_000 for length, share in zip(sent, SHARES, strict=True))


def test_room_is_made_by_dropping_the_least_wanted():
    shares, files = [Fraction(1, 2)], [(n, 10, 10.0 - n) for n in range(6)]
    old = allocate(shares, [10] * 6, [w for _, _, w in files], scheme="popular")
    new, sent = update(old, files, [*files, (6, 10, 9.5)], (1,), shares)
    assert (old.heads, new.heads, sent) == (({0, 1, 2},), ({0, 1, 6},), [10])
    # A file that can never fit evicts nothing.
    new, sent = update(old, files, [*files, (6, 100, 99)], (1,), shares)
    assert (new.heads, sent) == (old.heads, [0])


@pytest.mark.parametrize("kind", KINDS)
def test_a_newcomer_and_a_leaver_touch_no_other_cache(kind):
    files, old = start(kind)
    shares = (SHARES[3], Fraction(1, 4), *SHARES[:2])
    new, sent = update(old, files, files, (4, None, 1, 2), shares)
    assert (sent[0], *sent[2:]) == (0, 0, 0)
    sizes, weights = [size for _, size, _ in files], [weight for _, _, weight in files]
    assert sent[1] > 0.9 * budgets(shares, sizes)[1]
    assert stored(new, files, 1).keys() == stored(old, files, 4).keys()
    if kind == "heads":
        assert new.head(2) == popular_heads(shares, sizes, weights)[1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_run_of_changes_overfills_a_cache_or_sends_other_files(kind):
    (files, allocation), random = start(kind), Random(1)
    for content in range(100, 120):
        after, size = list(files), random.choice([0, 9, 20_000, 400_000])
        at, change = random.randrange(len(files)), random.choice(["add", "edit", "remove"])
        if change == "add":
            after.insert(at, (content, size, random.random() ** 4))
        elif change == "edit":
            after[at] = (files[at][0], size, files[at][2])
        else:
            del after[at]
        allocation, sent = update(allocation, files, after)
        assert max(sent) <= size * (change != "remove")
        files = after


def test_parities_are_kept_only_with_their_files_and_clients():
    shares, sizes = SHARES[:3], [1000] * 4
    old = allocate(shares, sizes)
    assert old.scheme.has_holes
    assert update_allocation(old, (1, 2, 3), (3, 2, 1, 0), shares, sizes, None) == old
    assert update_allocation(old, (1, 2), range(4), shares[:2], sizes, None) is None
    assert update_allocation(old, (1, 2, 3), range(3), shares, sizes[:3], None) is None
