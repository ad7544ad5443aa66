"""What a run should say about a better scheme than the one that it was given."""

from __future__ import annotations

from typing import TYPE_CHECKING

from codedcast.errors import InputError
from codedcast_lab.emulation.setup import Setup
from codedcast_lab.spelling import named

if TYPE_CHECKING:
    from codedcast_lab.remote import Document

# A smaller lead is lost in the rounding of pieces.
_WORTH_SAYING = 0.9995


def advice(setup: Setup, result: Document) -> list[str]:
    """`auto` never takes a linear scheme, which with few files can be the best."""
    sizes, planned = setup.catalogue.sizes, result["planned_load"]
    if setup.catalogue.weights is not None or len(sizes) > len(setup.shares) or not any(sizes):
        return []
    from codedcast.constructions.tian_chen import build, tian_chen
    from codedcast.scheme.system import System

    system = System.for_library(setup.shares, sizes)
    try:
        offer = tian_chen(system)
    except InputError:
        return []
    if offer.obstacle or offer.load >= planned * _WORTH_SAYING:
        return []
    # On unequal files a part of each is sent plain, which only the built scheme shows.
    load = offer.load if len(set(sizes) - {0}) == 1 else build(system).load
    if load >= planned * _WORTH_SAYING:
        return []
    return [
        f"the scheme tian-chen would send {1 - load / planned:.1%} less for the worst "
        f"demand, a load of {float(load):.4f}: set {named('scheme')} to tian-chen"
    ]
