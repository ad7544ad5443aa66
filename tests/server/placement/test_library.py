import os

import psutil
import pytest

from codedcast.errors import InputError
from codedcast.filesystem.library import scan_folder
from codedcast_server.errors import FileChangedError
from codedcast_server.model import library as module
from codedcast_server.model.library import Library


@pytest.fixture
def path(tmp_path):
    (tmp_path / "library/films").mkdir(parents=True)
    (path := tmp_path / "library/films/one").write_bytes(b"the original")
    return path


def hashed(path, earlier=None):
    root = path.parent.parent
    return Library.hashed(root, scan_folder(root), 1, earlier, lambda _: None)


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
    monkeypatch.setattr(module, "_stamp", lambda _: "as ever")
    library = hashed(path)
    path.write_bytes(b"the forgery!")
    library.check(0)
    with pytest.raises(FileChangedError, match="has changed"):
        library.check(0, rehash=True)
    with pytest.raises(FileChangedError):
        read(library)
    assert hashed(path, earlier=library).digests != library.digests


def test_a_file_that_grows_while_it_is_hashed_is_named(path):
    root = path.parent.parent
    with pytest.raises(InputError, match="'films/one' is being written to"):
        Library.hashed(root, scan_folder(root), 1, None, lambda _: os.truncate(path, 99))
