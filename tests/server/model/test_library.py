import os

import psutil
import pytest

from codedcast.coding.striping import Striping
from codedcast.filesystem import library as listing_module
from codedcast.filesystem.library import scan_folder
from codedcast_server.errors import FileChangedError
from codedcast_server.model import backend as module
from codedcast_server.model.backend import Folder
from codedcast_server.model.library import Library, UnstableError, hash_files


@pytest.fixture
def path(tmp_path):
    (tmp_path / "library/films").mkdir(parents=True)
    (path := tmp_path / "library/films/one").write_bytes(b"the original")
    return path


def hashed(path, earlier=None, stripe_bytes=5, progress=lambda _: None):
    root = path.parent.parent
    listing = scan_folder(root)
    striping = Striping.own(listing.sizes, stripe_bytes)
    known = earlier.intact() if earlier else {}
    return Library(
        Folder(root), hash_files(Folder(root), listing, striping, known, progress), striping
    )


def read(library):
    library.read(0, [(4, memoryview(data := bytearray(8)))])
    return data


def link_the_folder(path):
    path.parent.rename(outside := path.parents[2] / "outside")
    path.parent.symlink_to(outside)


@pytest.mark.parametrize(
    "change",
    [
        lambda path: path.write_bytes(b"the original, and more"),
        lambda path: os.truncate(path, 5),
        lambda path: (path.unlink(), os.mkfifo(path)),
        lambda path: (path.unlink(), path.mkdir()),
        link_the_folder,
    ],
)
def test_nothing_is_read_from_what_has_taken_a_files_place(path, change):
    library = hashed(path)
    assert read(library) == b"original"
    change(path)
    with pytest.raises(FileChangedError, match="'films/one' has"):
        read(library)
    assert list(library.changed) == [0]


@pytest.mark.parametrize("replaced", [False, True])
def test_a_reader_that_keeps_a_file_open_notices_a_change_and_lets_go(path, replaced):
    library, before = hashed(path), psutil.Process().num_fds()
    with library.reader() as read_kept:
        read_kept(0, [(4, view := memoryview(bytearray(8)))])
        assert view == b"original" and psutil.Process().num_fds() > before
        if replaced:
            path.unlink()
        path.write_bytes(b"the forgery, longer")
        with pytest.raises(FileChangedError, match="has changed"):
            read_kept(0, [(4, view)])
    assert psutil.Process().num_fds() == before


def test_a_change_that_leaves_no_trace_in_the_stamp_is_found_by_hashing_again(path, monkeypatch):
    for user in (module, listing_module):
        monkeypatch.setattr(user, "stamp_of", lambda _: "as ever")
    library = hashed(path)
    path.write_bytes(b"the forgery!")
    library.check(0)
    with pytest.raises(FileChangedError, match="has changed"):
        library.check(0, rehash=True)
    with pytest.raises(FileChangedError):
        read(library)
    assert hashed(path, earlier=library).digests != library.digests


@pytest.mark.parametrize("change", [lambda path: os.truncate(path, 99), os.unlink])
def test_a_file_that_changes_after_it_was_listed_is_named(path, change):
    with pytest.raises(UnstableError) as caught:
        hashed(path, progress=lambda _: change(path))
    assert caught.value.names == {"films/one"}


def test_only_what_has_changed_or_has_other_stripes_is_hashed_again(path):
    path.with_name("two").write_bytes(b"four")
    first, said = hashed(path), []
    assert hashed(path, first, progress=said.append).entries == first.entries and not said
    other = hashed(path, first, stripe_bytes=4, progress=said.append)
    assert len(said) == 1 and other.entries == hashed(path, stripe_bytes=4).entries
    path.rename(path.with_name("renamed"))
    assert hashed(path, first).digests == first.digests


def test_an_entry_follows_its_files_mode_and_time_but_takes_no_set_id_bit(path):
    library = hashed(path)
    path.chmod(0o4750)
    os.utime(path, ns=(0, 1234))
    library.survey([0])
    for found in (library, hashed(path)):
        assert (found.entries[0].mode, found.entries[0].mtime_ns) == (0o750, 1234)
    assert not library.changed


def test_an_equal_file_stands_in_for_one_that_has_changed(path):
    for name, content in (("other", b"different"), ("two", b"the original")):
        path.with_name(name).write_bytes(content)
    library = hashed(path)
    key = library.key(0)
    for name, standing in (("two", 0), ("one", 2)):
        path.with_name(name).unlink()
        library.survey(range(3))
        assert library.with_key(key) == standing
    assert "'films/two' has been removed" in library.why_gone(key)
