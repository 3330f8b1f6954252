import math
from datetime import timedelta

import numpy as np
import pytest

from linsep import InputError
from linsep.runtime._units import rate, seconds, size


@pytest.mark.parametrize(
    ("read", "written", "value"),
    [
        (seconds, 2, 2.0),
        (seconds, np.float32(0.5), 0.5),
        (seconds, "1e-3", 0.001),
        (seconds, "500ms", 0.5),
        (seconds, " 9 MS ", 0.009),
        (seconds, "20µs", 2e-5),
        (seconds, "2min", 120.0),
        (seconds, ".5h", 1800.0),
        (seconds, timedelta(minutes=1), 60.0),
        (size, 100, 100),
        (size, "1.5kB", 1500),
        (size, "4 MiB", 4 * 2**20),
        (size, "2mb", 2_000_000),
        (size, "1G", 10**9),
        (rate, 1000, 1000.0),
        (rate, "200Mbit/s", 25e6),
        (rate, "200 mbit", 25e6),
        (rate, "200Mbps", 25e6),
        (rate, "200Mb/s", 25e6),
        (rate, "25MB/s", 25e6),
        (rate, "1GiB/s", 2.0**30),
        (rate, "inf", math.inf),
    ],
)
def test_reads(read, written, value):
    assert read(written, "x") == value


@pytest.mark.parametrize("read", [seconds, size, rate])
@pytest.mark.parametrize("written", ["", "-1", -1, "nan", math.nan, "ms", "5 pears", None, True])
def test_refuses_with_the_name_and_the_value(read, written):
    with pytest.raises(InputError, match=r"^--limit must") as caught:
        read(written, "--limit")
    assert str(caught.value).endswith(f"got {written!r}")


@pytest.mark.parametrize(
    ("read", "written"),
    [(seconds, "inf"), (seconds, "1e999"), (size, 0), (size, "inf"), (size, "1Mbit"), (rate, 0)],
)
def test_refuses_what_is_out_of_range(read, written):
    with pytest.raises(InputError):
        read(written, "x")


def test_an_infinite_time_must_be_allowed():
    assert seconds("inf", "delay", infinite=True) == math.inf


def test_a_rate_is_not_guessed_to_be_bits_or_bytes():
    with pytest.raises(InputError, match="bits or bytes"):
        rate("25mb/s", "rate")
