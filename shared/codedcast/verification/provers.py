"""The proof for one demand, for each kind of scheme."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from codedcast.coding.layout import Group, Layout
from codedcast.coding.rounds import plan_step
from codedcast.coding.step import Paced, Step, Transmission, pace
from codedcast.errors import SchemeError
from codedcast.scheme.base import Rate
from codedcast.scheme.linear import LinearScheme, row_space
from codedcast.scheme.linear_rows import DeliveryTable, Row, demand_letters, term_text
from codedcast.scheme.model import Scheme
from codedcast.verification.algebra import Algebra
from codedcast.verification.demands import Demand
from codedcast.verification.elimination import Shortfall, find_shortfall
from codedcast.verification.relations import Overheard
from codedcast.verification.substitution import Substitution
from codedcast.verification.verdict import Failure, demand_text, fraction_text


class Finding(NamedTuple):
    """If `general`, the same holds for every demand of the same pattern."""

    failures: list[Failure]
    load: Fraction
    general: bool


class PieceProver:
    """For a scheme of pieces and signals, on the delivery that the server would send.

    Renaming the files renames the delivery, and leaves a plain holding as it is. Parities do
    change, since each file has weights of its own. But they are an MDS code: any h files fill h
    holes. So a proof that asks no more of them than that holds under every renaming, and one that
    puts their weights in a matrix with signals holds only for its own demand.
    """

    treats_files_alike = True

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._layout = Layout.exact(scheme)
        self._holdings = {k: self._layout.holdings(k) for k in range(1, scheme.clients + 1)}
        self._algebra = Algebra(self._layout.striping.field_bits)
        self._edges = {
            group: [group.cut.span(0, piece)[0] for piece in range(group.cut.scrap + 1)]
            for group in self._layout.groups.values()
        }
        self._substitutions = {
            group: Substitution(self._algebra, edges, {k: self._holdings[k] for k in group.clients})
            for group, edges in self._edges.items()
        }
        self._stuck: str | None = None
        self.worst_time: Fraction | None = None
        pieces = Counter(piece.group for piece in scheme.pieces)
        of_clients = sum(pieces[group] for group in scheme.groups)
        # To plan its delivery and take it apart, before any elimination.
        self.effort_of_a_demand = 500 + 70 * scheme.lane_pieces + 10 * of_clients

    @property
    def further_effort(self) -> int:
        return self._algebra.effort

    def check(self, demand: Demand) -> Finding:
        step, numbers = plan_step(self._layout, demand), _from_1(demand)
        self._algebra.relied_on_weights = False
        rates, whole = self._scheme.rates, self._layout.striping.sizes[0]
        parts = pace(self._layout.striping, step, rates) if rates else []
        failures = [
            self._missing(client, numbers, group, shortfall)
            for group in self._layout.groups.values()
            for listeners, heard in self._hearing(demand, step, parts)
            for client, shortfall in self._shortfalls(group, listeners, heard).items()
        ]
        if step.stuck and not self._stuck:
            self._stuck = f"it leaves client {step.stuck[0]} short in {in_demand(numbers)}"
        sent = sum(transmission.length for transmission in step.transmissions)
        time = sum((part.length / part.rate for part in parts), Fraction(0)) / whole
        if (most := self._scheme.delivery_time) is not None:
            self.worst_time = max(time, self.worst_time or time)
            if time > most and not failures:
                message = (
                    f"the broadcast for {in_demand(numbers)} takes {fraction_text(time)}, "
                    f"but the scheme's delivery time is {fraction_text(most)}"
                )
                failures.append(Failure("load", message, demand=numbers))
        return Finding(failures, Fraction(sent, whole), not self._algebra.relied_on_weights)

    def _hearing(
        self, demand: Demand, step: Step, parts: Sequence[Paced]
    ) -> Iterator[tuple[Demand, Sequence[Transmission]]]:
        """For each rate, the demand of the clients that have it, and all that they hear."""
        scheme = self._scheme
        if scheme.rates is None:
            yield demand, step.transmissions
            return
        sent = [cut for whole in step.transmissions for cut in _cut_by_rate(whole, parts)]
        if step.stuck:
            # The decoder's reasoning set those rates, and rank may prove more than it can.
            sent = [(t, r if t.signal is None else scheme.signal_rates[t.signal]) for t, r in sent]
        for own in sorted(set(scheme.rates)):
            asks = zip(demand, scheme.rates, strict=True)
            listeners = tuple(file if rate == own else None for file, rate in asks)
            yield listeners, [transmission for transmission, rate in sent if rate <= own]

    def decoder_obstacle(self) -> str | None:
        """Asked only after the proof, which does not depend on the answer."""
        try:
            self._scheme.check_decodes()
        except SchemeError as error:
            return str(error)
        return self._stuck

    def _shortfalls(
        self, group: Group, demand: Demand, transmissions: Sequence[Transmission]
    ) -> dict[int, Shortfall]:
        asked = {k: file for k in group.clients if (file := demand[k - 1]) is not None}
        if not asked:
            return {}
        edges, signals, files = self._edges[group], set(group.signals), set(asked.values())
        own = [
            sent
            for sent in transmissions
            if sent.signal in signals or (sent.signal is None and sent.lanes[0][0].file in files)
        ]
        if not (asked := self._substitutions[group].unsettled(asked, own)):
            return {}
        # What is meant for other groups is looked at only before a client is said to fail.
        short = self._short_of(asked, Overheard(own, edges))
        if short and len(own) < len(transmissions):
            short = self._short_of({k: asked[k] for k in short}, Overheard(transmissions, edges))
        return short

    def _short_of(self, asked: Mapping[int, int], overheard: Overheard) -> dict[int, Shortfall]:
        found = {
            client: find_shortfall(self._algebra, overheard, self._holdings[client], file)
            for client, file in asked.items()
        }
        return {client: shortfall for client, shortfall in found.items() if shortfall.pieces}

    def _missing(self, client: int, numbers: Demand, group: Group, shortfall: Shortfall) -> Failure:
        names = tuple(self._scheme.pieces[group.pieces[piece]].name for piece in shortfall.pieces)
        what = _listed("piece", [repr(name[:80]) for name in names], numbers[client - 1])
        if shortfall.certain:
            message = f"client {client} cannot get {what} in {in_demand(numbers)}"
            message += self._advice(client, numbers, names[0])
            return Failure("piece", message, client, numbers, names)
        message = (
            f"client {client} was not shown to get {what} in {in_demand(numbers)}: "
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


class RowProver:
    """For a linear scheme, with one matrix for each client.

    It treats files alike if its delivery is patterns that name no file, and every renaming of the
    files keeps each cache's row space. One exchange and one rotation generate all renamings.
    """

    further_effort = 0
    worst_time = None

    def __init__(self, scheme: LinearScheme) -> None:
        self._scheme = scheme
        files, delivery = range(scheme.files), scheme.delivery
        self.treats_files_alike = (
            isinstance(delivery, DeliveryTable)
            and delivery.treats_files_alike
            and all(
                self._is_kept(rows, renamed)
                for renamed in ([*files[1:], 0], [*reversed(files[:2]), *files[2:]])
                for rows in scheme.placement
            )
        )
        packets = len(scheme.pieces)
        terms = sum(len(row) for rows in scheme.placement for row in rows)
        self.effort_of_a_demand = 100 + terms * (4 + packets // 8) + 30 * packets * scheme.clients

    def _is_kept(self, rows: Sequence[Row], renamed: Sequence[int]) -> bool:
        files, bits = self._scheme.files, self._scheme.field_bits
        moved = [tuple((renamed[file], packet, w) for file, packet, w in row) for row in rows]
        return row_space([*rows, *moved], files, bits).rank == row_space(rows, files, bits).rank

    def check(self, demand: Demand) -> Finding:
        scheme, numbers, failures = self._scheme, _from_1(demand), []
        for client, file in enumerate(demand, 1):
            if file is not None and (missing := scheme.missing(client, demand)):
                names = tuple(term_text(file, scheme.pieces[packet].name) for packet in missing)
                message = (
                    f"client {client} cannot get {_listed('packet', names, file + 1)} "
                    f"in {in_demand(numbers)} ({demand_letters(demand)})"
                )
                failures.append(Failure("piece", message, client, numbers, names))
        return Finding(failures, scheme.length(scheme.delivery_rows(demand)), True)

    def decoder_obstacle(self) -> None:
        """Its decoder eliminates as the proof does."""


def _cut_by_rate(sent: Transmission, parts: Sequence[Paced]) -> Iterator[tuple[Transmission, Rate]]:
    """Plain bytes may change their rate on the way. A signal is heard whole or not at all."""
    end = sent.offset + sent.length
    inside = [p for p in parts if p.offset < end and sent.offset < p.offset + p.length]
    if sent.signal is not None or len(inside) == 1:
        yield sent, max(part.rate for part in inside)
        return
    ((span,),) = sent.lanes
    for part in inside:
        low, high = max(sent.offset, part.offset), min(end, part.offset + part.length)
        cut = span._replace(start=span.start + low - sent.offset, length=high - low)
        yield Transmission(low, high - low, ((cut,),)), part.rate


def in_demand(numbers: Demand) -> str:
    return f"demand {demand_text(numbers)}"


def _from_1(demand: Demand) -> Demand:
    return tuple(None if file is None else file + 1 for file in demand)


def _listed(what: str, names: Sequence[str], file: int | None) -> str:
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return f"{what}{'s' * (len(names) > 1)} {', '.join(names[:5])}{more} of file {file}"
