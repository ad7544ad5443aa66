"""`codedcast client`"""

from codedcast import events
from codedcast.memory import uncollected
from codedcast.values.settings import flag, parse_settings
from codedcast_cli.flags import (
    SERVER,
    Given,
    of_program,
    takes,
)
from codedcast_cli.systemd import notify_ready
from codedcast_client.address import Address
from codedcast_client.settings import Settings

EXAMPLE = """\
codedcast client --name alpha --cache 25% --cache-dir ./alpha/cache --out ./alpha/files
codedcast client --name hall --cache 2GB --cache-dir ./hall --listen 8080"""


def command(given: Given = takes(of_program(Settings)), address: Address = SERVER) -> None:
    with uncollected(for_good=True):
        from codedcast_client.main import run_clients

    events.log_to_stderr()
    run_clients([Settings(address, **parse_settings(Settings, given, flag))], notify_ready)
