"""From the solver's floating-point sizes to exact ones that fit the caches."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import floor, lcm

from codedcast.drafting.draft import Draft, DraftLane

_GRID = 10**12
_LARGEST_DENOMINATOR = 10**6
_CLOSE = Fraction(1, 10**11)


def make_exact(draft: Draft, m: Sequence[Fraction], files: Fraction) -> Draft:
    """The simple fractions that the sizes stand for, or else the sizes rounded down."""
    sizes = [piece.size for piece in draft.pieces]
    # A vertex's denominators mostly come from the caches', so take those out first.
    for unit in (1, lcm(*(share.denominator for share in m))):
        simple = [(size * unit).limit_denominator(_LARGEST_DENOMINATOR) / unit for size in sizes]
        if sum(simple) == 1 and all(
            abs(a - b) < _CLOSE for a, b in zip(simple, sizes, strict=True)
        ):
            exact = _resized(draft, simple)
            if all(exact.cache_use(k, files) <= share for k, share in enumerate(m, 1)):
                return exact
    scale = _GRID / max(Fraction(1), sum(sizes, Fraction(0)))
    rounded = _resized(draft, [Fraction(floor(size * scale), _GRID) for size in sizes])
    for client, share in enumerate(m, 1):
        _trim(rounded, client, share, files)
    _send_the_rest(rounded)
    return rounded


def _resized(draft: Draft, sizes: Sequence[Fraction]) -> Draft:
    pieces = [piece._replace(size=size) for piece, size in zip(draft.pieces, sizes, strict=True)]
    return replace(draft, pieces=pieces, signals=list(draft.signals))


def _trim(draft: Draft, client: int, share: Fraction, files: Fraction) -> None:
    """Shrink a client's costliest pieces until its cache holds them."""
    while (excess := draft.cache_use(client, files) - share) > 0:
        cost, place = max(
            (piece.size * (1 - piece.holdings[client] / files), place)
            for place, piece in enumerate(draft.pieces)
            if client in piece.holdings
        )
        piece = draft.pieces[place]
        size = piece.size * max(Fraction(0), 1 - excess / cost)
        draft.pieces[place] = piece._replace(size=Fraction(floor(size * _GRID), _GRID))


def _send_the_rest(draft: Draft) -> None:
    """Give ∅ what rounding and trimming took."""
    rest = 1 - sum((piece.size for piece in draft.pieces), Fraction(0))
    for place, piece in enumerate(draft.pieces):
        if not piece.holdings:
            draft.pieces[place] = piece._replace(size=piece.size + rest)
            return
    nobody = draft.piece(rest, {})
    for client in range(1, draft.clients + 1):
        draft.signal(DraftLane(client, [nobody]))
