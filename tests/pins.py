from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def pins(file):
    """The requirements in one of the pinned files, by name."""
    lines = (ROOT / file).read_text().splitlines()
    required = [Requirement(line) for line in lines if not line.startswith("#")]
    return {canonicalize_name(requirement.name): requirement for requirement in required}
