"""From the files that the clients ask for to a round's steps, each of a bounded size.

A file in its asker's head costs nothing. The body's files go by the scheme, except those that so
many lack that sending them whole is shorter. All others go whole, once.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate

from msgspec.structs import replace

from codedcast.coding.coded import RowSending, SignalSending
from codedcast.coding.layout import Layout
from codedcast.coding.listing import Guide, Listing, Source
from codedcast.coding.plain import NoSending, PlainSending, WholeSending
from codedcast.coding.step import Sending, Step, time_of
from codedcast.coding.striping import Bundle, Stripe, Striping
from codedcast.scheme.base import Demand
from codedcast.scheme.linear import LinearScheme

# A body file goes whole if more askers lack it than this. Each value is tried.
_CROWDS = (5, 3, 2, 1, 0)
# Small files are bundled beyond a stripe's length, as every further step adds padding.
_LONGEST_BUNDLE = 8 << 20
_BUNDLES_OF_A_STEP = 96 << 20
# Each piece of each stripe is a step of the kernel.
_PIECES_OF_A_STEP = 400_000
_FEWEST_STRIPES, _MOST_STRIPES = 8, 1_000

# A stripe, and how many of its shape it leads.
Run = tuple[Stripe, int]
# The runs that each client is to get.
Runs = Mapping[int, list[Run]]
# A run, after the length of its stripes.
_Entry = tuple[int, Stripe, int]


@dataclass(frozen=True)
class Round:
    steps: tuple[Step, ...]

    @cached_property
    def length(self) -> int:
        return sum(step.length * step.repeats for step in self.steps)

    def time(self, striping: Striping, rates: Sequence[Fraction]) -> Fraction:
        """On unequal links, its bytes over their rates."""
        times = (time_of(striping, d.sendings, rates) * d.repeats for d in self.steps)
        return sum(times, Fraction(0))

    @cached_property
    def stuck(self) -> frozenset[int]:
        return frozenset(client for step in self.steps for client in step.stuck)


def plan_round(
    layout: Layout,
    requested: Sequence[Iterable[int]],
    avoid: Container[int] = (),
    unplaced: Container[int] = (),
    only: Mapping[int, Sequence[range]] = {},
) -> Round:
    """`requested` has each client's files. No cache is relied on for those that are `unplaced`.

    Clients beyond the scheme's may ask for unplaced files. Files in `avoid` never stand in for a
    repeated demand. Of some files, `only` these stripes are needed.
    """
    allocation, striping = layout.allocation, layout.striping
    lacking: dict[int, list[int]] = defaultdict(list)
    kept: dict[int, list[int]] = defaultdict(list)
    for client, files in enumerate(requested, 1):
        for file in sorted(set(files), key=lambda file: (-striping.sizes[file], file)):
            if striping.sizes[file]:
                held = file not in unplaced and file in allocation.head(client)
                (kept if held else lacking)[client].append(file)
    askers = Counter(file for files in lacking.values() for file in files)
    body = frozenset(file for file in askers if allocation.in_body(file) and file not in unplaced)
    choices = [body]
    # One file each under a scheme alone is the papers' case, and goes as they have it.
    if allocation.body is not None or allocation.heads or askers.total() > len(lacking):
        choices += [frozenset(file for file in body if askers[file] <= n) for n in _CROWDS]
    choices += [choice.difference(only) for choice in choices]

    def runs(
        files: Mapping[int, list[int]], chosen: Callable[[int], bool], whole: bool = True
    ) -> Runs:
        def of(file: int) -> list[Run]:
            parts = [None] if whole or file not in only else only[file]
            return [run for stripes in parts for run in striping.runs(file, stripes)]

        return {k: [run for f in own if chosen(f) for run in of(f)] for k, own in files.items()}

    def sent(coded: frozenset[int]) -> Round:
        steps = _scheme_steps(layout, runs(lacking, coded.__contains__))
        by_scheme = (Step(_shortest_sendings(layout, wanted, avoid), n) for wanted, n in steps)
        plain = runs(lacking, lambda f: f not in coded, whole=False)
        return Round((*by_scheme, *_whole(striping, plain)))

    def cost(round_: Round) -> Fraction | int:
        rates = layout.scheme.rates
        return round_.time(striping, rates) if rates else round_.length

    best, *others = map(sent, dict.fromkeys(choices))
    best = min(best, *others, key=cost) if others else best
    return Round((*best.steps, *_kept(striping, runs(kept, lambda _: True))))


def plan_step(layout: Layout, demand: Demand) -> Step:
    """What the scheme sends for the first stripes of these files. Only its body's files count."""
    asked = {k: file for k, file in enumerate(demand, 1) if file in layout.striping.rank}
    wanted = {k: (Stripe(file, 0),) for k, file in asked.items() if file is not None}
    return Step(_shortest_sendings(layout, wanted, ()))


