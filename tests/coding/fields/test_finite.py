"""Every finite field against Python integers."""

import pickle

import numpy as np
import pytest

import linsep


def extremes(field, shape, rng):
    values = np.array([0, 1, field.order // 2, field.order - 1], object)
    return rng.choice(values, shape).astype(field.dtype)


def test_elements_add_multiply_and_invert(field, oracle, rng):
    a, b = (np.r_[extremes(field, 12, rng), field.random(12, rng)] for _ in range(2))
    assert field.add(a, b).tolist() == list(map(oracle.add, a.tolist(), b.tolist()))
    assert field.multiply(a[:3, None], b).tolist() == oracle.matmul(a[:3, None], b[None])
    assert field.add(field.subtract(a, b), b).tolist() == a.tolist()
    units = a[a != 0]
    assert set(map(oracle.multiply, units.tolist(), field.reciprocal(units).tolist())) == {1}


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (1, 7, 33), (3, 5, 9), (0, 2, 3), (2, 0, 3), (2, 3, 0)]
)
def test_matmul(field, oracle, rng, shape):
    height, inner, width = shape
    a, b = field.random((inner, height), rng).T, extremes(field, (width, inner), rng).T
    product = field.matmul(a, b)
    assert (product.shape, product.dtype) == ((height, width), field.dtype)
    assert product.tolist() == oracle.matmul(a, b)


@pytest.mark.parametrize("inner", [1, 3, 4, 7, 8, 1003])
def test_long_sums_of_the_largest_element(field, oracle, inner):
    top = field.order - 1
    expected = oracle.multiply(oracle.multiply(top, top), inner % oracle.prime)
    a, b = np.full((2, inner), top, field.dtype), np.full((inner, 5), top, field.dtype)
    assert field.matmul(a, b).tolist() == [[expected] * 5] * 2


@pytest.mark.parametrize(("length", "pieces"), [(0, 2), (1, 3), (5, 4), (32, 1), (259, 2)])
def test_encode_pads_unseen(field, oracle, rng, stack, length, pieces):
    coefficients, messages = field.random((2, 2 * pieces), rng), field.random((2, length), rng)
    messages.flags.writeable = False
    payload = field.encode(coefficients, dict(enumerate(messages)), pieces)
    assert payload.tolist() == oracle.matmul(coefficients, stack(messages, pieces))


def test_combine_takes_strided_and_read_only_sources(field, oracle, rng):
    data, matrix = field.random((6, 22), rng), field.random((2, 6), rng)
    data.flags.writeable = False
    sources = [data[::-2, :11], data[0, ::2], np.broadcast_to(data[1, 11:], (2, 11))]
    assert field.combine(matrix, sources).tolist() == oracle.matmul(matrix, np.vstack(sources))


def test_row_reduction_of_a_matrix_of_known_rank(field, oracle, rng):
    left, right = field.random((5, 3), rng), field.random((3, 11), rng)
    left[2:], right[:, :4] = field.eye(3), np.c_[field.zeros(3), field.eye(3)]
    a = np.array(oracle.matmul(left, right), field.dtype)
    assert field.row_basis(a).tolist() == right.tolist()
    null = field.null_space(a)
    assert field.rank(null) == len(null) == 8
    assert not np.any(oracle.matmul(a, null.T))
    assert oracle.matmul(a, field.solve(a, a[:, 5:7])) == a[:, 5:7].tolist()
    assert field.solve(a, field.eye(5)[:, :1]) is None
    assert field.inverse(a[:, :5]) is None
    assert [field.rank(field.zeros(shape)) for shape in [(0, 3), (3, 0), (2, 2)]] == [0, 0, 0]


@pytest.mark.parametrize("workers", [(0, 1, 2), (1, 2, 3)])
def test_a_pickled_code_decodes(field, oracle, rng, run, workers):
    demand, messages = field.random((2, 4), rng), field.random((4, 7), rng)
    code = pickle.loads(pickle.dumps(linsep.plan(demand, 4, 3, 2, field=field.name)))
    assert run(code, messages, workers).tolist() == oracle.matmul(demand, messages)


def test_negative_integers_are_negatives(field, oracle):
    values = [0, 1, field.order // 2, field.order - 1]
    negated = field.elements([-value for value in values], 0).tolist()
    assert list(map(oracle.add, values, negated)) == [0] * 4
