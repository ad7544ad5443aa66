"""Check a scheme's budgets, its load, and that every asker can have its file."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction

from codedcast.coding.delivery import Transmission
from codedcast.coding.layout import Group, Layout
from codedcast.coding.scheduling import plan_delivery
from codedcast.errors import InputError, SchemeError
from codedcast.scheme.check import check_decodes
from codedcast.scheme.model import Scheme
from codedcast.verification.algebra import Algebra
from codedcast.verification.demands import Demand, choose_demands, count_demands
from codedcast.verification.relations import Overheard
from codedcast.verification.span import Shortfall, find_shortfall
from codedcast.verification.verdict import Failure, Verdict, demand_text, fraction_text

MAX_DEMANDS = 1_000_000
_ENOUGH_FAILURES = 10
# Effort is estimated, in about microseconds, and never timed: the same call checks the same
# demands on any machine.
_EFFORT_OF_ALL = 15_000_000
_EFFORT_OF_A_SAMPLE = 8_000_000
_FEWEST_DEMANDS = 4
_LARGEST_SAMPLE = 1000


def verify(
    scheme: Scheme,
    *,
    demands: int | None = None,
    seed: int = 0,
    stated_load: Fraction | None = None,
    progress: Callable[[str], None] | None = None,
) -> Verdict:
    """Prove by rank that each client's cache and the broadcast span the file that it asks for.

    `demands` is the most demands to check; by default it follows from the scheme's size. If the
    system has more, a sample is drawn with `seed`. `stated_load` is a claim to check as well.
    """
    check_demand_budget(demands, "demands")
    possible = count_demands(scheme)
    each = _effort_of_a_demand(scheme)
    bounded = demands is None and possible * each > _EFFORT_OF_ALL
    planned = min(possible, _LARGEST_SAMPLE if bounded else demands or possible)
    prover = _Prover(scheme)
    failures: list[Failure] = []
    checked = 0
    for demand in choose_demands(scheme, planned, seed):
        if progress:
            progress(f"proving: demand {checked + 1:,}" + ("" if bounded else f" of {planned:,}"))
        failures += prover.check(demand)
        checked += 1
        if len(failures) >= _ENOUGH_FAILURES:
            break
        # How large the matrices get shows only on the way.
        effort = checked * each + prover.algebra.effort
        if bounded and checked >= _FEWEST_DEMANDS and effort > _EFFORT_OF_A_SAMPLE:
            break
    obstacle = None if failures else _decoder_obstacle(scheme) or prover.stuck
    false_load = () if failures else _false_load(scheme, stated_load, prover)
    return Verdict(
        failures=(*_overfull(scheme), *failures[:_ENOUGH_FAILURES], *false_load),
        exhaustive=checked == possible,
        demands=checked,
        seed=seed,
        load=scheme.load,
        worst_load=prover.worst_load,
        decoder_obstacle=obstacle,
    )


def check_demand_budget(demands: int | None, what: str) -> None:
    if demands is not None and (type(demands) is not int or not 1 <= demands <= MAX_DEMANDS):
        raise InputError(
            f"{what} is {demands!r}, but it must be a number of demands from 1 to {MAX_DEMANDS:,}"
        )


def _effort_of_a_demand(scheme: Scheme) -> int:
    """To plan its delivery and take it apart, before any elimination."""
    mentions = sum(len(lane.pieces) for signal in scheme.signals for lane in signal.lanes)
    pieces = Counter(piece.group for piece in scheme.pieces)
    cells = sum(pieces[group] for group in scheme.groups)
    return 500 + 70 * mentions + 10 * cells


class _Prover:
    """Checks one demand after another, and remembers the longest broadcast."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._layout = Layout.exact(scheme)
        self._holdings = {k: self._layout.holdings(k) for k in range(1, scheme.clients + 1)}
        self.algebra = Algebra(self._layout.striping.field_bits)
        self.worst_load = Fraction(0)
        self.worst_demand: Demand = ()
        self.stuck: str | None = None

    def check(self, demand: Demand) -> list[Failure]:
        delivery = plan_delivery(self._layout, demand)
        numbers = tuple(None if file is None else file + 1 for file in demand)
        failures = [
            self._missing(client, numbers, group, shortfall)
            for group in self._layout.groups.values()
            for client, shortfall in self._shortfalls(group, demand, delivery.transmissions).items()
        ]
        if delivery.stuck and not self.stuck:
            self.stuck = f"it leaves client {delivery.stuck[0]} short in {_demand(numbers)}"
        sent = sum(transmission.length for transmission in delivery.transmissions)
        load = Fraction(sent, self._layout.striping.sizes[0])
        if load > self.worst_load:
            self.worst_load, self.worst_demand = load, numbers
        if load > self._scheme.load and not failures:
            message = (
                f"the broadcast for {_demand(numbers)} is {fraction_text(load)} files long, "
                f"but the scheme's load is {fraction_text(self._scheme.load)}"
            )
            failures.append(Failure("load", message, demand=numbers))
        return failures

    def _shortfalls(
        self, group: Group, demand: Demand, transmissions: Sequence[Transmission]
    ) -> dict[int, Shortfall]:
        asked = {k: file for k in group.clients if (file := demand[k - 1]) is not None}
        if not asked:
            return {}
        edges = [group.cut.span(0, piece)[0] for piece in range(group.cut.tail + 1)]
        signals, files = set(group.signals), set(asked.values())
        own = [
            sent
            for sent in transmissions
            if sent.signal in signals or (sent.signal is None and sent.lanes[0][0].file in files)
        ]
        # What is meant for other groups is looked at only before a client is said to fail.
        short = self._short_of(asked, Overheard(own, edges))
        if short and len(own) < len(transmissions):
            short = self._short_of({k: asked[k] for k in short}, Overheard(transmissions, edges))
        return short

    def _short_of(self, asked: Mapping[int, int], overheard: Overheard) -> dict[int, Shortfall]:
        found = {
            client: find_shortfall(self.algebra, overheard, self._holdings[client], file)
            for client, file in asked.items()
        }
        return {client: shortfall for client, shortfall in found.items() if shortfall.pieces}

    def _missing(self, client: int, numbers: Demand, group: Group, shortfall: Shortfall) -> Failure:
        names = tuple(self._scheme.pieces[group.pieces[piece]].name for piece in shortfall.pieces)
        listed = ", ".join(repr(name[:80]) for name in names[:5])
        more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
        what = f"piece{'s' * (len(names) > 1)} {listed}{more} of file {numbers[client - 1]}"
        if shortfall.certain:
            message = f"client {client} cannot get {what} in {_demand(numbers)}"
            message += self._advice(client, numbers, names[0])
            return Failure("piece", message, client, numbers, names)
        message = (
            f"client {client} was not shown to get {what} in {_demand(numbers)}: "
            "the lanes overlap at too many offsets to settle it"
        )
        return Failure("unproved", message, client, numbers, names)

    def _advice(self, client: int, numbers: Demand, name: str) -> str:
        """A lane without its mark fills a hole only while its receiver asks for a new file."""
        scheme = self._scheme
        coded = scheme.pieces[scheme.piece_index[name]].holdings.get(client)
        lanes = (lane for s in scheme.signals if len(s.lanes) > 1 for lane in s.lanes)
        asked = (numbers[a.client - 1] for a in lanes if name in a.pieces and not a.revealing)
        if coded and any(file is None or numbers.count(file) > 1 for file in asked):
            return f"; a lane that carries {name[:80]!r} may need the mark revealing"
        return ""


