from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

import linsep
from linsep import FixedPoint, InputError
from linsep.coding._fields import resolve_field

P = 2**31 - 1
exactly = np.vectorize(Fraction, otypes=[object])


def test_the_sum_of_eight_has_the_same_bits_from_every_responder_set(rng, run):
    code = linsep.plan([1] * 8, 8, 6, 2, field=FixedPoint(bound=4))
    messages = rng.uniform(-4, 4, (8, 3, 5))
    values = [run(code, messages, workers) for workers in combinations(range(8), 6)]
    assert len({value.tobytes() for value in values}) == 1
    assert np.abs(values[0] - messages.sum(0)).max() <= code.field.resolution < 1e-5
    assert code.encode(0, dict(enumerate(messages))).payload.itemsize == 4


DEMANDS = {
    "sum": [[1] * 6],
    "mean": [[1 / 6] * 6],
    "decimals": [[0.1, -0.2, 0.3, 0.7, 0, 1.1]],
    "large integers": [[10**9 + 7, 1, -3, 10**12, 5, 0]],
    "gaussian": np.random.default_rng(1).normal(size=(3, 6)),
    "unlike rows": [[1e-30] * 6, [0] * 6, [1e30, -np.pi * 1e29, 1, 0, 0, 0]],
    "identity": np.eye(6),
    "zero": [[0] * 6],
}


@pytest.mark.parametrize("name", DEMANDS)
@pytest.mark.parametrize("bound", [1e-100, 0.1, 4, 4 - 1e-9, 1e100])
def test_the_worst_messages_neither_wrap_nor_pass_the_resolution(rng, run, name, bound):
    demand = np.array(DEMANDS[name], float)
    code = linsep.plan(demand, 3, 2, field=FixedPoint(bound))
    signs = np.sign(demand).T
    messages = bound * np.c_[signs, -signs, rng.uniform(-1, 1, (6, 20))]
    error = np.abs(exactly(run(code, messages)) - exactly(demand) @ exactly(messages))
    sizes = bound * np.abs(demand).sum(axis=1)
    assert error.max() <= code.field.resolution <= 1e-3 * sizes.max()
    assert (error.max(axis=1) <= 1e-3 * sizes).all()
    assert np.array_equal(code.demand, demand)


@pytest.mark.parametrize("name", ["sum", "mean", "decimals", "identity"])
def test_a_demand_of_small_ratios_leaves_its_bits_to_the_messages(name):
    field, demand, _ = resolve_field(FixedPoint(1)).bind(DEMANDS[name])
    assert field.resolution < 1e-7 * np.abs(demand).sum(axis=1).max()


def test_whole_numbers_come_back_whole(rng, run):
    demand, messages = rng.integers(-9, 9, (2, 4)), rng.integers(-1000, 1000, (4, 70_001))
    code = linsep.plan(demand, 4, 3, 2, field=FixedPoint(1000))
    assert np.array_equal(run(code, messages), demand @ messages)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_elements_are_the_symbols_that_are_encoded(rng, dtype):
    field = resolve_field(FixedPoint(4)).bind([1] * 8).field
    scale = 2**24  # The largest power of two with 8·4·scale below p/2.
    ties = np.arange(-5, 5) / scale + 0.5 / scale
    message = np.r_[rng.uniform(-4, 4, 99), ties, 4, -4, -0.0, 1e-40].astype(dtype)
    expected = [round(Fraction(value) * scale) % P for value in message.tolist()]
    assert field.elements(message, 0).tolist() == expected
    coefficients = np.full((2, 9), P - 1, np.uint32)
    payload = field.encode(coefficients, dict.fromkeys(range(9), field.symbols(message, 0)), 1)
    assert payload.tolist() == [[-9 * symbol % P for symbol in expected]] * 2


@pytest.mark.parametrize("bad", [np.nextafter(4, 5), -4.5, 2.0**40, 1e308, np.inf, np.nan])
@pytest.mark.parametrize("step", [1, 2], ids=["in place", "strided"])
def test_a_value_past_the_bound_is_refused(bad, step):
    code = linsep.plan([1, 1], 2, 1, field=FixedPoint(4))
    message = np.zeros(70_001 * step)[::step]
    message[70_000] = bad
    rule = "bound of ±4" if np.isfinite(bad) else "finite numbers"
    with pytest.raises(InputError, match=f"dataset 1 .*{rule}, got .* at index 70000$"):
        code.encode(0, {0: np.zeros(70_001), 1: message})
    with pytest.raises(InputError, match=rule):
        code.field.elements(message, 1)


@pytest.mark.parametrize("bound", [0, -1, np.nan, np.inf, 10**400, "4", None, True, 1j])
def test_a_bad_bound_is_refused(bound):
    with pytest.raises(InputError, match="bound must be a positive number"):
        FixedPoint(bound)


def test_a_row_beyond_the_scales_is_refused():
    with pytest.raises(InputError, match=r"1e\+300 in row 1"):
        linsep.plan([[1, 1], [1e300, 1]], 2, field=FixedPoint(4))


@pytest.mark.parametrize("shape", [(), (0,), (2, 0)])
def test_scalars_and_empty_messages(run, shape):
    code = linsep.plan([[1, 1], [1, -0.5]], 2, 1, field=FixedPoint(4))
    value = run(code, np.ones((2, *shape)))
    assert np.array_equal(value, [np.full(shape, 2), np.full(shape, 0.5)])
