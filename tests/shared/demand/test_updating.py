from dataclasses import replace
from fractions import Fraction
from functools import cache
from random import Random

import pytest

from codedcast.demand.allocating import allocate
from codedcast.demand.popular import budgets, popular_heads, ranking
from codedcast.demand.scattering import fitted
from codedcast.demand.updating import carried_over, for_other_clients, update_allocation
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.check import check_scheme
from codedcast.scheme.system import System
from tests.shared.demand.libraries import SHARES, assert_fits, blobs, keys_of, library

SEATS = (1, 2, 3, 4)
# Only a body, a body with heads as earlier versions placed it, only heads, and scattered blocks.
KINDS = {"body": (0.2, 0.05), "both": (0.3, 0.6), "heads": (1.5, 2), "scatter": (0.3, 0.6)}


@cache
def start(kind):
    sizes, weights = library(80, *KINDS[kind])
    files = tuple(zip(range(80), sizes, weights, strict=True))
    if kind != "both":
        name = {"body": "uncoded", "heads": "popular"}.get(kind, kind)
        return files, allocate(SHARES, sizes, weights, 4, name, keys=keys_of(sizes))
    body = ranking(weights, sizes)[:50]
    scheme = plan_scheme(System.for_library(SHARES, [sizes[f] for f in body]), "uncoded")
    bare = Allocation(scheme, frozenset(body))
    return files, update_allocation(bare, SEATS, range(80), SHARES, sizes, weights)


def update(old, before, after, seats=SEATS, shares=SHARES):
    """A file is its content's number, its size and its weight. Returns the bytes to send too."""
    place = {content: index for index, (content, _, _) in enumerate(before)}
    contents, sizes, weights = zip(*after, strict=True)
    origins = [place.get(content) for content in contents]
    if old.scatter:
        columns = [seat - 1 if seat else 9 for seat in seats]
        carried = carried_over(old.scatter, columns, origins, weights, frozen=True)
        rooms, keys = budgets(shares, sizes), keys_of(sizes, contents)
        new = Allocation.scattered(fitted(carried, rooms, sizes, keys, keep=True))
    else:
        same = list(seats) == list(range(1, old.scheme.clients + 1))
        seated = old if same else replace(old, scheme=for_other_clients(old.scheme, seats))
        new = update_allocation(seated, seats, origins, shares, sizes, weights)
    assert_fits(new, shares, sizes, contents)
    check_scheme(new.scheme)
    sent = []
    for client, seat in enumerate(seats, 1):
        held, planned = stored(old, before, seat) if seat else {}, stored(new, after, client)
        sent.append(sum(max(0, length - held.get(key, 0)) for key, length in planned.items()))
    return new, sent


def stored(allocation, files, client):
    contents, sizes, _ = zip(*files, strict=True)
    return blobs(allocation, sizes, client, contents)


def test_the_starts_differ():
    body, both, heads, scattered = (start(kind)[1] for kind in KINDS)
    assert (body.body, body.heads) == (None, ())
    assert both.body != frozenset() and any(both.heads)
    assert heads.body == frozenset() and scattered.scatter


