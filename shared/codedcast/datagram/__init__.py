"""Frames as multicast datagrams, mended by parity. It takes bytes and the time, and has no I/O."""
