"""The bounds that are formulas. `rooms` are the caches in files, smallest first."""

from collections.abc import Sequence
from itertools import accumulate


def chain_bound(rooms: Sequence[float], files: int) -> float:
    """Clients decode one after another, each with the caches before it."""
    pooled = accumulate(rooms[:files])
    return sum(max(0.0, 1 - room / (files - known)) for known, room in enumerate(pooled))


def many_clients_bound(rooms: Sequence[float], files: int) -> float:
    """Yu, Maddah-Ali and Avestimehr's, arXiv 1702.04563.

    For s ≤ min(N, K) and 0 ≤ α ≤ 1, let ℓ be the least of 1..s with
    (s(s−1) − ℓ(ℓ−1))/2 + αs ≤ (N−ℓ+1)ℓ, and M the mean of the s smallest caches:

        R ≥ s − 1 + α − M · (s(s−1) − ℓ(ℓ−1) + 2αs) / (2(N−ℓ+1))
    """
    best = 0.0
    for s, total in enumerate(accumulate(rooms[:files]), 1):
        # The bound is continuous in α and linear while ℓ stays, so each ℓ's largest α is enough.
        # α = 0 is α = 1 for one client fewer, whose mean is no larger.
        for ell in range(1, s + 1):
            pairs = (s * (s - 1) - ell * (ell - 1)) / 2
            alpha = min(1.0, ((files - ell + 1) * ell - pairs) / s)
            if alpha >= 0:
                best = max(
                    best, s - 1 + alpha - total / s * (pairs + alpha * s) / (files - ell + 1)
                )
            if alpha == 1:
                break
    return best


def wedge_bound(rooms: Sequence[float], files: int) -> float:
    """For three clients and N ≥ 4 files: the bound that the load in the wedge meets.

    The search found its proof for four files, and this is the same argument for any N. Let
    n = N − 1, and let h be entropy given file A. Write z_1 = h(Z_1), z_12 = h(Z_1, Z_2) and so on.
    A broadcast from which client k decodes A has h(X | Z_k) ≤ e_k = H(Z_k) + R − 1 − z_k. Let Y be
    the n broadcasts for the demands AfA with f ≠ A, and V be n − 1 of those for AAf. Han's
    inequality over the files gives z_1 ≥ H(Z_1)·n/N, and h(V) ≥ (n − z_3)(n − 1)/n.

    Client 2 decodes all files from Y, and client 3 from all AAf, so z_12 and z_13 are ≥ n − n·e_1.
    The first line below is h(Z_1, Y) + h(Z_3, Y) ≥ z_13 + h(Y) with h(Y) ≥ n − z_2, the second is
    h(Z_1, V) + h(Z_2, V) ≥ z_12 + h(V), and the third is z_1 + z_2 ≥ z_12:

        z_1 + z_2 + z_3           + 2n·e_1       + n·e_3        ≥ 2n         times 1
        z_1 + z_2 + z_3·(n − 1)/n + (2n − 1)·e_1 + (n − 1)·e_2  ≥ 2n − 1     times n
        z_1 + z_2                 + n·e_1                       ≥ n          times n² − 2n − 1

    In the sum z_2 and z_3 cancel, and z_1 gives way to H(Z_1). The last weight is negative for
    N < 4.
    """
    if len(rooms) < 3 or files < 4:
        return 0.0
    a, b, c = (room / files for room in rooms[:3])
    return 2 - 1 / files - (2 - 3 / files) * a - ((files - 2) * b + c) / (files - 1)
