"""The paper's constructions for three clients in Regions II to IV, corrected.

a ≤ b ≤ c are the caches and n is N. A piece's name lists its holders. After it, 3' is client 3
with one hole and 3'' with two. In a signal, `1: x y` is the lane for client 1, and a star marks
a revealing lane.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from string import digits

from codedcast.drafting.draft import Draft, DraftLane


def region_2(a: Fraction, b: Fraction, c: Fraction, n: Fraction) -> Draft:
    g = n * (c - b) / (n - 1)
    x = Fraction(2, 3) - a - g / 3
    y = a - Fraction(1, 3) - g / 3
    return _read(
        pieces={
            "1": x,
            "2, 3": x - (b - a),
            "12, 13a, 23a": y,
            "13b, 23b 3'": g,
            "23c, 23d": b - a,
        },
        signals=[
            "1: 2 23c ⊕ 2: 1",
            "1: 3 23d ⊕ 3: 1",
            "2: 3 ⊕ 3: 2",
            "1: 23a ⊕ 2: 13a ⊕ 3: 12",
            "1*: 23b ⊕ 2: 13b",
        ],
    )


def region_3(a: Fraction, b: Fraction, c: Fraction, n: Fraction) -> Draft:
    g = n * (b - a) / (n - 1)
    e = n * (c - b) / (n - 2)
    if 3 * a + g + e <= 1:
        x, z, w = a, 3 * a + 2 * g + e - 1, e
    else:
        x = max(Fraction(0), ((n - 2) * (1 - g - e) - (n - 3) * a) / (2 * n - 3))
        z, w = g, 1 - 2 * a - g - x
    return _read(
        pieces={
            "1, 2a, 3a": x,
            "13 3', 23a": a - x,
            "2b 2', 3b 3'": g - z,
            "23b 2' 3'": z,
            "3c 3''": w,
        },
        signals=[
            "1: 2b 23b 3b 3c",
            "2: 3c",
            "1: 2a ⊕ 2: 1",
            "1: 23a ⊕ 2*: 13",
            "1: 3a ⊕ 3: 1",
            "2: 3a 3b ⊕ 3: 2a 2b",
        ],
    )


def region_4(a: Fraction, b: Fraction, c: Fraction, n: Fraction) -> Draft:
    x = (n * b + (n - 2) * a) / (n - 1) - 1 if c <= (n - 1 + a) / n else Fraction(0)
    return _read(
        pieces={
            "12 2', 23b": x,
            "13 3', 23a": a - x,
            "23c 2' 3'": 1 - 2 * a,
        },
        signals=[
            "1: 23a ⊕ 2*: 13",
            "1: 23b ⊕ 3*: 12",
            "1: 23c",
        ],
    )


CONSTRUCTIONS = {"II": region_2, "III": region_3, "IV": region_4}


def _read(pieces: Mapping[str, Fraction], signals: Sequence[str]) -> Draft:
    made, place = Draft(3), {}
    for row, size in pieces.items():
        for entry in row.split(","):
            name, *coded = entry.split()
            holdings = {int(k): 0 for k in name if k in digits}
            holdings |= {int(holder[0]): holder.count("'") for holder in coded}
            place[name] = made.piece(size, holdings, "{}" + name.lstrip(digits))
    for signal in signals:
        lanes = (lane.split() for lane in signal.split("⊕"))
        made.signal(
            *(DraftLane(int(to[0]), [place[p] for p in names], "*" in to) for to, *names in lanes)
        )
    return made