def _overfull(scheme: Scheme) -> Iterator[Failure]:
    for client, (used, share) in enumerate(zip(scheme.cache_use, scheme.caches, strict=True), 1):
        if used > share:
            message = (
                f"client {client}'s cache is overfull: it holds {fraction_text(used)} "
                f"of the library, but its budget is {fraction_text(share)}"
            )
            yield Failure("cache", message, client)


def _false_load(scheme: Scheme, stated: Fraction | None, prover: _Prover) -> Iterator[Failure]:
    """With fewer files than clients the scheme's load is a bound, and a lower claim can be true."""
    if stated is None or prover.worst_load <= stated <= scheme.load:
        return
    claim = f"the stated load is {fraction_text(stated)}, but"
    fix = f'state "{scheme.load}", or no load'
    if stated < prover.worst_load:
        found = f"{_demand(prover.worst_demand)} takes {fraction_text(prover.worst_load)}"
        yield Failure("load", f"{claim} {found}; {fix}", demand=prover.worst_demand)
    else:
        yield Failure("load", f"{claim} no demand takes over {fraction_text(scheme.load)}; {fix}")


def _decoder_obstacle(scheme: Scheme) -> str | None:
    """Asked only after the proof, which does not depend on the answer."""
    try:
        check_decodes(scheme)
    except SchemeError as error:
        return str(error)
    return None


def _demand(numbers: Demand) -> str:
    return f"demand {demand_text(numbers)}"
