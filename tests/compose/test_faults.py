"""Containers that die or lose their network in the middle of a round."""

import json

import pytest

from tests.cluster import codedcast, write_library
from tests.compose.engine import docker, logs, until
from tests.compose.project import Project

pytestmark = [pytest.mark.compose, pytest.mark.timeout(600, func_only=True)]

# Compose would fill in the variables, and YAML would end a text at the quotes or the comment.
NAMES = {"client-1": "$HOME ${USER}", "client-2": 'it\'s "b": #2', "client-3": "Zoë {{.}}"}
FILES = [f"film {number}.bin" for number in range(1, 7)]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults") / "my $PATH: it's {here}"
    return write_library(folder, dict.fromkeys(FILES, 8 << 20) | {"small.bin": 1000})


@pytest.fixture
def project(tools, image, library, tmp_path):
    """On this link a round takes some seconds, which is time enough to strike in the middle."""
    clients = "".join(
        f"[[clients]]\nname = {json.dumps(name)}\ncache = {cache}\n"
        for name, cache in zip(NAMES.values(), (0.1, 0.2, 0.3), strict=True)
    )
    scenario, file = tmp_path / "scenario.toml", tmp_path / "compose.yml"
    scenario.write_text(f'{clients}[link]\nrate = "3MB/s"\n')
    flags = ("--library", library, "--demands", "small.bin,-,-", "--out", file)
    written = codedcast("compose", scenario, *flags)
    assert written.returncode == 0, written.stderr
    with Project(tools[0], [file], CODEDCAST_IMAGE=image) as project:
        project.compose("up", "--detach")
        project.await_report()
        yield project


@pytest.fixture
def api(project):
    with project.api() as api:
        until(lambda: api.get("/api/v1/status").json()["ready"], "readiness")
        yield api


def start_round(api, files):
    """The round's route, once its first bytes are out and most are still to come."""
    demands = dict(zip(NAMES.values(), files, strict=True))
    number = api.post("/api/v1/rounds", json={"demands": demands}).raise_for_status().json()["id"]
    until(lambda: api.get(f"/api/v1/rounds/{number}").json()["broadcast_bytes"], "the broadcast")
    return f"/api/v1/rounds/{number}"


def assert_went_on_without(victim, project, api, route, library, files):
    report = api.get(route, params={"wait": True, "timeout": 100}).json()
    assert (report["state"], report["ok"], report["late"]) == ("done", False, [NAMES[victim]])
    for service, file in zip(NAMES, files, strict=True):
        if service != victim:
            project.assert_delivered(service, library, file)


def assert_caught_up(victim, project, api, route, library, file):
    until(lambda: api.get(route).json()["ok"], f"{victim} to get its file")
    project.assert_delivered(victim, library, file)
    assert api.get(route).json()["repair_bytes"] > 0
    assert logs(project.container(victim)).count("placement_begun") == 1
    project.await_health(victim)


def test_names_and_paths_arrive_as_they_were_written(project, library):
    assert {client["name"] for client in project.status()["clients"]} == set(NAMES.values())
    project.assert_delivered("client-1", library, "small.bin")


def test_a_client_that_is_killed_mid_round_gets_its_file_on_return(project, api, library):
    files, victim = FILES[:3], project.container("client-2")
    route = start_round(api, files)
    docker("kill", victim)
    assert_went_on_without("client-2", project, api, route, library, files)
    assert project.state("client-2")["ExitCode"] == 137
    docker("start", victim)
    assert_caught_up("client-2", project, api, route, library, files[1])


def test_a_client_that_is_cut_off_mid_round_gets_its_file_on_return(project, api, library):
    files, victim = FILES[3:], project.container("client-1")
    project.await_health("client-1")
    started = project.state("client-1")["StartedAt"]
    route = start_round(api, files)
    docker("network", "disconnect", f"{project.name}_default", victim)
    assert_went_on_without("client-1", project, api, route, library, files)
    project.await_health("client-1", "unhealthy")
    docker("network", "connect", f"{project.name}_default", victim)
    assert_caught_up("client-1", project, api, route, library, files[0])
    assert project.state("client-1")["StartedAt"] == started


def test_a_stop_in_the_middle_of_a_round_is_clean(project, api):
    start_round(api, FILES[1:4])
    project.compose("stop")
    assert [project.state(service)["ExitCode"] for service in ("server", *NAMES)] == [0] * 4
