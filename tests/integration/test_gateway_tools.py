"""Real tools read through a gateway, which is the only source that any of them is given."""

import hashlib
import os
import random
import shutil
import subprocess
import sys
import zipfile
from email.utils import formatdate

import pytest

from tests.browser.conftest import browser  # noqa: F401
from tests.cluster import PATIENCE
from tests.integration.gateways import Gateways

pytestmark = pytest.mark.slow

CONTROL = """\
Package: greeting
Version: 1.0+a~1
Architecture: all
Maintainer: The codedcast contributors
Description: a package for a test
"""
# A package of one block could lie wholly in the cache, and never cross the link.
PADDING = random.Random(0).randbytes(200_000)
WHEEL = {
    "greeting.bin": PADDING,
    "greeting.py": "WORD = 'hello'\n",
    "greeting-1.0.dist-info/METADATA": "Metadata-Version: 2.1\nName: greeting\nVersion: 1.0\n",
    "greeting-1.0.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n",
    "greeting-1.0.dist-info/RECORD": "",
}
DEB = "greeting_1.0+a~1_all.deb"


def tool(*command, cwd=None, **variables):
    """With no proxy and no index from this machine's environment."""
    if shutil.which(command[0]) is None:
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env={"PATH": os.environ["PATH"], **variables},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def ffmpeg(*arguments):
    return tool("ffmpeg", "-v", "error", "-xerror", *arguments)


def make_films(folder):
    """The MP4 has its index at the end, so a player must seek before it can begin."""
    (folder / "hls").mkdir(parents=True)
    source = ("-f", "lavfi", "-i", "testsrc2=size=320x180:rate=10:duration=12")
    coding = ("-c:v", "libx264", "-preset", "ultrafast", "-crf", 5, "-g", 10, "-pix_fmt", "yuv420p")
    ffmpeg(*source, *coding, folder / "a film.mp4")
    segments = ("-hls_time", 1, "-hls_list_size", 0, "-hls_playlist_type", "vod")
    ffmpeg("-i", folder / "a film.mp4", "-c", "copy", *segments, folder / "hls/film.m3u8")
    (folder / "watch.html").write_text('<!DOCTYPE html><video muted src="a%20film.mp4"></video>')


def make_repository(folder, scratch):
    folder.mkdir()
    (scratch / "DEBIAN").mkdir(mode=0o755, parents=True)
    (scratch / "DEBIAN/control").write_text(CONTROL)
    (scratch / "greeting.bin").write_bytes(PADDING)
    tool("dpkg-deb", "--root-owner-group", "--build", scratch, folder / DEB)
    package = (folder / DEB).read_bytes()
    listed = f"{CONTROL}Filename: ./{DEB}\nSize: {len(package)}\n"
    listed += f"SHA256: {hashlib.sha256(package).hexdigest()}\n"
    (folder / "Packages").write_text(listed)
    checksum = f"{hashlib.sha256(listed.encode()).hexdigest()} {len(listed)} Packages"
    (folder / "Release").write_text(f"Date: {formatdate(0, usegmt=True)}\nSHA256:\n {checksum}\n")


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    library = tmp_path_factory.mktemp("library")
    make_films(library)
    make_repository(library / "debian", tmp_path_factory.mktemp("package"))
    (library / "wheels").mkdir()
    with zipfile.ZipFile(library / "wheels/greeting-1.0-py3-none-any.whl", "w") as wheel:
        for name, text in WHEEL.items():
            wheel.writestr(name, text)
    return library


@pytest.fixture
def system(library, tmp_path_factory):
    with Gateways(tmp_path_factory.mktemp("system")) as system:
        system.library = library
        system.serve(1, "--scheme", "scatter", "--popularity", "uniform")
        system.listen("a", "0.3", "--spool", "0B")
        system.await_ready()
        system.await_catalogue("a")
        yield system


@pytest.fixture
def url(system):
    before = system.link_bytes()
    yield str(system.at["a"].base_url).rstrip("/")
    assert system.link_bytes() > before


@pytest.mark.parametrize(
    ("name", "seek", "frames"),
    [("a film.mp4", (), 120), ("a film.mp4", ("-ss", 9), 30), ("hls/film.m3u8", (), 120)],
)
def test_ffmpeg_decodes_the_same_frames_as_from_the_disk(system, url, name, seek, frames):
    sources = f"{url}/{name.replace(' ', '%20')}", system.library / name
    read, expected = (ffmpeg(*seek, "-i", source, "-f", "framemd5", "-") for source in sources)
    assert read == expected and read.count("\n0,") == frames


def test_a_video_in_a_browser_seeks_and_plays_to_its_end(browser, url):  # noqa: F811
    with browser.new_page() as page:
        page.goto(f"{url}/watch.html")
        outcome = page.locator("video").evaluate(
            """video => new Promise((resolve, reject) => {
                video.onerror = () => reject(video.error.message);
                video.onended = () => resolve([video.videoWidth, video.played.start(0)]);
                video.currentTime = 11;
                video.play().catch(reject);
            })"""
        )
    assert outcome == [320, pytest.approx(11, abs=0.2)]


def test_curl_resumes_a_download(system, url, tmp_path):
    whole = (system.library / "a film.mp4").read_bytes()
    (tmp_path / "film").write_bytes(whole[:100_001])
    resuming = ("-C", "-", "-o", tmp_path / "film", "-w", "%{size_download}")
    assert int(tool("curl", "-qfsS", *resuming, f"{url}/a%20film.mp4")) == len(whole) - 100_001
    assert (tmp_path / "film").read_bytes() == whole


def test_pip_installs_from_a_folder_s_index(url, tmp_path):
    alone = ("--no-index", "--no-cache-dir", "--disable-pip-version-check", "--target", tmp_path)
    pip = (sys.executable, "-m", "pip", "install", *alone)
    tool(*pip, "--find-links", f"{url}/wheels", "greeting", PIP_CONFIG_FILE=os.devnull)
    assert (tmp_path / "greeting.py").read_text() == WHEEL["greeting.py"]


def test_apt_updates_twice_and_downloads_a_package(system, url, tmp_path):
    for folder in (
        "etc/apt/apt.conf.d",
        "etc/apt/preferences.d",
        "var/lib/apt/lists",
        "var/cache/apt",
    ):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "status").touch()
    (tmp_path / "etc/apt/sources.list").write_text(f"deb [trusted=yes] {url}/debian ./\n")
    # With its own root, apt reads none of this machine's sources or settings.
    (config := tmp_path / "apt.conf").write_text(
        f'Dir "{tmp_path}/";\nDir::State::status "{tmp_path}/status";\n'
    )
    update = ("apt-get", "update", "--error-on=any")
    assert "Packages" in tool(*update, APT_CONFIG=config)
    assert "Hit:" in tool(*update, APT_CONFIG=config)
    tool("apt-get", "download", "greeting", cwd=tmp_path, APT_CONFIG=config)
    assert (tmp_path / DEB).read_bytes() == (system.library / "debian" / DEB).read_bytes()
