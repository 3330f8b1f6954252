import numpy as np
import pytest

import linsep
from linsep.coding._fields import resolve_field

REAL = resolve_field("real")
# One length that is stacked for BLAS, and one that the kernel reads.
lengths = pytest.mark.parametrize("length", [11, 70_001])


@lengths
@pytest.mark.parametrize("dtype", ["f8", "f4", "f2", "g", "i8", "i2", "?"])
@pytest.mark.parametrize("height", [1, 3])
def test_encode_and_its_sizes_match_numpy(rng, stack, length, dtype, height):
    messages = (rng.normal(size=(3, length)) * 100).astype(dtype)
    matrix, sizes = rng.normal(size=(height, 6)), np.zeros(3)
    payload = REAL.encode(matrix, dict(enumerate(messages)), 2, sizes)
    assert np.abs(payload - matrix @ stack(messages, 2, float)).max() < 1e-11
    assert sizes.tolist() == np.abs(messages.astype(float)).max(axis=1).tolist()


def test_one_spike_anywhere_is_measured():
    for place in [*range(32), 35_000, 35_001, 70_000]:
        message, sizes = np.ones(70_001), np.zeros(1)
        message[place] = -1e9
        REAL.encode(np.ones((1, 2)), {0: message}, 2, sizes)
        assert sizes[0] == 1e9


@lengths
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("weight", [1.0, 0.0])
def test_a_value_that_is_not_finite_is_named(length, bad, weight):
    messages = {3: np.ones(length), 5: np.ones(length)}
    messages[5][-1] = bad
    with pytest.raises(linsep.InputError, match=f"dataset 5 .* finite.* {bad} .* {length - 1}$"):
        REAL.encode(np.array([[1, weight]]), messages, 1)


@lengths
def test_overflow_is_an_error(length):
    huge = np.full(length, 1e308)
    with pytest.raises(linsep.InputError, match="datasets 0, 1 overflow"):
        REAL.encode(np.ones((1, 2)), {0: huge, 1: huge}, 1)
    with pytest.raises(linsep.DecodeError, match="not finite"):
        REAL.combine(np.ones((1, 2)), [huge, huge])


def test_linear_algebra_of_a_matrix_of_known_rank(rng):
    a = rng.normal(size=(5, 3)) @ rng.normal(size=(3, 7))
    bases = np.vstack([REAL.row_basis(a), REAL.null_space(a)])
    assert REAL.rank(a) == len(REAL.row_basis(a)) == 3
    np.testing.assert_allclose(bases @ bases.T, np.eye(7), atol=1e-12)
    np.testing.assert_allclose(REAL.solve(a, a), np.linalg.pinv(a, 1e-10) @ a, atol=1e-10)
    assert REAL.solve(a, rng.normal(size=(5, 1))) is None
    assert REAL.inverse(a[:, :5]) is None
    np.testing.assert_allclose(REAL.inverse(a[:3, :3]) @ a[:3, :3], np.eye(3), atol=1e-10)
