"""What a library's owner can change to get a shorter broadcast."""

from collections.abc import Sequence
from fractions import Fraction

from codedcast.constructions import regions
from codedcast.scheme.model import Scheme
from codedcast.values.units import format_bytes


def library_advice(names: Sequence[str], sizes: Sequence[int], scheme: Scheme) -> list[str]:
    """Say so if small files cost most of what coded placement could gain.

    A hole frees the room of one piece of the smallest file, so the gain goes with that file's size.
    """
    filled = sorted((size, name) for name, size in zip(names, sizes, strict=True) if size)
    if len(filled) < 2 or not _could_gain(scheme.caches, len(filled)):
        return []
    (smallest, name), median = filled[0], filled[len(filled) // 2][0]
    if filled[1][0] <= 2 * smallest and median <= 4 * smallest:
        return []
    others = sum(4 * size < median for size, _ in filled[1:])
    company = f" (like {others} other small file{'s' * (others > 1)})" if others else ""
    return [
        f"the small file {name!r}{company} costs this library most of its coded gain: a hole "
        f"saves room in proportion to the smallest file, {format_bytes(smallest)} beside a median "
        f"of {format_bytes(median)}; leave small files out, or pack them into one archive"
    ]


def _could_gain(caches: Sequence[Fraction], files: int) -> bool:
    if len(caches) == 3 and files >= regions.FEWEST_FILES:
        return regions.achieved_load(caches, files) < regions.uncoded_formula_load(caches)
    return len(set(caches)) > 1
