"""Find the signals that are the XOR of others, and so need not be sent.

When clients ask for the same file, the same lane turns up in several signals. Elimination over
GF(2), with a lane as the unknown, then finds the saving of Yu, Maddah-Ali and Avestimehr in any
scheme that has it, whichever planner or person made the scheme.
"""

from collections.abc import Iterable, Sequence

from codedcast.coding.revealing import Draft
from codedcast.scheme.inference import Cell


def find_recipes(drafts: Sequence[Draft], order: Iterable[int]) -> dict[int, tuple[int, ...]]:
    """For each signal to leave out, the ones earlier in `order` whose XOR it is."""
    unknowns: dict[tuple[Cell, ...], int] = {}
    basis: dict[int, tuple[set[int], set[int]]] = {}
    recipes = {}
    for index in order:
        row: set[int] = set()
        for lane in drafts[index].lanes:
            row ^= {unknowns.setdefault(lane, len(unknowns))}
        sources = {index}
        while row and (lead := max(row)) in basis:
            row ^= basis[lead][0]
            sources ^= basis[lead][1]
        if row:
            basis[lead] = (row, sources)
        else:
            recipes[index] = tuple(sorted(sources - {index}))
    return recipes
