"""The better of the two lower bounds, for equal files or real ones."""

from dataclasses import dataclass
from fractions import Fraction

from codedcast.bounds.chain import chain_bound
from codedcast.planning.offer import Progress
from codedcast.planning.system import System

# The solver's precision. A gap below it is no gap.
_MEET = 1e-8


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
    rooms = [float(share * system.effective_files) for share in system.sorted_caches]
    scale = 1.0
    if system.sizes and max(system.sizes):
        scale = min(size for size in system.sizes if size) / max(system.sizes)
    return Bound(scale * chain_bound(rooms, system.files), "chain")
