"""Links in a library, and files with odd names, times, modes and sizes."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcast.coding.striping import Striping
from codedcast.errors import InputError
from codedcast.filesystem.library import MAX_FILE_BYTES
from codedcast_server.errors import FileChangedError
from codedcast_server.model.backend import Folder
from codedcast_server.model.library import Library, hash_files, open_backend
from codedcast_server.settings import Settings
from tests.cases import reusing_fixtures
from tests.cluster import Cluster, codedcast, write_library

NOBODY = 65534


def hashed(backend):
    listing = backend.scan()
    striping = Striping.own(listing.sizes, 5)
    return Library(backend, hash_files(backend, listing, striping, {}, lambda _: None), striping)


def read(library, name):
    file = library.index[name]
    library.read(file, [(0, memoryview(data := bytearray(library.entries[file].size)))])
    return data


@pytest.fixture
def model(tmp_path):
    """As Hugging Face keeps one: a snapshot of links to blobs."""
    write_library(
        tmp_path, {"model/blobs/1": 9, "model/blobs/2": 20, "model/more/x": 3, "private": 9}
    )
    (tmp_path / "model/snapshot/sub").mkdir(parents=True)
    (tmp_path / "model/snapshot/config").symlink_to("../blobs/1")
    (tmp_path / "model/snapshot/sub/weights").symlink_to("../../blobs/2")
    return tmp_path / "model"


def test_a_library_of_links_says_why_it_has_no_files(model):
    with pytest.raises(InputError, match="has only links: give `serve --follow-links` the folder"):
        Folder(model / "snapshot").scan()
    with pytest.raises(InputError, match="leads out of the folder of --follow-links"):
        Folder(model / "snapshot", model / "more").scan()
    with pytest.raises(InputError, match="not a folder"):
        open_backend(Settings(model / "snapshot", 1, follow_links=model / "absent"))


def test_links_are_followed_within_the_named_folder_alone(model):
    root = model / "snapshot"
    targets = {"folder": "../more", "out": "../../private", "up": "..", "gone": "nowhere", "o": "o"}
    for name, target in targets.items():
        (root / name).symlink_to(target)
    (root / "plain").write_bytes(b"no link")
    library = hashed(backend := Folder(root, model))
    assert library.names == ("config", "folder/x", "plain", "sub/weights")
    assert all(read(library, name) == (root / name).read_bytes() for name in library.names)
    assert not any(map(library.is_doubtful, range(4)))
    reasons = [backend.why_unlisted(name).split()[3] for name in ("out", "up", "gone", "o")]
    assert reasons == ["out", "round", "nowhere", "nowhere"]


@pytest.mark.parametrize(
    ("target", "how"), [("../../private", "by a link"), ("../blobs/2", "changed")]
)
def test_a_link_that_is_turned_elsewhere_is_a_change(model, target, how):
    library = hashed(Folder(model / "snapshot", model / "blobs"))
    (model / "snapshot/config").unlink()
    (model / "snapshot/config").symlink_to(target)
    assert library.is_doubtful(0)
    with pytest.raises(FileChangedError, match=how):
        read(library, "config")


def test_a_snapshot_arrives_as_plain_files(model, tmp_path):
    with Cluster(tmp_path) as cluster:
        cluster.library = model / "snapshot"
        cluster.start({"alpha": "0.5"}, "--follow-links", model / "blobs", "--scheme", "local")
        assert codedcast("get", "--server", cluster.url, "--client", "alpha", "./").returncode == 0
        for name in ("config", "sub/weights"):
            cluster.assert_delivered({"alpha": name})
            assert not (cluster.out("alpha") / name).is_symlink()


@pytest.fixture
def roomy():
    """Where there is a tmpfs, that holds any 64-bit time and size."""
    with TemporaryDirectory(dir="/dev/shm" if os.path.isdir("/dev/shm") else None) as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


NAMES = st.binary(min_size=1, max_size=255) | st.text(min_size=1, max_size=60).map(str.encode)
ODD_FILES = st.tuples(
    NAMES.filter(lambda name: name not in (b".", b"..", b"plain") and not {0, 47} & set(name)),
    st.integers(-(2**63), 2**63 - 1) | st.sampled_from([-1, 2**33, 2**34, 2**38]),
    st.integers(0, 0o7777),
    st.integers(0, 20) | st.integers(MAX_FILE_BYTES + 1, 2**63 - 1),
    st.sampled_from([0, 0, 1, 20]),
)


def make(root, name, seconds, mode, size, depth):
    """Twenty such folders make a path that is too long to be named."""
    folder = os.open(root, os.O_RDONLY)
    for _ in range(depth):
        with suppress(FileExistsError):
            os.mkdir("d" * 255, dir_fd=folder)
        folder, outer = os.open("d" * 255, os.O_RDONLY, dir_fd=folder), folder
        os.close(outer)
    with (
        suppress(OSError),
        open(os.open(name, os.O_CREAT | os.O_RDWR, dir_fd=folder), "wb") as file,
    ):
        os.fchmod(file.fileno(), mode)
        os.utime(file.fileno(), ns=(0, seconds * 10**9))
        file.truncate(size)
    os.close(folder)


@reusing_fixtures()
@given(files=st.lists(ODD_FILES, min_size=1, max_size=4))
def test_an_odd_file_is_served_or_skipped_with_a_note_and_stops_no_other(roomy, files):
    root = write_library(roomy / "library", {"plain": 9})
    user = os.geteuid()
    try:
        for file in files:
            make(root, *file)
        # The superuser may read anything.
        os.seteuid(user or NOBODY)
        library = hashed(backend := Folder(root))
        assert read(library, "plain") == (root / "plain").read_bytes()
        for name in library.names:
            assert read(library, name) == (root / name).read_bytes()
        for name in set(os.listdir(root)) - {*library.names, "d" * 255}:
            assert any(f"({backend.why_unlisted(name)})" in note for note in backend.scan().notes)
    finally:
        os.seteuid(user)
        shutil.rmtree(root)


@pytest.mark.slow
def test_a_server_places_and_restarts_with_the_oddest_files(roomy, tmp_path):
    root = write_library(roomy / "served", {"plain": 9000})
    make(root, b"late \n\x1b[2J\\ \xf0\x9f\x8e\x9e", 2**63 - 1, 0o7777, 5, 0)
    make(root, b"early", -(2**63), 0o400, 0, 1)
    make(root, b"\xff", 0, 0o644, 5, 0)
    make(root, b"deep", 0, 0o644, 5, 20)
    make(root, b"vast", 0, 0o644, 2**63 - 1, 0)
    with Cluster(tmp_path) as cluster:
        cluster.library = root
        cluster.start({"alpha": "0.5"}, "--follow")
        for _ in range(2):
            assert cluster.round({"alpha": "plain"})["ok"]
            assert {"plain", "d" * 255 + "/early"} < {
                f["name"] for f in cluster.get("/files")["files"]
            }
            assert codedcast("status", "--server", cluster.url).returncode == 0
            cluster.kill("server")
            cluster.serve(1)
            cluster.await_ready()
