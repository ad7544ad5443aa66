from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcast.errors import InputError
from codedcast.values import units


@pytest.mark.parametrize(
    "cache",
    ["0.25", "1/4", " 25 % ", "1.5files", "1.5 Files", "6KiB", "6144b", "25e-2", np.float64(0.25)],
)
def test_every_notation_of_a_cache(cache):
    assert units.parse_shares([cache], 6, 24 << 10) == (Fraction(1, 4),)


@pytest.mark.parametrize(
    ("number", "meant"),
    [(0.1, "1/10"), (1 / 3, "1/3"), (15 / 22, "15/22"), (0.333333, "0.333333"), (1e-9, "1e-9")],
)
def test_a_float_is_what_its_writer_meant(number, meant):
    assert units.parse_fraction(number, "it") == Fraction(meant)


@pytest.mark.parametrize(
    ("caches", "message"),
    [
        ("0.1,1.5", "cache 2 is 1.5, but a share lies between 0 and 1; .* write 1.5files"),
        ("101%", "between 0% and 100%"),
        ("-0.1", "smaller than 0"),
        ("5files", "only 4 files"),
        ("1MiB", "needs the size of the files"),
        ("0.1,,0.2", "cache 2 is '', but a cache size is like"),
        ("1/0", "a cache size is like"),
        ([float("nan")], "a cache size is like"),
        ([float("inf")], "a cache size is like"),
        ([True], "a cache size is like"),
    ],
)
def test_a_bad_cache_is_explained(caches, message):
    with pytest.raises(InputError, match=message):
        units.parse_shares(caches, 4)


def test_a_budget_rounds_down_and_a_share_ends_at_the_library():
    assert units.parse_cache("1/3").budget(4, 101) == 33
    large = units.parse_cache("1kB")
    assert (large.budget(4, 101), large.share(4, 101)) == (1000, 1)


@pytest.mark.parametrize(
    ("parse", "good", "bad"),
    [
        (units.parse_bytes, {"4096": 4096, "500kB": 500_000, "1.5 mib": 3 << 19}, ["-1", "8M"]),
        (units.parse_seconds, {"2": 2, "20ms": 0.02, "1.5min": 90}, ["-1s", "1h", "1e9"]),
        (
            units.parse_rate,
            dict.fromkeys(["100Mbit", "100Mb/s", "100 mbps", "12.5MB/s"], 12.5e6),
            ["0Mbit", "100", "100MB"],
        ),
    ],
)
def test_sizes_times_and_rates(parse, good, bad):
    assert {text: parse(text, "--flag") for text in good} == good
    for text in bad:
        with pytest.raises(InputError, match=f"--flag is '{text}', but it must be"):
            parse(text, "--flag")


def test_bytes_are_shown_in_binary_units():
    shown = [units.format_bytes(count) for count in (1023, 1536, 8 << 20, 1 << 50)]
    assert shown == ["1023 B", "1.50 KiB", "8.00 MiB", "1024.00 TiB"]


@given(st.text("0123456789./eE+-% MiBfiles,", max_size=12) | st.lists(st.floats(), max_size=2))
def test_anything_gives_shares_or_an_input_error(caches):
    try:
        shares = units.parse_shares(caches, 4, 1000)
    except InputError as error:
        assert str(error).startswith("cache ")
    else:
        assert all(0 <= share <= 1 for share in shares)
