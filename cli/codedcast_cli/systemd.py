"""Tell systemd that a service of `Type=notify` has started."""

import os
import socket

from codedcast import events


def notify_ready() -> None:
    """It does nothing where systemd has not asked."""
    if not (address := os.environ.pop("NOTIFY_SOCKET", "")):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notice:
            notice.settimeout(1)
            notice.sendto(b"READY=1", "\0" + address[1:] if address[0] == "@" else address)
    except OSError as error:
        events.warning("readiness_unsent", reason=error)
