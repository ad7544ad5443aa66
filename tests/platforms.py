"""`make platforms`: pip finds a wheel of every pinned dependency for Windows and for Macs.

It needs the package index, and so is no test. `--platform` leaves pip judging markers by this
machine, so they are judged here first.
"""

import subprocess
import sys
import tempfile

from tests.pins import SYSTEMS, pins


def resolves(tag):
    pinned = pins("requirements.txt", SYSTEMS[tag])
    with tempfile.TemporaryDirectory() as target:
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        pip += ["--dry-run", "--platform", tag, "--only-binary=:all:", "--target", target]
        done = subprocess.run([*pip, *(f"{name}{pin.specifier}" for name, pin in pinned.items())])
    print(f"{tag}: {len(pinned)} dependencies {'do not ' * bool(done.returncode)}resolve")
    return done.returncode == 0


if __name__ == "__main__":
    sys.exit([resolves(tag) for tag in SYSTEMS].count(False))
