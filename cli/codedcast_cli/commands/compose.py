"""`codedcast compose`"""

import sys
from pathlib import Path

from codedcast.errors import InputError
from codedcast.filesystem.folders import keep_out_of_library
from codedcast.formats.text import write_text
from codedcast_cli.containers.deployment import find_checkout, plan_deployment
from codedcast_cli.containers.files import compose_file, stack_file
from codedcast_cli.flags import Given, option, switch
from codedcast_cli.output import note
from codedcast_cli.scenario_flags import EVERY, file_and, scenario_of

EXAMPLE = """codedcast compose --caches 0.1,0.2,0.3,0.4,0.5 --out five.yml
codedcast compose --channel multicast --out multicast.yml
codedcast compose examples/mixed-fleet.toml --swarm --out stack.yml"""


def command(
    given: Given = file_and(EVERY),
    swarm: bool = switch("Write a stack file, with the token as a secret."),
    port: int | None = option(
        "PORT",
        "Publish the server here, and a gateway 80 higher. 8000 by default. A stack publishes only "
        "the server, and only if this is given.",
        min=1,
        max=65535,
    ),
    out: Path | None = option("FILE", "Write here, in place of standard output."),
    force: bool = switch("Replace FILE if it exists."),
) -> None:
    deployment = plan_deployment(scenario_of(given))
    keep_out_of_library(out, "--out", deployment.scenario.library)
    checkout = None if swarm else find_checkout(out.parent if out else Path())
    text = stack_file(deployment, port) if swarm else compose_file(deployment, port, checkout)
    if out is None:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    else:
        if not force:
            _keep_what_is_there(out, text)
        write_text(out, text)
        note(f"Wrote {out}. Its first lines say how to start it.")
    for line in deployment.notes:
        note(f"note: {line}")
    if swarm and deployment.scenario.channel == "multicast":
        note("note: an overlay network carries no multicast between nodes: websockets stand in")
    if not swarm and checkout is None:
        note("note: the file builds no image: run `docker build -t codedcast .` in a clone first")


def _keep_what_is_there(out: Path, text: str) -> None:
    data = text.encode()
    if out.is_file() and (out.stat().st_size != len(data) or out.read_bytes() != data):
        raise InputError(f"{out} exists already: give another --out, or --force to replace it")