@pytest.mark.parametrize("kind", KINDS)
def test_a_rename_or_new_weights_move_nothing(kind):
    files, old = start(kind)
    assert update(old, files, files)[0] == old
    after = [(content, size, 1 / weight) for content, size, weight in reversed(files)]
    new, sent = update(old, files, after)
    assert sent == [0] * 4
    assert all(stored(new, after, k).keys() == stored(old, files, k).keys() for k in SEATS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_removal_sends_nothing_until_it_has_freed_a_fiftieth_of_a_cache(kind):
    files, old = start(kind)
    rooms = budgets(SHARES, [size for _, size, _ in files])
    for gone in range(0, 80, 9):
        after = files[:gone] + files[gone + 1 :]
        shares = [Fraction(room, sum(size for _, size, _ in after)) for room in rooms]
        for client, length in enumerate(update(old, files, after, shares=shares)[1], 1):
            free = rooms[client - 1] - sum(stored(old, files, client).values()) + files[gone][1]
            assert length <= free * (free > rooms[client - 1] / 50)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("weight", [0.01, 5])
def test_a_large_file_that_passes_leaves_the_caches_full(kind, weight):
    files, old = start(kind)
    total = sum(size for _, size, _ in files)
    rooms, visit = budgets(SHARES, [total]), (*files, (80, total // 4, weight))
    shares = [Fraction(room, total + total // 4) for room in rooms]
    new, _ = update(update(old, files, visit, shares=shares)[0], visit, files)
    for client, room in enumerate(rooms, 1):
        assert sum(stored(new, files, client).values()) > 0.9 * room
    assert not old.scatter or new == old


def test_a_fresh_plan_for_a_new_weight_costs_only_the_difference():
    files, old = start("scatter")
    _, sizes, weights = zip(*files, strict=True)
    rising = weights.index(min(weights))
    later = [7 * weight * (9 if file == rising else 1) for file, weight in enumerate(weights)]
    earlier = carried_over(old.scatter, range(4), range(80), later, frozen=False)
    new = allocate(SHARES, sizes, later, 4, "scatter", keys=keys_of(sizes), earlier=earlier)
    for client in SEATS:
        held, planned = stored(old, files, client), stored(new, files, client)
        grown = [key for key, length in planned.items() if length > held.get(key, 0)]
        assert [key[:8] for key in grown] == [keys_of(sizes)[rising][:8]]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("weight", [1e-9, 0.2, 5])
def test_an_added_file_costs_only_what_is_held_of_it(kind, weight):
    files, old = start(kind)
    total = sum(size for _, size, _ in files)
    shares = [Fraction(room, total + 30_000) for room in budgets(SHARES, [total])]
    new, sent = update(old, files, (*files, (80, 30_000, weight)), shares=shares)
    for client, length in enumerate(sent, 1):
        share = 1 if 80 in new.head(client) else new.scheme.cache_use[client - 1] * new.in_body(80)
        # A larger file that makes way for it leaves room, which is filled again.
        dropped = [files[file][1] for file in old.head(client) if file not in new.head(client)]
        assert length <= (1 if new.scatter else share) * 30_000 + sum(dropped)
    assert sum(sent) > 0 or weight < 5
    if weight < 1e-6:
        assert all(length <= share * 30_000 for length, share in zip(sent, SHARES, strict=True))


def test_room_is_made_by_dropping_the_least_wanted():
    shares, files = [Fraction(1, 2)], [(n, 10, 10.0 - n) for n in range(6)]
    old = allocate(shares, [10] * 6, [w for _, _, w in files], scheme="popular")
    new, sent = update(old, files, [*files, (6, 10, 9.5)], (1,), shares)
    assert (old.heads, new.heads, sent) == (({0, 1, 2},), ({0, 1, 6},), [10])
    # A file that can never fit evicts nothing.
    new, sent = update(old, files, [*files, (6, 100, 99)], (1,), [Fraction(30, 160)])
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
def test_no_run_of_changes_overfills_a_cache_or_sends_it_again(kind):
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
        held = [sum(stored(allocation, files, client).values()) for client in SEATS]
        allocation, sent = update(allocation, files, after)
        # Beyond the file itself, only room that is free, or that it frees, is filled.
        rooms = budgets(SHARES, [size for _, size, _ in after])
        for length, room, had in zip(sent, rooms, held, strict=True):
            assert length <= max(0, room - had) + files[at][1] + 2 * size + 40_000
        files = after


def test_parities_are_kept_only_with_their_files():
    shares, sizes = SHARES[:3], [1000] * 4
    old = allocate(shares, sizes)
    assert old.scheme.has_holes
    assert update_allocation(old, (1, 2, 3), (3, 2, 1, 0), shares, sizes, None) == old
    assert update_allocation(old, (1, 2, 3), range(3), shares, sizes[:3], None) is None
