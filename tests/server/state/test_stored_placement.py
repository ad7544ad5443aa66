"""Whatever placement a server can make, the next server reads back as it was."""

from contextlib import closing

import pytest

from codedcast.filesystem.library import scan_folder
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.system import System
from codedcast_server.model.library import Library
from codedcast_server.model.placement import Placement
from codedcast_server.placement.planning import plan_library
from codedcast_server.state.store import Store

CACHES = {"a": "0.1", "b": "0.3", "c": "0.6"}
LIBRARIES = {
    "unequal": {"one": 9001, "two": 7000, "deep/thrée": 8123, "四": 5},
    "an empty file": {"one": 9001, "two": 7000, "three": 8123, "four": 8000, "none": 0},
    "one file among empty ones": {"none": 0, "one": 77, "void": 0},
    "only empty files": {"none": 0, "void": 0},
    "one byte": {"one": 1},
}


def place(root, sizes, scheme):
    for name, size in sizes.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(b"x" * size)
    listing = scan_folder(root)
    caches, plan, notes = plan_library(listing, CACHES, scheme, lambda _: None)
    library = Library.hashed(root, listing, len(caches), None, lambda _: None)
    return Placement(1, caches, library, plan, tuple(notes), None)


@pytest.mark.parametrize("scheme", ["auto", "man", "decentralized", "none", "from a file"])
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_placement_comes_back(tmp_path, library, scheme):
    if scheme == "from a file":
        scheme = plan_scheme(System.of(CACHES.values(), 4), "uncoded")
    made = place(tmp_path / "library", LIBRARIES[library], scheme)
    with closing(Store(tmp_path / "state")) as store:
        store.save_placement(made, "")
    with closing(Store(tmp_path / "state")) as store:
        found = store.load_placement(tmp_path / "library")
    assert (found.caches, found.plan, found.notes) == (made.caches, made.plan, made.notes)
    assert found.library.entries == made.library.entries
    for name in CACHES:
        assert found.share(found.cache_map(name)) == made.share(made.cache_map(name))
