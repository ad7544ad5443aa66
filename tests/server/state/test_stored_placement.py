"""Whatever placement a server can make, the next server reads back as it was."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from codedcast.errors import InputError
from codedcast.filesystem.library import scan_folder
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.system import System
from codedcast_server.model.backend import Folder
from codedcast_server.model.library import Library, hash_files
from codedcast_server.model.placement import Placement
from codedcast_server.model.plan import Earlier, PlanRequest, choose_striping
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


def place(root, sizes, scheme, popularity=None, caches=CACHES, leaving=False):
    for name, size in sizes.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(b"x" * size)
    listing = scan_folder(root)
    request = PlanRequest(listing.names, listing.sizes, caches, scheme, popularity)
    caches, plan, notes = plan_library(request, None, False, lambda _: None)
    if leaving:
        earlier = Earlier(plan, caches, list(range(len(sizes))))
        request = replace(request, caches=dict(list(caches.items())[1:]))
        caches, plan, notes = plan_library(request, earlier, True, lambda _: None)
    striping = choose_striping(plan.allocation, listing.sizes, 4000)
    entries = hash_files(Folder(root), listing, striping, {}, lambda _: None)
    return Placement(
        1, caches, Library(Folder(root), entries, striping, ["log"]), plan, tuple(notes), None
    )


def save(folder, made):
    with closing(Store(folder / "state")) as store:
        store.save_placement(made, "")


def load(folder):
    with closing(Store(folder / "state")) as store:
        return store.load_placement(Folder(folder / "library"))


def assert_comes_back(folder, made):
    save(folder, made)
    found = load(folder)
    assert (found.caches, found.plan, found.notes) == (made.caches, made.plan, made.notes)
    assert found.library.entries == made.library.entries and found.library.unstable == {"log"}
    assert found.layout.striping == found.library.striping == made.library.striping


@pytest.mark.parametrize(
    "scheme",
    ["auto", "man", "decentralized", "none", "popular", "scatter", "from a file", "by demand"],
)
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_placement_comes_back(tmp_path, library, scheme):
    popularity = "zipf:0.5" if scheme in ("popular", "by demand") else None
    if scheme == "from a file":
        scheme = plan_scheme(System.of(CACHES.values(), 4), "uncoded")
    scheme = "auto" if scheme == "by demand" else scheme
    assert_comes_back(tmp_path, place(tmp_path / "library", LIBRARIES[library], scheme, popularity))


@pytest.mark.parametrize("scheme", ["scatter", "uncoded"])
def test_a_client_that_was_left_out_is_still_remembered(tmp_path, scheme):
    made = place(tmp_path / "library", LIBRARIES["unequal"], scheme, "uniform", leaving=True)
    assert "a" not in made.caches and "a" in (made.plan.columns or made.plan.original.caches)
    assert_comes_back(tmp_path, made)


@pytest.mark.parametrize("scheme", ["scatter", "popular"])
def test_more_clients_than_a_scheme_file_can_have_come_back(tmp_path, scheme):
    caches = {f"c{number}": "0.4" for number in range(257)}
    made = place(tmp_path / "library", LIBRARIES["unequal"], scheme, caches=caches)
    assert_comes_back(tmp_path, made)


def test_a_linear_scheme_comes_back(tmp_path):
    sizes, caches = {"one": 9000, "two": 9000}, dict.fromkeys("abcd", "1/3")
    made = place(tmp_path / "library", sizes, "tian-chen", caches=caches)
    assert made.plan.scheme.name == "tian-chen" and made.library.striping.common == 1
    assert_comes_back(tmp_path, made)


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM files WHERE position = 0",
        "UPDATE files SET digests = x'00'",
        "UPDATE placement SET document = json_set(document, '$.heads[0]', 'AAAA')",
        "UPDATE placement SET document = json_remove(document, '$.heads[0]')",
    ],
)
def test_a_placement_whose_parts_disagree_is_called_damaged(tmp_path, damage):
    save(tmp_path, place(tmp_path / "library", LIBRARIES["unequal"], "popular", "uniform"))
    with closing(sqlite3.connect(tmp_path / "state/state.sqlite")) as db, db:
        db.execute(damage)
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path)
