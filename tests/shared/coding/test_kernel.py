import mmap
import os
import platform
import subprocess
import sys
from array import array
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcast.coding import kernel
from codedcast.coding.kernel import ADD, SET
from codedcast.errors import InputError
from tests.shared.coding.oracle import expected, first_difference, flat, survey

every_path = pytest.mark.parametrize("path", kernel.available())
both_fields = pytest.mark.parametrize("bits", [8, 16])
needs_extension = pytest.mark.skipif(
    kernel.available() == ["numpy"], reason="the C extension was not built"
)

SIZE = 600
HUGE = 2**63 - 1


@every_path
@both_fields
def test_agrees_with_galois_for_every_weight_length_and_alignment(path, bits):
    steps, (before, source), after = survey(bits)
    out = bytearray(before)
    kernel.execute(steps, [out, source], bits, path)
    assert first_difference(out, after) is None


@st.composite
def chained_steps(draw, bits):
    """From one half of a buffer to the other half of any, so steps feed each other."""
    weight = draw(st.sampled_from([0, 1]) | st.integers(2, (1 << bits) - 1))
    length = draw(st.integers(0, SIZE // 2))
    length -= length % (bits // 8) if weight > 1 else 0
    halves = draw(st.permutations([0, SIZE // 2]))
    to, start = (half + draw(st.integers(0, SIZE // 2 - length)) for half in halves)
    mode, dst, src = (draw(st.integers(0, 1)) for _ in range(3))
    return mode, dst, to, src, start, length, weight


@both_fields
@given(data=st.data())
def test_steps_run_in_order_within_and_between_buffers(bits, data):
    steps = data.draw(st.lists(chained_steps(bits), max_size=12))
    before = [np.random.default_rng(seed).bytes(SIZE) for seed in (1, 2)]
    after = expected(steps, before, bits)
    for path in kernel.available():
        buffers = [bytearray(buffer) for buffer in before]
        kernel.execute(flat(steps), buffers, bits, path)
        assert buffers == after, path


@every_path
def test_takes_any_contiguous_buffer_and_releases_it(path):
    plain, grid = bytearray(4), np.zeros((2, 1), np.uint16)
    with mmap.mmap(-1, 4) as mapped:
        buffers = (b"abcd", memoryview(plain)[1:], grid, mapped, b"", np.zeros(0))
        steps = [(SET, 2, 0, 0, 0, 4, 1), (SET, 3, 0, 2, 0, 4, 1), (ADD, 1, 0, 3, 1, 3, 1)]
        kernel.execute(flat(steps), buffers, 8, path)
    del buffers
    plain += b"!"
    assert plain == b"\0bcd!"


@every_path
def test_weight_zero_ignores_its_source(path):
    out = bytearray(b"abcde")
    kernel.execute(flat([(SET, 0, 1, -7, HUGE, 3, 0), (ADD, 0, 0, 9, -1, 5, 0)]), [out], 16, path)
    assert out == b"a\0\0\0e"


@every_path
@pytest.mark.parametrize(
    ("step", "bits", "fault"),
    [
        ((2, 0, 0, 1, 0, 4, 1), 8, "mode"),
        ((-1, 0, 0, 1, 0, 4, 1), 8, "mode"),
        ((SET, 0, 0, 1, 0, 4, 256), 8, "weight"),
        ((SET, 0, 0, 1, 0, 4, 65536), 16, "weight"),
        ((SET, 0, 0, 1, 0, 4, -1), 8, "weight"),
        ((SET, 3, 0, 1, 0, 4, 1), 8, "destination is out of bounds"),
        ((SET, -1, 0, 1, 0, 4, 1), 8, "destination is out of bounds"),
        ((SET, 0, -1, 1, 0, 1, 1), 8, "destination is out of bounds"),
        ((SET, 0, 5, 1, 0, 4, 0), 8, "destination is out of bounds"),
        ((SET, 0, 9, 1, 0, 0, 1), 8, "destination is out of bounds"),
        ((SET, 0, 4, 1, 4, -1, 1), 8, "destination is out of bounds"),
        ((SET, 0, HUGE, 1, 0, HUGE, 1), 8, "destination is out of bounds"),
        ((ADD, 0, 0, 3, 0, 4, 1), 8, "source is out of bounds"),
        ((ADD, 0, 0, -1, 0, 4, 1), 8, "source is out of bounds"),
        ((ADD, 0, 0, 1, -1, 1, 1), 8, "source is out of bounds"),
        ((ADD, 0, 0, 1, 5, 4, 1), 8, "source is out of bounds"),
        ((ADD, 0, 0, 1, HUGE, 4, 1), 8, "source is out of bounds"),
        ((SET, 1, 0, 0, 0, 4, 1), 8, "read-only"),
        ((ADD, 0, 0, 0, 3, 4, 1), 8, "overlaps"),
        ((ADD, 0, 3, 0, 0, 4, 1), 8, "overlaps"),
        ((ADD, 0, 4, 2, 0, 4, 1), 8, "overlaps"),
        ((ADD, 0, 0, 1, 0, 3, 2), 16, "whole number of symbols"),
    ],
)
def test_a_faulty_step_is_named_and_nothing_is_written(path, step, bits, fault):
    out = bytearray(8)
    buffers = [out, b"abcdefgh", memoryview(out)[4:]]
    with pytest.raises(ValueError, match=f"step 1: .*{fault}"):
        kernel.execute(flat([(SET, 0, 0, 1, 0, 8, 1), step]), buffers, bits, path)
    assert out == bytes(8)


@every_path
@pytest.mark.parametrize(
    ("steps", "buffers", "bits", "error", "message"),
    [
        (array("q", [0] * 8), [], 8, ValueError, "7 integers"),
        (array("i", [0] * 14), [], 8, ValueError, "7 integers"),
        (array("q"), [], 12, ValueError, "8 or 16"),
        (array("q"), [b"", memoryview(b"abcd")[::2]], 8, ValueError, "contiguous"),
        (array("q"), [b"", None], 8, TypeError, "bytes-like"),
        ([0] * 7, [], 8, TypeError, "bytes-like"),
    ],
)
def test_refuses_faulty_arguments(path, steps, buffers, bits, error, message):
    with pytest.raises(error, match=message):
        kernel.execute(steps, buffers, bits, path)


def test_refuses_an_unknown_path():
    with pytest.raises(InputError, match=r"'abacus'.*numpy"):
        kernel.execute(array("q"), [], 8, "abacus")


@needs_extension
def test_offers_every_path_that_the_processor_has():
    """The self-test at import would otherwise hide a broken path from the tests above."""
    wanted = ["neon"] if platform.machine() in ("aarch64", "arm64") else []
    if platform.machine() == "x86_64":
        if sys.platform != "linux":
            pytest.skip("the processor's flags are read from /proc")
        flags = set(Path("/proc/cpuinfo").read_text().split())
        needs = {"gfni": {"gfni", "avx2"}, "avx512": {"avx512bw"}, "avx2": {"avx2"}}
        wanted = [path for path, needed in needs.items() if needed <= flags]
    assert kernel.available() == [*wanted, "portable", "numpy"]


def use_kernel_afresh(forced="", first=""):
    program = f"""
import array, sys
{first}
from codedcast.coding import kernel
out = bytearray(1)
kernel.execute(array.array("q", [0, 0, 0, 1, 0, 1, 2]), [out, bytes([128])], 8)
print(kernel.name(), out.hex(), "numpy" in sys.modules)
"""
    environment = {**os.environ, "CODEDCAST_KERNEL": forced}
    return subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )


@needs_extension
def test_uses_the_fastest_path_without_importing_numpy():
    assert use_kernel_afresh().stdout == f"{kernel.available()[0]} 1d False\n"


def test_the_variable_forces_a_path():
    assert use_kernel_afresh("numpy").stdout == "numpy 1d True\n"


def test_the_variable_must_name_a_path_that_runs():
    assert "InputError: CODEDCAST_KERNEL is 'abacus'" in use_kernel_afresh("abacus").stderr


def test_uses_numpy_without_the_extension():
    hide = "sys.modules['codedcast.coding.kernel._native'] = None"
    assert use_kernel_afresh(first=hide).stdout == "numpy 1d True\n"


@pytest.fixture(params=kernel.available())
def digits(request, tmp_path, monkeypatch):
    """A descriptor of a file that has the ten digits, on each path."""
    monkeypatch.setattr(kernel, "name", lambda: request.param)
    (tmp_path / "digits").write_bytes(b"0123456789")
    with (tmp_path / "digits").open("rb") as file:
        yield file.fileno()


def test_ranges_are_read_from_an_origin_and_not_beyond_a_length_or_the_end(digits):
    room = memoryview(bytearray(5))
    ranges = [(4, room[:3]), (0, room[3:]), (7, room[:0])]
    assert kernel.read(digits, ranges) and room == b"45601"
    assert kernel.read(digits, ranges, 3, 7) and room == b"78934"
    assert not kernel.read(digits, ranges, 3, 6)
    assert not kernel.read(digits, ranges, 4)
    assert kernel.read(digits, [])


def test_a_read_that_cannot_be_done_raises(digits, tmp_path):
    with pytest.raises(BufferError):
        kernel.read(digits, [(0, memoryview(b"read only"))])
    folder = os.open(tmp_path, os.O_RDONLY)
    with pytest.raises(IsADirectoryError):
        kernel.read(folder, [(0, memoryview(bytearray(1)))])
    os.close(folder)
