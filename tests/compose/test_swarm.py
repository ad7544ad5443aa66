"""The stack file, on a swarm of one node that lasts as long as the test."""

import hashlib
import secrets
from contextlib import ExitStack

import pytest

from tests.cluster import codedcast, environment, write_library
from tests.compose.engine import docker, inspect, logs, succeeds, until

pytestmark = [pytest.mark.compose, pytest.mark.timeout(600, func_only=True)]

_GATEWAY = "docker_gwbridge"


@pytest.fixture
def node(tools):
    """Its host name. A swarm that is there already is someone's, and is left alone."""
    if docker("info", "--format", "{{.Swarm.LocalNodeState}}") != "inactive":
        pytest.skip("this engine is in a swarm already")
    # Leaving a swarm empties every attachable network, and docker-compose 1 makes such networks.
    template = "{{if and .Attachable .Containers}}{{.Name}}{{end}}"
    networks = docker("network", "ls", "--quiet").split()
    if busy := docker("network", "inspect", "--format", template, *networks).split():
        pytest.skip(f"leaving a swarm would cut off the containers on {', '.join(busy)}")
    with ExitStack() as stack:
        if not succeeds("docker", "network", "inspect", _GATEWAY):
            stack.callback(docker, "network", "rm", _GATEWAY, check=False)
        docker("swarm", "init", "--advertise-addr=127.0.0.1", "--listen-addr=127.0.0.1")
        stack.callback(docker, "swarm", "leave", "--force")
        yield docker("node", "inspect", "self", "--format", "{{.Description.Hostname}}")


@pytest.fixture
def name(image, node):
    """The stack's name. Its secret goes with the swarm."""
    name = f"codedcast-test-{secrets.token_hex(4)}"
    label = f"--filter=label=com.docker.stack.namespace={name}"
    yield name
    for container in docker("ps", "--all", "--quiet", label).split():
        print(f"== {container}\n{logs(container)[-3000:]}")
    docker("stack", "rm", name, check=False)
    until(lambda: not docker("ps", "--all", "--quiet", label), "the stack's containers to go")
    for volume in docker("volume", "ls", "--quiet", label).split():
        docker("volume", "rm", volume)


def container_of(service):
    label = f"--filter=label=com.docker.swarm.service.name={service}"
    return until(lambda: docker("ps", "--all", "--quiet", label), f"{service}'s task").split()[0]


def test_a_stack_delivers_a_round_with_the_token_as_a_secret(image, node, name, tmp_path):
    # Swarm would read the braces as a template, and the dollar as a variable.
    library = write_library(tmp_path / "{{.}} $x", {"a.bin": 90_000, "b.bin": 70_001})
    scenario, file = tmp_path / "scenario.toml", tmp_path / "stack.yml"
    scenario.write_text('clients = [{name = "{{.}}", cache = 0.2}, {name = "$b", cache = 0.5}]')
    flags = ("--swarm", "--library", library, "--demands", "b.bin,a.bin", "--out", file)
    written = codedcast("compose", scenario, *flags)
    assert written.returncode == 0, written.stderr

    token = secrets.token_urlsafe()
    docker("secret", "create", name, "-", input=f"{token}\n")
    variables = environment(CODEDCAST_NODE=node, CODEDCAST_IMAGE=image, CODEDCAST_SECRET=name)
    docker("stack", "deploy", "--resolve-image=never", "-c", file, name, env=variables)

    demo = container_of(f"{name}_demo")
    until(lambda: inspect(demo)["State"]["Status"] == "exited", "the demo to end")
    assert inspect(demo)["State"]["ExitCode"] == 0, logs(demo)
    for service, asked in (("client-1", "b.bin"), ("client-2", "a.bin")):
        got = docker("exec", container_of(f"{name}_{service}"), "sha256sum", f"/data/files/{asked}")
        assert got.split()[0] == hashlib.sha256((library / asked).read_bytes()).hexdigest()
    server = container_of(f"{name}_server")
    assert docker("exec", server, "cat", "/run/codedcast/token") == token
    assert token not in logs(server) + logs(demo) + str(inspect(server))
