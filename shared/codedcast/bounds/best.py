"""The best of the lower bounds, for equal files or real ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from codedcast.bounds.closed_forms import chain_bound, many_clients_bound, wedge_bound
from codedcast.bounds.entropy import entropy_bound
from codedcast.bounds.shipped import shipped_bound
from codedcast.drafting.offer import Progress
from codedcast.scheme.system import System

# The solver's precision. A gap below it is no gap.
_MEET = 1e-8
_NOISE = 5e-10
_SIMPLE_DENOMINATOR = 10_000
# The entropy programme takes four times as long with each further client.
_ENTROPY_CLIENTS = 7
_QUICK_CLIENTS = 5
_MOST_CHOICES = 200


@dataclass(frozen=True)
class Bound:
    """A load, in largest files, that some demand needs under every scheme."""

    value: float
    method: str

    def gap(self, load: Fraction | float) -> float:
        """How far a load is above the bound, in files."""
        return 0.0 if self.meets(load) else float(load) - self.value

    def meets(self, load: Fraction | float) -> bool:
        """Whether a scheme with this load is optimal."""
        return abs(float(load) - self.value) <= _MEET


def lower_bound(system: System, quick: bool = False, progress: Progress | None = None) -> Bound:
    """The highest of all the bounds. `quick` takes a fraction of a second."""
    libraries = list(_equal_libraries(system))
    value, scale, rooms, files = max(
        (scale * chain_bound(rooms, files), scale, rooms, files)
        for scale, rooms, files in libraries
    )
    found = {
        "chain": value,
        "entropy in closed form": scale * many_clients_bound(rooms, files),
        "entropy of three caches": max(s * wedge_bound(r, n) for s, r, n in libraries),
        "entropy, by a shipped proof": max(s * shipped_bound(r, n) for s, r, n in libraries),
    }
    # A bound for some of the clients holds for all, and the smallest caches give the highest.
    rooms = rooms[: _QUICK_CLIENTS if quick else _ENTROPY_CLIENTS]
    # No bound exceeds what local caching achieves.
    reachable = scale * sum(max(0, 1 - room / files) for room in rooms[:files])
    if max(found.values()) + _MEET < reachable:
        if progress and len(rooms) > _QUICK_CLIENTS:
            progress("Finding the lower bound")
        part = f" of the {len(rooms)} smallest caches" if len(rooms) < system.clients else ""
        found = {"chain": value, f"entropy{part}": scale * entropy_bound(rooms, files)} | found
    highest = max(found.values())
    method = next(name for name, bound in found.items() if bound + _MEET >= highest)
    return Bound(_tidy(found[method]), method)


def _tidy(value: float) -> float:
    """The simple fraction that a value stands for, or else a hair less, so that it is a bound."""
    simple = float(Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR))
    return simple if abs(simple - value) <= _NOISE else max(0.0, value - _NOISE)


def _equal_libraries(system: System) -> Iterator[tuple[float, tuple[float, ...], int]]:
    """Easier systems with equal files: their size in largest files, the caches in them, and N.

    A scheme for the real library also serves its n largest files, each cut to the least of them.
    """
    sizes = sorted((size for size in system.sizes or () if size), reverse=True)
    if not sizes:
        yield 1.0, tuple(float(m * system.files) for m in system.sorted_caches), system.files
        return
    total = sum(sizes)
    budgets = [float(m * total) for m in system.sorted_caches]
    # Among files of one size, more is always harder.
    choices = list({size: count for count, size in enumerate(sizes, 1)}.items())
    for size, count in choices[:: -(1 + len(choices) // _MOST_CHOICES)]:
        yield size / sizes[0], tuple(budget / size for budget in budgets), count
