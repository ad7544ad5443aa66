from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
# pip's tag for each other system, and the values of its markers.
SYSTEMS = {
    tag: dict(
        zip(("sys_platform", "platform_system", "os_name", "platform_machine"), values, strict=True)
    )
    for tag, values in {
        "win_amd64": ("win32", "Windows", "nt", "AMD64"),
        "macosx_14_0_x86_64": ("darwin", "Darwin", "posix", "x86_64"),
        "macosx_14_0_arm64": ("darwin", "Darwin", "posix", "arm64"),
    }.items()
}


def applying(lines, system=None):
    """The requirements whose markers hold here, or on a system with these marker values."""
    required = [Requirement(line) for line in lines if not line.startswith("#")]
    return [each for each in required if each.marker is None or each.marker.evaluate(system)]


def pins(file, system=None):
    """The requirements in one of the pinned files, by name."""
    required = applying((ROOT / file).read_text().splitlines(), system)
    return {canonicalize_name(requirement.name): requirement for requirement in required}
