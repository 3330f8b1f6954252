"""The comparison of decoded values with the direct computation."""

from pathlib import Path

import numpy as np
import pytest

from linsep.benchmarks._experiment.check import Checker
from linsep.benchmarks._workloads import WORKLOADS
from linsep.coding._fields import resolve_field


def setting(name):
    field = resolve_field(name)
    workload = WORKLOADS["synthetic"](length=10).build(3, field, 0, Path())
    checker = Checker(workload, 0, 1e-6)
    return lambda value: checker.compare(value, 0, 0, field), lambda x: workload.expected(x, 0, 0)


def test_over_the_reals_the_tolerance_is_relative():
    compare, expected = setting("real")
    assert compare(expected(0) * (1 + 1e-7)) == (pytest.approx(1e-7), True)
    assert compare(expected(0) * (1 + 1e-5)) == (pytest.approx(1e-5), False)
    assert not compare(expected(0) * np.nan)[1]


def test_in_a_finite_field_one_symbol_is_too_many():
    compare, expected = setting(2**31 - 1)
    value = np.array(expected(0))
    assert compare(value) == (0, True)
    value[0, 3] ^= 1
    assert compare(value) == (0.1, False)


@pytest.mark.parametrize("field", ["real", 2**31 - 1, "fixed:bound=10"])
def test_another_rounds_value_is_wrong(field):
    compare, expected = setting(field)
    assert compare(expected(0))[1]
    assert not compare(expected(1))[1]
