"""The work behind the page's routes. It runs in a process apart, and answers in JSON."""

import pickle
from collections.abc import Callable, Sequence
from fractions import Fraction

from codedcast.coding.delivery import Demand
from codedcast.coding.layout import Layout
from codedcast_server.dashboard.documents import Imagined
from codedcast_server.dashboard.drawing import draw

Progress = Callable[[str], None]


def draw_placement(packed: bytes, demand: Demand, avoid: Sequence[int], _: Progress) -> bytes:
    scheme, striping, clients, files = pickle.loads(packed)
    layout = Layout(scheme, striping.sizes, striping.stripes)
    return draw(layout, demand, clients, files, avoid).model_dump_json().encode()


def imagine(shares: Sequence[Fraction], files: int, name: str, _: Progress) -> bytes:
    # The solver is most of the process's start, and drawing a placement does without it.
    from codedcast.bounds import lower_bound
    from codedcast.planning.planner import plan_scheme, uncoded_load
    from codedcast.scheme.system import System

    system = System.of(shares, files)
    scheme = plan_scheme(system, name)
    numbers = range(1, system.clients + 1)
    imagined = Imagined(
        planned_load=float(scheme.load),
        uncoded_load=float(uncoded_load(system)),
        no_cache_load=min(system.clients, files),
        lower_bound=lower_bound(system, quick=True).value,
        drawing=draw(
            Layout.exact(scheme),
            [system.order.index(client) % files for client in numbers],
            [f"client-{client}" for client in numbers],
            [f"file {file}" for file in range(1, files + 1)],
        ),
    )
    return imagined.model_dump_json().encode()