def _shortest_sendings(
    layout: Layout, wanted: Mapping[int, Bundle], avoid: Container[int]
) -> tuple[Sending, ...]:
    """Files in `avoid` never stand in for a repeated demand. A faulty scheme is never replaced."""
    scheme, sendings = layout.scheme, list[Sending]()
    for group in layout.groups.values():
        if own := {client: wanted[client] for client in group.clients if client in wanted}:
            coded: Sending
            if isinstance(scheme, LinearScheme):
                coded = RowSending(layout, scheme, own)
            else:
                coded = SignalSending(layout, scheme, group, own, avoid)
            plain = PlainSending(layout, own)
            if scheme.groups[group.clients[0] - 1] in scheme.plain_groups:
                better = _is_better(layout, [coded], [plain]) and not coded.stuck
                sendings.append(coded if better else plain)
            else:
                better = _is_better(layout, [plain], [coded]) and not coded.stuck
                sendings.append(plain if better else coded)
    repeats = len(set(wanted.values())) < len(wanted)
    if len(sendings) > 1 and repeats and not any(sending.stuck for sending in sendings):
        plain = PlainSending(layout, wanted)
        if _is_better(layout, [plain], sendings):
            return (plain,)
    return tuple(sendings)


def _is_better(layout: Layout, other: Sequence[Sending], usual: Sequence[Sending]) -> bool:
    """On unequal links it must be quicker, and no longer, so that time and load both hold."""
    saved = sum(sending.length for sending in usual) - sum(sending.length for sending in other)
    if (rates := layout.scheme.rates) is None:
        return saved > 0
    striping = layout.striping
    return saved >= 0 and time_of(striping, other, rates) < time_of(striping, usual, rates)


def guide_to(
    round_: Round,
    client: int,
    striping: Striping,
    files: Sequence[int],
    source: Callable[[int, bool], Source],
) -> tuple[Guide, list[int]]:
    """A client's part in a round, and the file of each source. Its own `files` are the first."""
    places = {file: i for i, file in enumerate(files)}

    def place(file: int) -> int:
        return places.setdefault(file, len(places))

    listings: list[Listing] = []
    firsts = accumulate((step.repeats for step in round_.steps), initial=0)
    for step, first in zip(round_.steps, firsts, strict=False):
        if (own := step.listing(client)) is not None:
            listing = replace(
                own,
                step=first,
                repeats=step.repeats,
                length=step.length,
                bundles={n: [(place(f), s) for f, s in b] for n, b in own.bundles.items()},
                whole=[(place(file), stripe, offset) for file, stripe, offset in own.whole],
                kept=[(place(file), stripe) for file, stripe in own.kept],
            )
            listings.append(listing)
    sources = [source(file, i < len(files)) for file, i in places.items()]
    fields = (striping.common, striping.stripe_bytes, striping.field_bits)
    return Guide(sources, listings, *fields), list(places)


