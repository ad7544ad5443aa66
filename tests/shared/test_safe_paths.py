import os

import psutil
import pytest

from codedcast.errors import InputError
from codedcast.filesystem.safe_paths import OWN_PREFIX, parent_beneath


@pytest.fixture
def root(tmp_path):
    (tmp_path / "outside").mkdir()
    (tmp_path / "root/real").mkdir(parents=True)
    (tmp_path / "root/link").symlink_to(tmp_path / "outside")
    (tmp_path / "root/real/link").symlink_to("../../outside")
    return tmp_path / "root"


@pytest.mark.parametrize(
    "name",
    ["", ".", "..", "../x", "a/../../x", "/x", "a//b", "a/", "a/./b", "a\0b", f"a/{OWN_PREFIX}b"],
)
def test_a_name_that_is_no_plain_path_is_refused_before_anything_is_made(root, name):
    with pytest.raises(InputError, match="not a plain path"), parent_beneath(root, name, True):
        pass
    assert sorted(os.listdir(root)) == ["link", "real"]


@pytest.mark.parametrize("name", ["x", "...", "..x", "a\\..\\x", "é/中 文/-x", "real/new/x"])
def test_an_odd_name_stays_where_it_says(root, name):
    with parent_beneath(root, name, create=True) as (folder, leaf):
        os.close(os.open(leaf, os.O_CREAT, dir_fd=folder))
    assert (root / name).is_file()


@pytest.mark.parametrize("create", [False, True])
@pytest.mark.parametrize("name", ["link/x", "link/new/x", "real/link/x"])
def test_no_link_is_followed_and_no_descriptor_left(root, name, create):
    descriptors = psutil.Process().num_fds()
    with pytest.raises(OSError), parent_beneath(root, name, create):
        pass
    assert os.listdir(root.parent / "outside") == []
    assert psutil.Process().num_fds() <= descriptors


def test_the_root_itself_may_be_a_link(root):
    with parent_beneath(root / "link", "x") as (folder, _):
        assert os.path.samestat(os.fstat(folder), (root.parent / "outside").stat())
