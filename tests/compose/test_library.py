"""The variable that points the committed file at a user's own folder."""

import os

import pytest

from tests.cluster import write_library
from tests.compose.engine import docker, inspect, logs, until
from tests.compose.project import Project
from tests.pins import ROOT

pytestmark = [pytest.mark.compose, pytest.mark.timeout(600, func_only=True)]


@pytest.fixture
def project(tools, image):
    with Project(tools[-1], [ROOT / "docker-compose.yml"], CODEDCAST_IMAGE=image) as project:
        yield project


def assert_serves(project, library):
    project.await_report()
    with project.api() as api:
        served = {file["name"]: file["size"] for file in api.get("/api/v1/files").json()["files"]}
        last = api.get("/api/v1/rounds").json()["rounds"][0]
    assert served == {path.name: path.stat().st_size for path in library.iterdir()}
    for client in last["clients"]:
        project.assert_delivered(client["name"], library, client["file"])


def test_libraries_take_turns_on_the_same_volumes(project, tmp_path):
    """They have a name in common, so by names alone the second looks like the first, changed."""
    first = write_library(tmp_path / "one: $x", {"a.bin": 90_000, "b c.bin": 70_001})
    second = write_library(tmp_path / "two", {"a.bin": 50_000, "d.bin": 60_000, "e": 7}, seed=1)
    for library in (first, second):
        project.compose("up", "--detach", CODEDCAST_LIBRARY=library)
        assert_serves(project, library)

    readers = {
        (inspect(container)["Config"]["Labels"]["com.docker.compose.service"], mount["RW"])
        for container in project.containers()
        for mount in inspect(container)["Mounts"]
        if mount["Source"] == str(second)
    }
    assert readers == {("server", False)}

    write_library(first, {"a.bin": 80_000}, seed=2)
    project.compose("up", "--detach", CODEDCAST_LIBRARY=first)
    assert_serves(project, first)


def test_a_private_library_is_refused_with_the_remedy_which_works(project, tmp_path):
    library = write_library(tmp_path / "private", {"a.bin": 5000, "b.bin": 6000})
    owner = os.getuid() or 4321
    os.chown(library, owner, -1)
    library.chmod(0o700)
    project.compose("up", "--detach", "server", CODEDCAST_LIBRARY=library)
    server = project.container("server")
    line = until(lambda: logs(server), "the server's complaint").splitlines()[0]
    assert line.startswith(f"error: cannot read the library {library} (Permission denied)")
    assert "CODEDCAST_USER=$(id -u):$(id -g)" in line
    docker("stop", server)

    project.compose("up", "--detach", CODEDCAST_LIBRARY=library, CODEDCAST_USER=f"{owner}:{owner}")
    assert_serves(project, library)


def test_a_mistyped_library_is_named_and_is_not_made(project, tmp_path):
    missing = tmp_path / "flims"
    done = project.compose("up", "--detach", check=False, CODEDCAST_LIBRARY=missing)
    assert done.returncode != 0
    assert f"does not exist: {missing}" in done.stdout
    assert not missing.exists()