def plan_whole(striping: Striping, askers: Iterable[tuple[Stripe, Iterable[int]]]) -> Round:
    """These stripes as they are and in this order, each for its clients."""
    steps: list[dict[int, list[Stripe]]] = []
    room = 0
    for stripe, clients in askers:
        if (length := striping.extent(*stripe)[1]) > room or not steps:
            steps.append(defaultdict(list))
            room = striping.stripe_bytes
        room -= length
        for client in clients:
            steps[-1][client].append(stripe)
    return Round(tuple(_whole_step(striping, step, 1) for step in steps))


def _scheme_steps(layout: Layout, runs: Runs) -> Iterator[tuple[dict[int, Bundle], int]]:
    """Tied files go one to a client at a time, and stripe beside stripe."""
    striping, clients = layout.striping, layout.scheme.clients
    runs = {client: own for client, own in runs.items() if client <= clients}
    if striping.common:
        return _steps(striping, runs, 0, 1)
    pieces = sum(len(layout.group_of(client).pieces) for client in runs) or 1
    most = min(max(_PIECES_OF_A_STEP // pieces, _FEWEST_STRIPES), _MOST_STRIPES)
    return _steps(striping, runs, min(_LONGEST_BUNDLE, _BUNDLES_OF_A_STEP // clients), most)


def _whole(striping: Striping, runs: Runs) -> Iterator[Step]:
    askers: dict[Run, list[int]] = defaultdict(list)
    for client, own in runs.items():
        for run in own:
            askers[run].append(client)
    for (first, count), clients in askers.items():
        if count > 1:
            yield _whole_step(striping, {client: [first] for client in clients}, count)
    single = ((first, clients) for (first, count), clients in askers.items() if count == 1)
    yield from plan_whole(striping, single).steps


def _whole_step(striping: Striping, wanted: Mapping[int, list[Stripe]], repeats: int) -> Step:
    bundles = {client: tuple(stripes) for client, stripes in wanted.items()}
    return Step((WholeSending(striping, bundles),), repeats)


def _kept(striping: Striping, runs: Runs) -> Iterator[Step]:
    for wanted, repeats in _steps(striping, runs, 0, _MOST_STRIPES):
        yield Step((NoSending(wanted),), repeats)


def _steps(
    striping: Striping, runs: Runs, room: int, most: int
) -> Iterator[tuple[dict[int, Bundle], int]]:
    """A bundle of up to `most` stripes for each client, and how often that step repeats.

    Bundles should be equally long, as the shorter are padded. So full stripes go first, beside
    bundles of their length, and then the short ones fill `room`, longest first.
    """
    full = striping.stripe_bytes
    queues = {
        client: [(striping.extent(*first)[1], first, count) for first, count in own]
        for client, own in runs.items()
    }
    if most > 1:
        for queue in queues.values():
            queue.sort(key=_order)
    while queues := {client: queue for client, queue in queues.items() if queue}:
        long = any(queue[0][0] >= full or queue[0][2] > 1 for queue in queues.values())
        limit = full if long else max(room, full)
        taken = {client: _first_fit(queue, limit, most) for client, queue in queues.items()}
        repeats = min(queues[client][i][2] for client, places in taken.items() for i in places)
        yield {k: tuple(queues[k][i][1] for i in places) for k, places in taken.items()}, repeats
        for client, places in taken.items():
            queue = queues[client]
            for i in reversed(places):
                length, (file, stripe), count = queue[i]
                rest = (length, Stripe(file, stripe + repeats), count - repeats)
                queue[i : i + 1] = [rest] if count > repeats else []


def _order(entry: _Entry) -> tuple[bool, int]:
    length, _, count = entry
    return count == 1, -length


def _first_fit(queue: list[_Entry], room: int, most: int) -> list[int]:
    """The places of the first stripe and of those that fit beside it. A run goes alone."""
    places, room = [0], room - queue[0][0]
    while queue[0][2] == 1 and len(places) < most:
        place = bisect_left(queue, (True, -room), places[-1] + 1, key=_order)
        if place == len(queue):
            break
        places.append(place)
        room -= queue[place][0]
    return places
