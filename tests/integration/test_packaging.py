"""Installs as a user makes them, outside the checkout and without the network."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path
from zipfile import ZipFile

import pytest
from packaging.utils import canonicalize_name

from codedcast.coding import kernel
from codedcast.version import __version__
from tests.pins import ROOT, SYSTEMS, applying, pins

SOURCE_FOLDERS = ("shared", "server", "client", "lab", "cli")


def output(*command, cwd, **variables):
    # The user's own settings must not reach the install, nor git's reach another repository.
    ignored = ("CODEDCAST_", "PYTHONPATH", "GIT_")
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(ignored)}
    result = subprocess.run(
        command, cwd=cwd, env=inherited | variables, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """The working tree as a repository of its own, without what git ignores."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    copy = tmp_path_factory.mktemp("checkout")
    output("git", "init", cwd=copy)
    output("git", "--work-tree", ROOT, "add", "--all", cwd=copy)
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    output("git", *author, "commit", "--no-gpg-sign", "--no-verify", "-m", "Copy", cwd=copy)
    output("git", "restore", ".", cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(checkout, tmp_path_factory):
    """`build` makes the sdist first and the wheel from it, so this tests both."""
    dist = tmp_path_factory.mktemp("dist")
    output(sys.executable, "-m", "build", "--no-isolation", "--outdir", dist, cwd=checkout)
    (built,) = dist.glob("*.whl")
    return built


def install(what, folder, **variables):
    """Into a new environment that borrows our dependencies, but not our editable codedcast."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "bin/python"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    pip = [python, "-m", "pip", "install", "--ignore-installed", *offline]
    output(*pip, what, cwd=folder, **variables)
    where = output(python, "-c", "import codedcast; print(codedcast.__file__)", cwd=folder)
    assert Path(where.strip()).is_relative_to(packages)
    return folder / "bin/codedcast"


def assert_works(command, folder, field_kernel):
    version = output(command, "--version", cwd=folder)
    assert version == f"codedcast {__version__} (field kernel: {field_kernel})\n"
    system = ["--caches", "0.2,0.3,0.5", "--files", "4", "--json"]
    plan = json.loads(output(command, "plan", *system, cwd=folder))
    assert plan["load"] < plan["uncoded_load"]
    report = json.loads(output(command, "run", *system, "--file-size", "64KiB", cwd=folder))
    assert [client["ok"] for client in report["rounds"][0]["clients"]] == [True] * 3


@pytest.mark.slow
def test_the_wheel_holds_every_file_of_the_packages_and_no_other(checkout, wheel):
    listed = output("git", "ls-files", "-z", *SOURCE_FOLDERS, cwd=checkout).split("\0")[:-1]
    wanted = {name.split("/", 1)[1] for name in listed if not name.endswith((".c", ".h"))}
    with ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held - {"codedcast/coding/kernel/_native.abi3.so"} == wanted


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout(wheel, tmp_path):
    assert_works(install(wheel, tmp_path), tmp_path, kernel.available()[0])


@pytest.mark.slow
def test_installing_from_git_without_a_compiler_runs_on_numpy(checkout, tmp_path):
    command = install(f"git+{checkout.as_uri()}", tmp_path, CC=str(tmp_path / "no-compiler"))
    assert_works(command, tmp_path, "numpy")


@pytest.mark.parametrize("file", ["requirements.txt", "requirements-dev.txt"])
def test_pins_are_exact_and_hold_no_url(file):
    assert "://" not in (ROOT / file).read_text()
    assert {tuple(spec.operator for spec in pin.specifier) for pin in pins(file).values()} == {
        ("==",)
    }


@pytest.mark.parametrize("system", [None, *SYSTEMS.values()], ids=["here", *SYSTEMS])
def test_pins_meet_what_the_project_declares(system):
    """If this fails, run `make lock`."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for extra in project["optional-dependencies"].values() for line in extra]
    runtime, development = pins("requirements.txt", system), pins("requirements-dev.txt", system)
    for declared, pinned in (project["dependencies"], runtime), (extras, development):
        for requirement in applying(declared, system):
            (pin,) = pinned[canonicalize_name(requirement.name)].specifier
            assert pin.version in requirement.specifier, requirement
    for name, pin in runtime.items():
        assert development[name].specifier == pin.specifier
