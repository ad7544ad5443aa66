"""Carry a scheme over to a real library, which may differ from the one it was planned for."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from codedcast.errors import InputError, SchemeError
from codedcast.scheme.check import check_decodes, check_fits
from codedcast.scheme.model import Scheme, counted_files


def fit_scheme(
    scheme: Scheme, sizes: Sequence[int], caches: Sequence[Fraction] | None = None
) -> Scheme:
    """The checked scheme for files of these sizes, and for other caches if they are given."""
    if caches is not None and len(caches) != scheme.clients:
        raise InputError(f"the scheme is for {scheme.clients} clients, but there are {len(caches)}")
    files, effective = counted_files(sizes)
    check_decodes(scheme)
    try:
        fitted = replace(
            scheme, files=files, effective_files=effective, caches=caches or scheme.caches
        )
        check_fits(fitted)
    except SchemeError as error:
        if (files, effective) == (scheme.files, scheme.effective_files or scheme.files):
            raise
        kind = "equal" if effective == files else "unequal"
        raise InputError(
            f"the scheme was made for {scheme.files} files, and does not suit this library of "
            f"{files} {kind} ones: {error}; plan a scheme for these files' sizes"
        ) from None
    return fitted


def assign_parts(shares: dict[str, Fraction], scheme: Scheme) -> list[str]:
    """Clients take a ready scheme's parts in the order given, or else by size."""
    needs = scheme.cache_use
    if len(shares) != len(needs) or all(map(Fraction.__ge__, shares.values(), needs)):
        return list(shares)
    parts = sorted(range(len(needs)), key=needs.__getitem__)
    takers = zip(parts, sorted(shares, key=shares.__getitem__), strict=True)
    return [name for _, name in sorted(takers)]
