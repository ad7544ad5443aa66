"""Writes that are whole or raise."""

import os

from codedcast.coding.program import Buffer


def write_at(descriptor: int, data: Buffer, position: int) -> None:
    view = memoryview(data)
    while view:
        count = os.pwrite(descriptor, view, position)
        view, position = view[count:], position + count
