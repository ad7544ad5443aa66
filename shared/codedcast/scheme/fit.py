"""Carry a scheme over to a real library, which may differ from the one it was planned for."""

from collections.abc import Sequence
from fractions import Fraction

from codedcast.errors import InputError
from codedcast.scheme.check import S
from codedcast.scheme.linear import AnyScheme


def fit_scheme(scheme: S, sizes: Sequence[int], caches: Sequence[Fraction] | None = None) -> S:
    """The checked scheme for files of these sizes, and for other caches if they are given."""
    if caches is not None and len(caches) != scheme.clients:
        raise InputError(f"the scheme is for {scheme.clients} clients, but there are {len(caches)}")
    return scheme.fitted(sizes, caches or scheme.caches)


def assign_parts(shares: dict[str, Fraction], scheme: AnyScheme) -> list[str]:
    """Clients take a ready scheme's parts in the order given, or else by size."""
    needs = scheme.cache_use
    if len(shares) != len(needs) or all(map(Fraction.__ge__, shares.values(), needs)):
        return list(shares)
    parts = sorted(range(len(needs)), key=needs.__getitem__)
    takers = zip(parts, sorted(shares, key=shares.__getitem__), strict=True)
    return [name for _, name in sorted(takers)]
