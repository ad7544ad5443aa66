"""Many callers ask one server for files, and every answer is checked."""

from codedcast_cli.loadtest.callers import Traffic
from codedcast_cli.loadtest.driver import load_emulation, load_server

__all__ = ["Traffic", "load_emulation", "load_server"]
