"""Schemes for tests: planned ones by name, and small ones written in the paper's notation."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

from codedcast.coding.layout import Layout
from codedcast.coding.striping import Striping
from codedcast.errors import SchemeError
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.model import Lane, Piece, Scheme, Signal
from codedcast.scheme.system import System

# Three clients and four files: the caches, and the words that name the construction.
REGIONS = {
    "I": ("0.1,0.2,0.3", "Region I"),
    "II": ("0.4,0.45,0.55", "Region II"),
    "III, small": ("0.1,0.3,0.5", "Region III"),
    "III, large": ("0.4,0.5,0.8", "Region III"),
    "IV": ("0.3,0.8,0.9", "Region IV"),
    "IV, beyond the paper": ("0.7,0.8,0.9", ""),
    "wedge": ("0.24,0.56,0.56", ""),
}


@cache
def planned(caches, files, name="auto"):
    return plan_scheme(System.of(caches.split(","), files), name)


def signal(text):
    """From `1*: a b + 2: c`, where a star marks a revealing lane."""
    lanes = (lane.split(":") for lane in text.split("+"))
    return Signal([Lane(int(to.strip(" *")), names.split(), "*" in to) for to, names in lanes])


def by_hand(files, caches, pieces, *signals, **more):
    """`pieces` maps each name to its size, its holdings and perhaps its group."""
    return Scheme(
        files=files,
        caches=caches.split(","),
        pieces=[Piece(name, *rest) for name, rest in pieces.items()],
        signals=[signal(text) for text in signals],
        **more,
    )


def two_clients(*signals):
    """Theorem 2 for N = 3, with caches 1/4 and 7/12 used to the full."""
    pieces = {"a": ("1/4", {1: 0}), "b": ("1/4", {2: 0}), "c": ("1/2", {2: 1})}
    return by_hand(3, "1/4,7/12", pieces, *(signals or ("1: c", "1: b + 2: a")))


def side_by_side(*schemes):
    """One scheme with each of these as a group. Their clients take turns in the numbering."""
    seats = sorted((k, g) for g, s in enumerate(schemes, 1) for k in range(1, s.clients + 1))
    number = {seat: client for client, seat in enumerate(seats, 1)}
    pieces, signals = [], []
    for g, scheme in enumerate(schemes, 1):
        for piece in scheme.pieces:
            holdings = {number[k, g]: holes for k, holes in piece.holdings.items()}
            pieces.append(Piece(f"{g}.{piece.name}", piece.size, holdings, g))
        for lanes in (s.lanes for s in scheme.signals):
            renamed = [(lane, [f"{g}.{name}" for name in lane.pieces]) for lane in lanes]
            signals.append(Signal([Lane(number[a.client, g], b, a.revealing) for a, b in renamed]))
    caches = [schemes[g - 1].caches[k - 1] for k, g in seats]
    return Scheme(files=schemes[0].files, caches=caches, pieces=pieces, signals=signals)


def decodes(scheme):
    try:
        scheme.check_decodes()
    except SchemeError:
        return False
    return True


def drawn_scheme(random):
    """Holdings and signals at random, with no signal to spare when all ask for different files."""
    clients, files = range(1, random.randint(2, 3) + 1), random.randint(2, 4)
    weights = [1, *random.choices([0, 1, 1, 1, 2], k=random.randint(1, 3))]
    names = "abcd"[: len(weights)]
    pieces = []
    for name, weight in zip(names, weights, strict=True):
        holdings = {k: random.choice([0, 0, 0, 1, 1, 2]) for k in clients if random.random() < 0.55}
        pieces.append(Piece(name, Fraction(weight, sum(weights)), holdings))

    def lane():
        carried = random.choices(names, k=random.choice([1, 1, 2]))
        return Lane(random.choice(clients), carried, random.random() < 0.5)

    scheme = Scheme(files=files, caches=[1] * len(clients), pieces=pieces, signals=[])
    while not decodes(scheme):
        more = Signal([lane() for _ in range(random.choice([1, 2, 2, 2, 3]))])
        scheme = replace(scheme, signals=[*scheme.signals, more])
    for spare in sorted(scheme.signals, key=lambda signal: len(signal.lanes)):
        fewer = replace(scheme, signals=[s for s in scheme.signals if s is not spare])
        scheme = fewer if decodes(fewer) else scheme
    return scheme


def striped(plan, sizes, common=None, stripe_bytes=None):
    """A layout in which small files have several stripes."""
    allocation = plan if isinstance(plan, Allocation) else Allocation(plan)
    return Layout(allocation, Striping.of(allocation, sizes, common, stripe_bytes))
