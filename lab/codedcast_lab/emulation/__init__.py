"""A whole system on this machine: the real server and client programs, on loopback."""

from codedcast_lab.emulation.driver import Emulation, emulate, started
from codedcast_lab.emulation.setup import Setup, prepare

__all__ = ["Emulation", "Setup", "emulate", "prepare", "started"]
