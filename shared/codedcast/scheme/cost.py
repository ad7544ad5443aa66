"""The load and the time that no demand exceeds, and how fast each signal can go.

On unequal links a signal goes at one rate, and the clients that are at least that fast hear it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import groupby
from math import comb
from operator import attrgetter
from typing import NamedTuple

from codedcast.errors import InputError
from codedcast.scheme.base import BaseScheme, Rate
from codedcast.scheme.parts import Signal, Track
from codedcast.values.names import counted


class Cost(NamedTuple):
    time: Fraction
    length: int


class Ways(NamedTuple):
    """A group's worst cases: by its signals, and by sending plain what its clients lack."""

    coded: Cost
    plain: Cost


def check_rates(rates: Sequence[Fraction], clients: int) -> None:
    if len(rates) != clients:
        raise InputError(
            f"there are {counted(len(rates), 'rate')} and {counted(clients, 'client')}, "
            "but each client needs one"
        )


def group_costs(scheme: BaseScheme, lengths: Sequence[int], whole: int) -> dict[int, Ways]:
    """If files are `whole` long and pieces `lengths`. Without rates, every link has the rate 1.

    With as many files as clients, a demand for different files reaches them. With fewer, they count
    the savings that every demand is sure to make, and the worst demand may still cost less.
    """
    length_of = dict(zip(scheme.piece_index, lengths, strict=True))
    signals: dict[int, list[Signal]] = defaultdict(list)
    coded: dict[int, Counter[Rate]] = defaultdict(Counter)
    for group, signal, tracks, rate in zip(
        scheme.signal_groups, scheme.signals, scheme.tracks, scheme.signal_rates, strict=True
    ):
        signals[group].append(signal)
        coded[group][rate] += max(_track_length(track, length_of) for track in tracks)
    # At worst the slowest clients are the ones that ask for different files.
    links: Sequence[Rate] = scheme.rates or [1] * scheme.clients
    rates = dict(enumerate(links, 1))
    members: dict[int, list[int]] = defaultdict(list)
    for client in sorted(rates, key=rates.__getitem__):
        members[scheme.groups[client - 1]].append(client)
    plain = dict.fromkeys(rates, 0)
    scraps = dict.fromkeys(members, whole)
    for piece, length in zip(scheme.pieces, lengths, strict=True):
        if piece.group in members:
            scraps[piece.group] -= length
            lacking = [k for k in members[piece.group] if piece.holdings.get(k) != 0]
            for client in lacking[: scheme.files]:
                plain[client] += length
    ways = {}
    for group, clients in members.items():
        if len(clients) > scheme.files:
            coded[group][rates[clients[-1]]] -= _sure_saving(scheme, signals[group], length_of)
        scrap = [(rates[k], scraps[group]) for k in clients[: scheme.files]]
        ways[group] = Ways(
            _cost([*coded[group].items(), *scrap]),
            _cost([*((rates[k], plain[k]) for k in clients), *scrap]),
        )
    return ways


def _cost(sent: Sequence[tuple[Rate, int]]) -> Cost:
    by_rate: Counter[Rate] = Counter()
    for rate, length in sent:
        by_rate[rate] += length
    time = sum((Fraction(length, rate) for rate, length in by_rate.items()), Fraction(0))
    return Cost(time, by_rate.total())


def _track_length(track: Track, length_of: Mapping[str, int]) -> int:
    runs = groupby(track, attrgetter("pieces"))
    return sum(sum(map(length_of.__getitem__, names)) * len([*lanes]) for names, lanes in runs)


def _sure_saving(
    scheme: BaseScheme, signals: Sequence[Signal], length_of: Mapping[str, int]
) -> int:
    """What Yu, Maddah-Ali and Avestimehr's rule saves when clients must repeat demands.

    It applies to a family with one signal for each set of r among k clients, in which a lane
    depends only on the signal's other clients. At most N clients lead, so the signals of at least
    C(k − N, r) sets follow from the rest.
    """
    if any(lane.offset for signal in signals for lane in signal.lanes):
        return 0
    mentions = Counter(name for s in signals for lane in s.lanes for name in lane.pieces)
    saving = 0
    for family in _families(signals):
        sets = {frozenset(lane.client for lane in signal.lanes) for signal in family}
        clients, width = len(frozenset().union(*sets)), len(family[0].lanes)
        if not (
            len(family) == len(sets) == comb(clients, width)
            and all(len(signal.lanes) == width for signal in family)
            and all(len(members) == width for members in sets)
        ):
            continue
        lanes = {
            (frozenset(other.client for other in signal.lanes) - {lane.client}, lane.pieces)
            for signal in family
            for lane in signal.lanes
        }
        names = [name for _, pieces in lanes for name in pieces]
        if len(lanes) == comb(clients, width - 1) and all(
            mentions[name] == clients - width + 1
            and not any(scheme.pieces[scheme.piece_index[name]].holdings.values())
            for name in names
        ):
            shortest = min(
                max(_track_length((lane,), length_of) for lane in s.lanes) for s in family
            )
            saving += comb(max(0, clients - scheme.files), width) * shortest
    return saving


def _families(signals: Sequence[Signal]) -> Iterator[list[Signal]]:
    """The signals that hang together by carrying the same lane for different clients."""
    carriers: dict[Sequence[str], list[int]] = defaultdict(list)
    for index, signal in enumerate(signals):
        for lane in signal.lanes:
            carriers[lane.pieces].append(index)
    seen: set[int] = set()
    for start in range(len(signals)):
        if start in seen:
            continue
        seen.add(start)
        family = [start]
        for index in family:
            for lane in signals[index].lanes:
                for other in carriers.pop(lane.pieces, ()):
                    if other not in seen:
                        seen.add(other)
                        family.append(other)
        yield [signals[index] for index in family]


def fastest_signals(scheme: BaseScheme, rates: Sequence[Fraction]) -> list[Signal]:
    """The signals, each as fast as these links allow without losing a client that relies on it.

    Beside its receivers, those are the coded holders of what it reveals, and whoever is revealed
    the same piece in a multicast, because a repeated demand is then served by this signal.
    """
    coded = {p.name: {k for k, holes in p.holdings.items() if holes} for p in scheme.pieces}
    for signal in scheme.signals if scheme.has_holes else ():
        for lane in signal.lanes:
            for name in lane.pieces if lane.revealing else ():
                coded[name].add(lane.client)
    signals = []
    for signal, tracks, hearers in zip(scheme.signals, scheme.tracks, scheme.hearers, strict=True):
        revealing = (lane for lane in signal.lanes if lane.revealing or len(tracks) == 1)
        relying = {k for lane in revealing for name in lane.pieces for k in coded[name]}
        usual = min(rates[lane.client - 1] for lane in signal.lanes)
        rate = min((rates[k - 1] for k in relying if hearers >> k & 1), default=usual)
        signals.append(Signal(signal.lanes, rate if rate < usual else None))
    return signals
