"""Many callers ask one server for files, and every answer is checked."""

from codedcast_lab.loadtest.callers import Traffic
from codedcast_lab.loadtest.driver import load_emulation, load_server

__all__ = ["Traffic", "load_emulation", "load_server"]
