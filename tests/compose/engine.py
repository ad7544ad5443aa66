"""The Docker engine, and an image of this checkout to test with."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.pins import ROOT

PROXIES = [
    spelling
    for name in ("http_proxy", "https_proxy", "no_proxy")
    for spelling in (name, name.upper())
    if spelling in os.environ
]
_PIP_SETTINGS = ("index-url", "extra-index-url", "trusted-host", "proxy", "default-timeout")


def run(*command, check=True, timeout=200, **keywords):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | keywords
    if "input" not in streams:
        streams.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(list(map(str, command)), text=True, timeout=timeout, **streams)
    assert not (check and done.returncode), f"{command}\n{done.stdout[-4000:]}\n{done.stderr}"
    return done


def docker(*arguments, **keywords):
    return run("docker", *arguments, **keywords).stdout.strip()


def succeeds(*command):
    return shutil.which(command[0]) is not None and run(*command, check=False).returncode == 0


def compose_tools():
    """Each Compose that is installed, the newer first."""
    plugin = [("docker", "compose")] if succeeds("docker", "compose", "version") else []
    return plugin + ([("docker-compose",)] if shutil.which("docker-compose") else [])


def official_base():
    return re.search(r"^ARG CODEDCAST_BASE_IMAGE=(\S+)", (ROOT / "Dockerfile").read_text(), re.M)[1]


def has_image(name):
    return succeeds("docker", "image", "inspect", name)


def bootstrap(name):
    """A stand-in for the official image: Debian's smallest system, with Python and no compiler."""
    assert shutil.which("debootstrap"), "the base image cannot be pulled: install debootstrap"
    root = [] if os.geteuid() == 0 else ["sudo", f"--preserve-env={','.join(PROXIES)}"]
    script = Path(__file__).with_name("stand-in-base.sh")
    run(*root, "bash", script, name, *_debian_mirrors()[:1], timeout=900)


def _debian_mirrors():
    if not shutil.which("apt-get"):
        return []
    wanted = ("Label: Debian", "Codename: bookworm", "Identifier: Packages")
    return run("apt-get", "indextargets", "--format", "$(REPO_URI)", *wanted).stdout.split()


def with_pip_settings(base, name):
    """A layer on `base` with which pip reaches its packages as it does on this machine."""
    listed = run(sys.executable, "-m", "pip", "config", "list").stdout.splitlines()
    pairs = sorted((line.partition("=") for line in listed), key=lambda p: p[0].startswith(":env:"))
    found = {key.rpartition(".")[2]: ast.literal_eval(value) for key, _, value in pairs}
    settings = {key: " ".join(found[key].split()) for key in _PIP_SETTINGS if key in found}
    with tempfile.TemporaryDirectory() as scratch:
        etc = Path(scratch, "etc")
        etc.mkdir()
        if authorities := found.get("cert") or os.environ.get("SSL_CERT_FILE"):
            shutil.copyfile(authorities, etc / "pip-authorities.pem")
            settings["cert"] = "/etc/pip-authorities.pem"
        lines = ["[global]", *(f"{key} = {value}" for key, value in settings.items())]
        (etc / "pip.conf").write_text("\n".join(lines) + "\n")
        # The label keeps this run from sharing a layer, and so a descendant, with any other.
        Path(scratch, "Dockerfile").write_text(f"FROM {base}\nLABEL run={name}\nCOPY etc /etc\n")
        docker("build", "--force-rm", "--tag", name, scratch)


def remove_with_descendants(name):
    """The classic builder leaves a nameless image for each stage. Ours all descend from `name`."""
    if not has_image(name):
        return
    everything = set(docker("images", "--all", "--quiet", "--no-trunc").split())
    rows = docker("image", "inspect", "--format", "{{.Id}} {{.Parent}}", *everything, check=False)
    parents = dict(row.partition(" ")[::2] for row in rows.splitlines())
    family = [docker("image", "inspect", "--format", "{{.Id}}", name)]
    for member in family:
        family += [image for image, parent in parents.items() if parent == member]
    for image in reversed(family[1:]):
        docker("rmi", "--no-prune", image, check=False)
    docker("rmi", name)


def inspect(container):
    return json.loads(docker("container", "inspect", container))[0]


def logs(container):
    return docker("logs", container, stderr=subprocess.STDOUT)


def until(condition, what, timeout=120):
    """The condition's value, once it is true. Asking the engine is dear, so it asks seldom."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.25)
    return value
