"""From a bundle for each asker to the shortest step that the scheme allows."""

from collections.abc import Container, Mapping, Sequence

from codedcast.coding.coded import RowSending, SignalSending
from codedcast.coding.layout import Layout
from codedcast.coding.pacing import time_of
from codedcast.coding.plain import PlainSending
from codedcast.coding.step import Demand, Sending, Step
from codedcast.coding.striping import Bundle, Stripe
from codedcast.scheme.linear import LinearScheme


def plan_step(layout: Layout, demand: Demand, avoid: Container[int] = ()) -> Step:
    """What the scheme sends for the first stripes of these files. Only its body's files count."""
    asked = {k: file for k, file in enumerate(demand, 1) if file in layout.striping.rank}
    wanted = {k: (Stripe(file, 0),) for k, file in asked.items() if file is not None}
    return Step(shortest_sendings(layout, wanted, avoid))


def shortest_sendings(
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
