import json
import os
import secrets
from contextlib import ExitStack

import pytest

from tests.compose import engine
from tests.compose.project import Project
from tests.pins import ROOT


@pytest.fixture(scope="session")
def tools():
    if not engine.succeeds("docker", "info"):
        pytest.skip("no Docker engine answers")
    if not (found := engine.compose_tools()):
        pytest.skip("neither `docker compose` nor `docker-compose` is installed")
    return found


@pytest.fixture(scope="session")
def base(tools):
    """CODEDCAST_BASE_IMAGE, or the official image, or else a stand-in."""
    name = f"codedcast-test-{secrets.token_hex(4)}"
    given = os.environ.get("CODEDCAST_BASE_IMAGE")
    source = given or engine.official_base()
    with ExitStack() as stack:
        if not engine.has_image(source):
            if not engine.succeeds("docker", "pull", source):
                assert not given, f"CODEDCAST_BASE_IMAGE is {given}, which cannot be pulled"
                source = f"{name}:stand-in"
                engine.bootstrap(source)
            stack.callback(engine.docker, "rmi", source, check=False)
        stack.callback(engine.remove_with_descendants, f"{name}:base")
        engine.with_pip_settings(source, f"{name}:base")
        yield f"{name}:base"


@pytest.fixture(scope="session")
def image(tools, base, tmp_path_factory):
    """Built by `up` from the committed file, with this machine's own way to the packages."""
    name = base.replace(":base", ":latest")
    override = tmp_path_factory.mktemp("build") / "override.yml"
    build = {"network": "host", "args": engine.PROXIES}
    override.write_text(json.dumps({"services": {"server": {"build": build}}}))
    files = [ROOT / "docker-compose.yml", override]
    try:
        with Project(tools[0], files, CODEDCAST_IMAGE=name, CODEDCAST_BASE_IMAGE=base) as project:
            project.compose("up", "--no-start", timeout=1200)
        yield name
    finally:
        engine.docker("rmi", name, check=False)
