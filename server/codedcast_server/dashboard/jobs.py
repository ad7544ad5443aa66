"""The work behind the page's routes. It runs in a process apart, and answers in JSON."""

import pickle
from collections.abc import Sequence
from fractions import Fraction

from codedcast.bounds import lower_bound
from codedcast.coding.layout import Layout
from codedcast.demand.allocating import allocate
from codedcast.events import Progress
from codedcast.planning.planner import plan_scheme, uncoded_load
from codedcast.scheme.base import Demand
from codedcast.scheme.system import System
from codedcast_server.dashboard.documents import Imagined
from codedcast_server.dashboard.drawing import draw


def draw_placement(packed: bytes, demand: Demand, avoid: Sequence[int], _: Progress) -> bytes:
    allocation, striping, clients, files = pickle.loads(packed)
    layout = Layout(allocation, striping)
    return draw(layout, demand, clients, files, avoid).model_dump_json().encode()


def imagine(shares: Sequence[Fraction], files: int, name: str, _: Progress) -> bytes:
    system = System.of(shares, files)
    numbers = range(1, system.clients + 1)
    names = [f"client-{k}" for k in numbers], [f"file {n}" for n in range(1, files + 1)]
    if name == "popular":
        drawing = draw(*_ordinary_caches(shares, files), *names)
        load = drawing.load
    else:
        scheme = plan_scheme(system, name)
        demand = [system.order.index(client) % files for client in numbers]
        drawing, load = draw(Layout.exact(scheme), demand, *names), float(scheme.load)
    imagined = Imagined(
        planned_load=load,
        uncoded_load=float(uncoded_load(system)),
        no_cache_load=min(system.clients, files),
        lower_bound=lower_bound(system, quick=True).value,
        drawing=drawing,
    )
    return imagined.model_dump_json().encode()


def _ordinary_caches(shares: Sequence[Fraction], files: int) -> tuple[Layout, Demand]:
    """Each keeps the first files whole. In the worst demand, the largest asks for the last."""
    sizes = [1] * files
    allocation = allocate(shares, sizes, scheme="popular")
    demand, last = [0] * len(shares), files - 1
    for place in sorted(range(len(shares)), key=shares.__getitem__, reverse=True):
        if last >= len(allocation.head(place + 1)):
            demand[place], last = last, last - 1
    return Layout(allocation, sizes), demand
