import pytest

from codedcast.planning.advice import library_advice
from codedcast.planning.planner import plan_scheme, uncoded_load
from codedcast.scheme.system import System

MIB = 1 << 20


def advice(caches, sizes):
    scheme = plan_scheme(System.for_library(caches.split(), sizes))
    return library_advice([f"{size}.bin" for size in sizes], sizes, scheme)


def gain(sizes):
    library = System.for_library(["0.1", "0.2", "0.3"], sizes)
    return uncoded_load(library) - plan_scheme(library, "paper").load


def test_the_small_file_that_costs_the_gain_is_named():
    assert gain([MIB] * 4 + [300]) < gain([MIB] * 4) / 1000
    (line,) = advice("0.1 0.2 0.3", [MIB] * 4 + [300])
    assert "'300.bin'" in line and "leave small files out" in line


def test_several_small_files_are_counted():
    (line,) = advice("0.1 0.2 0.3", [MIB] * 6 + [300, 400, 500])
    assert "'300.bin' (like 2 other small files)" in line


@pytest.mark.parametrize(
    ("caches", "sizes"),
    [
        ("0.1 0.2 0.3", [MIB, MIB + 9, 2 * MIB, MIB]),
        ("0.1 0.2 0.3", [MIB] * 4 + [0]),
        ("0.2 0.2 0.2", [MIB] * 4 + [300]),
        ("0.7 0.8 0.9", [MIB] * 4 + [300]),
    ],
)
def test_nothing_is_said_where_no_gain_is_lost(caches, sizes):
    assert advice(caches, sizes) == []
