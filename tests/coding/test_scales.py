"""A small entry beside a huge one is right, or a warning names it. Ordinary data gets none."""

import math
import warnings

import numpy as np
import pytest
from codes import every_set, replies_of

import linsep

pytestmark = pytest.mark.filterwarnings("error")


def summing(m=2):
    return linsep.plan([1] * 5, 5, 4, m)


def assert_each_entry_is_right(value, demand, messages):
    for row, weights in zip(value, demand, strict=True):
        terms = weights[:, None] * np.array(messages).reshape(len(weights), -1)
        exact = [math.fsum(column) for column in terms.T]
        assert (np.abs(row.ravel() - exact) <= 1e-8 * np.abs(terms).sum(axis=0)).all()


def test_a_count_survives_beside_a_sum_of_squared_times():
    rng = np.random.default_rng(0)
    messages = [[((1.7e9 + rng.uniform(0, 1e7, 1000)) ** 2).sum(), 1000.0] for _ in range(3)]
    code = linsep.plan([1] * 3, 3, 2, m=2)
    for replies in every_set(code, messages):
        assert code.decode(replies)[0, 1] == pytest.approx(3000, rel=1e-12)


@pytest.mark.parametrize("scheme", ["auto", "rowwise", "repetition", "paper"])
@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("shape", [(2,), (3,), (2, 4), (16,)])
def test_each_entry_of_a_short_message_is_right(scheme, rows, shape):
    rng = np.random.default_rng(0)
    code = linsep.plan(rng.uniform(1, 2, (rows, 6)), 6, 5, 2, scheme=scheme)
    for _ in range(5):
        scales = 10.0 ** rng.integers(-100, 100, shape) * (rng.random(shape) < 0.8)
        messages = rng.normal(size=(6, *shape)) * scales
        for replies in every_set(code, messages):
            assert_each_entry_is_right(code.decode(replies), code.demand, messages)


def test_so_is_an_entry_that_only_other_datasets_have():
    code, messages = summing(), [[1e22, 0], [0, 0], [0, 0], [0, 3], [0, 0]]
    for replies in every_set(code, messages):
        assert_each_entry_is_right(code.decode(replies), code.demand, messages)


def test_so_are_a_few_statistics_in_a_nest():
    code = summing()
    messages = [{"stats": np.array([3e21, 1000, 0, 1e-9]), "gradient": np.ones(500)}] * 5
    for replies in every_set(code, messages):
        stats = [message["stats"] for message in messages]
        assert_each_entry_is_right(code.decode(replies)["stats"], code.demand, stats)


def test_a_payload_that_the_user_changed_is_the_one_decoded():
    code = summing()
    replies = replies_of(code, [[1.0, 2.0]] * 5)
    doubled = {n: reply._replace(payload=2 * reply.payload) for n, reply in replies.items()}
    np.testing.assert_allclose(code.decode(doubled), [[10, 20]])


def test_an_entry_that_other_messages_drown_is_named():
    code = linsep.plan(np.eye(6), 6, 5, 2)
    messages = np.ones((6, 3))
    messages[0, 1:] = 0, 1e-13
    with pytest.warns(linsep.LinsepWarning, match=r"^entry \[2\] .*scheme='rowwise'") as caught:
        value = code.decode(replies_of(code, messages))
    assert caught[0].filename == __file__
    assert value[0, 1] == 0
    apart = linsep.plan(np.eye(6), 6, 5, 2, scheme="rowwise")
    assert_each_entry_is_right(apart.decode(replies_of(apart, messages)), np.eye(6), messages)


@pytest.mark.parametrize("length", [18, 100, 5000, 200_000])
@pytest.mark.parametrize("kind", ["one huge", "one tiny", "a tiny half", "on other datasets"])
def test_an_entry_that_a_longer_message_loses_is_named(length, kind):
    code, half = summing(), length // 2
    messages = np.random.default_rng(0).uniform(1, 2, (5, length))
    if kind == "one huge":
        messages[:, length // 3] *= 1e20
        named = rf"entry \[{length // 3 + half}\]"
    elif kind == "one tiny":
        messages[:, -1] *= 1e-14
        named = rf"entry \[{length - 1}\]"
    elif kind == "a tiny half":
        messages[:, half:] *= 1e-14
        named = r"entries (\[\d+\],? ){6}and more"
    else:
        messages[:] = 0
        messages[0, half - 1], messages[3, -1] = 1e22, 3
        named = rf"entry \[{length - 1}\]"
    for replies in every_set(code, messages):
        with pytest.warns(linsep.LinsepWarning, match=f"^{named} .*items of a dict.*m=1"):
            code.decode(replies)


def test_an_entry_of_a_leaf_is_named_by_its_path():
    table = np.ones((10, 10))
    table[2, 4] = 1e20
    with pytest.warns(linsep.LinsepWarning, match=r"^entry \['table'\]\[2, 5\] "):
        summing().decode(replies_of(summing(), [{"n": 1e-30, "table": table}] * 5))


@pytest.mark.parametrize("length", [20, 100])
@pytest.mark.parametrize("power", range(0, 26, 2))
def test_at_any_ratio_half_the_digits_are_right_or_there_is_a_warning(length, power):
    code, messages = summing(3), np.random.default_rng(0).uniform(1, 2, (5, length))
    messages[:, 0] *= 10.0**power
    for replies in every_set(code, messages):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            error = np.abs(code.decode(replies)[0] / messages.sum(axis=0) - 1).max()
        assert caught or error < 1e-7
        assert not caught or power > 4


def ordinary(rng, length):
    plain = rng.normal(size=(5, length))
    yield plain
    yield plain * (rng.random(length) < 0.5) * 1e12  # Dead units.
    yield plain * (rng.random(plain.shape) < 0.1)  # A sparse gradient.
    yield np.maximum(plain, 0) * rng.normal(size=plain.shape) * 1e-12
    yield plain - plain.mean(axis=0)  # A gradient at the optimum.
    yield plain * (rng.random(length) < 0.5) * [[1e-15], [1e-15], [1e-15], [1], [1]]
    yield plain * 10.0 ** rng.integers(-2, 2, length)
    yield rng.poisson(0.3, plain.shape)
    yield plain * 0


@pytest.mark.parametrize("length", [7, 17, 100, 3000, 100_000])
@pytest.mark.parametrize("nested", [False, True])
def test_ordinary_data_raises_no_alarm(length, nested):
    code, rng = summing(), np.random.default_rng(length)
    for _ in range(1 + 1000 // (length + 50)):
        for messages in ordinary(rng, length):
            given = [{"g": row, "tiny": 1e-40} for row in messages] if nested else messages
            value = code.decode(replies_of(code, given, rng.permutation(5)[:4].tolist()))
            atol = 1e-10 * np.abs(messages).max()
            np.testing.assert_allclose((value["g"] if nested else value)[0], sum(messages), 0, atol)
