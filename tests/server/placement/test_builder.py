import pytest

from codedcast.coding.striping import LONGEST_STRIPE, Striping
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.system import System
from codedcast_server.model.library import Entry, Library
from codedcast_server.model.plan import choose_striping
from codedcast_server.placement.builder import origins


def entries(text):
    """Each word is a name and its content."""
    return [Entry(name, 1, "", content.encode(), 0, 1) for name, content in text.split()]


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ("a1 b2 c2", [0, 1, 2]),
        ("a9 c2 d8", [0, 2, None]),
        ("b2 c2 z1", [1, 2, 0]),
        ("a1 b2 c2 d1", [0, 1, 2, None]),
        ("a9 b2 c2 d1", [None, 1, 2, 0]),
        ("b1 c2", [0, 2]),
        ("a2 b1 c2", [1, 0, 2]),
        ("x2 y2 z2", [2, 1, None]),
    ],
)
def test_a_file_is_traced_by_its_content_and_then_by_its_name(tmp_path, new, expected):
    old = Library(tmp_path, entries("a1 b2 c2"), Striping.own([1] * 3, 1))
    assert origins(old, entries(new)) == expected


def test_stripes_last_until_they_would_be_far_too_long():
    few, many = (Allocation(plan_scheme(System.of([0] * k, 2), "none")) for k in (3, 100))
    sizes = [LONGEST_STRIPE * 4, 5]
    assert choose_striping(few, sizes).common is None
    assert choose_striping(few, sizes, 1000).stripe_bytes == 1000
    assert choose_striping(many, sizes, LONGEST_STRIPE).stripe_bytes < LONGEST_STRIPE / 2
    assert choose_striping(many, sizes, LONGEST_STRIPE, kept=True).stripe_bytes == LONGEST_STRIPE
