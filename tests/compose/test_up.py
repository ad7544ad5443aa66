"""The committed file, as `up` runs it in a fresh clone, under each Compose that is installed."""

import re
import shlex
import signal
import subprocess

import pytest

from tests.compose.engine import compose_tools, docker, inspect, logs, run, until
from tests.compose.project import Project
from tests.pins import ROOT

pytestmark = [pytest.mark.compose, pytest.mark.timeout(600, func_only=True)]

CLIENTS = ("client-1", "client-2", "client-3")
LASTING = ("server", *CLIENTS)


@pytest.fixture(params=compose_tools() or [()], ids=" ".join)
def tool(request):
    return request.param


@pytest.fixture
def terminal(tmp_path):
    return tmp_path / "terminal.txt"


@pytest.fixture
def project(tool, image, terminal):
    with (
        Project(tool, [ROOT / "docker-compose.yml"], CODEDCAST_IMAGE=image) as project,
        terminal.open("w") as screen,
    ):
        project.attached = subprocess.Popen(
            [*project.command, "up"],
            env=project.environment(PYTHONUNBUFFERED=1),
            stdin=subprocess.DEVNULL,
            stdout=screen,
            stderr=screen,
        )
        try:
            project.await_report()
            yield project
        finally:
            project.attached.send_signal(signal.SIGKILL)
            project.attached.wait()


def check_it_places_plays_prints_the_report_and_stays_up(project, terminal):
    until(lambda: "less than no caches" in terminal.read_text(), "the report on the terminal")
    shown = terminal.read_text()
    assert re.findall(r"Round (\d):", shown) == ["1", "2", "3"]
    assert shown.count("identical") == 9
    assert project.attached.poll() is None
    status = project.status()
    assert status["ready"]
    assert len({client["cache_bytes"] for client in status["clients"]}) == 3
    with project.api() as api:
        last = api.get("/api/v1/rounds/3").json()
    for client in last["clients"]:
        original = project.inside("server", "find", "/data", "-name", client["file"])
        assert project.digest(client["name"], client["path"]) == project.digest("server", original)


def check_the_image_has_the_c_kernel_and_no_compiler(project):
    assert "numpy" not in project.inside("server", "codedcast", "--version")
    assert project.inside("server", "sh", "-c", "command -v gcc cc || true") == ""


def check_no_container_is_root(project):
    for service in LASTING:
        uids = project.inside(service, "grep", "^Uid:", "/proc/1/status").split()[1:]
        assert set(uids) == {"10001"}
    assert inspect(project.container("demo"))["Config"]["User"] == "codedcast"


def check_the_server_and_one_gateway_are_published_and_only_on_loopback(project):
    published = [
        (service, binding["HostIp"])
        for service in LASTING
        for bindings in inspect(project.container(service))["NetworkSettings"]["Ports"].values()
        for binding in bindings or ()
    ]
    assert published == [("server", "127.0.0.1"), ("client-1", "127.0.0.1")]


def check_a_file_is_read_through_the_gateway_but_not_under_another_name(project):
    with project.api() as api:
        file = api.get("/api/v1/files").json()["files"][-1]["name"]
    project.assert_reads("client-1", file)
    assert project.read("client-1", file, host="other.example").status_code == 403


def check_a_client_mounts_its_own_volume_and_the_token_and_nothing_else(project):
    for service in CLIENTS:
        mounts = inspect(project.container(service))["Mounts"]
        assert {(mount["Name"], mount["RW"]) for mount in mounts} == {
            (f"{project.name}_{service}", True),
            (f"{project.name}_token", False),
        }


def check_the_printed_command_shows_the_token_and_nothing_else_does(project, terminal):
    (command,) = re.findall(r"To see the token, run: (.*)", logs(project.container("demo")))
    token = run(*shlex.split(command)).stdout.strip()
    assert len(token) >= 32
    with project.api() as api:
        for given, answer in ((token, 200), (token[:-1], 401)):
            headers = {"Authorization": f"Bearer {given}"}
            assert api.get("/api/v1/status", headers=headers).status_code == answer
        assert api.get("/api/v1/status", headers={"Host": "other.example"}).status_code == 403
    assert token not in terminal.read_text()
    for container in project.containers():
        assert token not in logs(container) + str(inspect(container))


def test_up_gives_a_working_and_confined_system(project, terminal):
    """These only look, and an `up` for each would take minutes."""
    check_it_places_plays_prints_the_report_and_stays_up(project, terminal)
    check_the_image_has_the_c_kernel_and_no_compiler(project)
    check_no_container_is_root(project)
    check_the_server_and_one_gateway_are_published_and_only_on_loopback(project)
    check_a_file_is_read_through_the_gateway_but_not_under_another_name(project)
    check_a_client_mounts_its_own_volume_and_the_token_and_nothing_else(project)
    check_the_printed_command_shows_the_token_and_nothing_else_does(project, terminal)


def test_a_frozen_server_makes_every_check_fail_until_it_thaws(project):
    for service in LASTING:
        project.await_health(service)
    server = project.container("server")
    docker("kill", "--signal", "STOP", server)
    try:
        for service in LASTING:
            project.await_health(service, "unhealthy")
    finally:
        docker("kill", "--signal", "CONT", server)
    for service in LASTING:
        project.await_health(service)


def test_it_stops_cleanly_and_new_containers_go_on_from_the_volumes(project):
    with project.api() as api:
        token = api.headers["Authorization"]
    # The engine kills whatever outlasts the grace period, and that would give status 137.
    assert "stop_grace_period: 5s" in project.compose("config").stdout
    project.attached.send_signal(signal.SIGINT)
    project.attached.wait(timeout=120)
    for service in LASTING:
        state = project.state(service)
        assert (state["Status"], state["ExitCode"]) == ("exited", 0)
        assert logs(project.container(service)).endswith("info stopped")

    project.compose("down")
    project.compose("up", "--detach")
    assert re.findall(r"Round (\d):", project.await_report()) == ["4", "5", "6"]
    with project.api() as api:
        assert api.headers["Authorization"] == token
    assert "placement_loaded" in logs(project.container("server"))
    for service in CLIENTS:
        assert "placement_begun" not in logs(project.container(service))
