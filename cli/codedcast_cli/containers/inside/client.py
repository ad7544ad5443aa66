"""A client's container."""

from collections.abc import Sequence

from codedcast_cli.containers.inside.tokens import await_token
from codedcast_cli.main import execute


def main(arguments: Sequence[str]) -> int:
    await_token()
    return execute(["client", *arguments])
