"""From a bundle for each asker to the shortest step that the scheme allows."""

from collections.abc import Container, Mapping

from codedcast.coding.coded import RowSending, SignalSending
from codedcast.coding.delivery import Delivery, Demand, Sending
from codedcast.coding.layout import Layout
from codedcast.coding.plain import PlainSending
from codedcast.coding.striping import Bundle, Segment
from codedcast.scheme.linear import LinearScheme


def plan_delivery(layout: Layout, demand: Demand, avoid: Container[int] = ()) -> Delivery:
    """What the scheme sends for the first stripes of these files. Only its body's files count."""
    asked = {k: file for k, file in enumerate(demand, 1) if file in layout.striping.rank}
    wanted = {k: (Segment(file, 0),) for k, file in asked.items() if file is not None}
    return Delivery(shortest_sendings(layout, wanted, avoid))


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
            sendings.append(plain if plain.length < coded.length and not coded.stuck else coded)
    repeats = len(set(wanted.values())) < len(wanted)
    if len(sendings) > 1 and repeats and not any(sending.stuck for sending in sendings):
        plain = PlainSending(layout, wanted)
        if plain.length < sum(sending.length for sending in sendings):
            return (plain,)
    return tuple(sendings)
