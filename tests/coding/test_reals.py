"""Over the reals a result is within its estimate and the tolerance, or there is no result."""

import math

import numpy as np
import pytest
from codes import every_set, relative_error, replies_of
from pools import FOREVER

import linsep

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::linsep.LinsepWarning")


@pytest.mark.parametrize(
    "sizes",
    [
        (10, 10, 8, 3, 3),
        (40, 40, 32, 4, 4),
        (64, 64, 48, 8, 3),
        (100, 100, 90, 4, 2),
        (100, 100, 50, 1, 1),
        (200, 100, 90, 2, 3),
    ],
)
def test_accuracy_up_to_100_workers(sizes):
    datasets, workers, responders, m, demands = sizes
    rng = np.random.default_rng(0)
    demand, messages = rng.normal(size=(demands, datasets)), rng.normal(size=(datasets, 60))
    code = linsep.plan(demand, workers, responders, m)
    assert code.cost == linsep.costs(datasets, workers, responders, demands, m).optimal
    assert "the cheapest candidate" in code.reason
    replies, expected = replies_of(code, messages), demand @ messages
    orders = [np.roll(np.arange(workers), first) for first in range(workers)]
    for order in orders + [rng.permutation(workers) for _ in range(50)]:
        decoded = code.solve({n: replies[n] for n in order[: responders + 1].tolist()})
        error = np.abs(decoded.value - expected).max() / np.abs(expected).max()
        assert error <= decoded.error_estimate <= 1e-8


def test_many_demands_on_many_workers_stay_near_the_bound():
    """The aligned code is too ill-conditioned here, and row by row would cost 3,240."""
    rng = np.random.default_rng(0)
    demand, messages = rng.normal(size=(60, 60)), rng.normal(size=(60, 2))
    code = linsep.plan(demand, 60, 54, tolerance=1e-9)
    assert code.cost <= 65
    assert code.reason.startswith("recovering every message")
    value = code.decode(replies_of(code, messages, range(54)))
    assert relative_error(value, demand, messages) <= 1e-9


def test_the_estimate_holds_for_long_messages_at_their_peak():
    rng = np.random.default_rng(0)
    demand, signs = rng.integers(-9, 10, (4, 9)), rng.choice([-1, 1], (9, 40_000))
    messages = signs * rng.integers(2**31, 2**32, (9, 1))
    messages[0] *= 251
    code, expected = linsep.plan(demand, 9, 7, 4), demand @ messages
    terms = np.linalg.norm(demand * np.abs(messages[:, 0]), axis=1, keepdims=True)
    for decoded in map(code.solve, every_set(code, messages)):
        assert 0 < (np.abs(decoded.value - expected) / terms).max() <= decoded.error_estimate


@pytest.mark.parametrize("responders", [3, 4])
def test_the_estimate_holds_for_a_sum_of_many_datasets(responders):
    messages = np.random.default_rng(0).uniform(-1, 1, (20_000, 20))
    code = linsep.plan(np.ones(len(messages)), 4, responders)
    decoded = code.solve(replies_of(code, messages))
    error = np.abs(decoded.value[0] - [math.fsum(column) for column in messages.T]).max()
    assert error / np.linalg.norm(np.abs(messages).max(axis=1)) <= decoded.error_estimate < 1e-12


def test_a_code_that_barely_passes_is_drawn_again():
    demand = np.random.default_rng(0).normal(size=(3, 8))
    first = linsep.plan(demand, 8, 6, 2, seed=1).check.error_estimate
    code = linsep.plan(demand, 8, 6, 2, seed=1, tolerance=1.01 * first)
    assert code.check.error_estimate < first


def odd_demand(rng, rows, columns):
    def scales(most, *shape):
        return 10.0 ** rng.integers(-most, most, shape)

    plain = rng.normal(size=(rows, columns))
    return [
        plain * scales(100, rows, 1),
        plain * scales(100, columns),
        plain * scales(12, rows, columns),
        plain[0] + plain * 10.0 ** rng.integers(-18, -3),
        rng.normal(size=(rows, 2)) @ rng.normal(size=(2, columns)),
        plain * (rng.random(columns) < 0.5),
        rng.integers(-2, 3, plain.shape) * scales(50, rows, 1) * scales(50, columns),
        np.vander(np.arange(float(columns)), rows).T,
        np.vstack([np.ones(columns), np.eye(columns)[rng.integers(columns, size=rows)]]),
    ][rng.integers(9)]


@pytest.mark.parametrize("scheme", ["auto", "aligned", "intersection", "rowwise", "uncoded"])
def test_odd_demands_and_messages_never_give_a_wrong_value(scheme):
    rng, answered = np.random.default_rng(list(scheme.encode())), 0
    for _ in range(30):
        m, responders, workers = sorted(rng.integers(1, 8, 3).tolist())
        datasets = int(rng.integers(1, 2 * workers + 2))
        demand = odd_demand(rng, int(rng.integers(1, datasets + 2)), datasets)
        m = 1 if scheme == "intersection" else m
        code = linsep.plan(demand, workers, responders, m, scheme=scheme)
        sizes = 10.0 ** rng.integers(-8, 8, (datasets, 1)), rng.random((datasets, 1)) < 0.5
        for size in (None, 1e-100, *sizes):
            messages = rng.normal(size=(datasets, 3)) * (1 if size is None else size)
            chosen = rng.permutation(workers)[: code.responders].tolist()
            try:
                decoded = code.solve(replies_of(code, messages, chosen))
            except linsep.DecodeError:
                continue
            answered += 1
            error = relative_error(decoded.value, demand, messages)
            assert error <= decoded.error_estimate <= 1e-8
    assert answered >= 100


@pytest.mark.parametrize("scheme", ["aligned", "rowwise", "uncoded"])
@pytest.mark.parametrize("second", [[1, 2, 3, 4], [3, 1, 4, 1]])
def test_a_tiny_row_does_not_take_a_huge_one_into_underflow(scheme, second):
    demand = np.array([[1, 2, 3, 4], second]) * [[2.0**-500], [2.0**500]]
    messages = np.random.default_rng(0).normal(size=(4, 3)) * 1e-200
    code = linsep.plan(demand, 4, 3, 2, scheme=scheme)
    for replies in every_set(code, messages):
        assert relative_error(code.decode(replies)[1:], demand[1:], messages) < 1e-8


def test_nearly_dependent_rows_are_not_taken_for_dependent():
    demand = np.array([[1, 1, 1, 0], [1, 1, 1, 1e-17]])
    code = linsep.plan(demand, 4, 3)
    assert code.rank == 2
    value = code.decode(replies_of(code, [0, 0, 0, 1e17]))
    assert value == pytest.approx([0, 1])


@pytest.mark.parametrize("datasets", range(20, 60, 8))
def test_dependent_rows_are_found_among_entries_of_any_size(datasets):
    moments = np.vander(np.arange(float(datasets)), 5).T
    demand = np.vstack([moments, moments.sum(axis=0), moments[1] - 2 * moments[4]])
    code, messages = linsep.plan(demand, 4, 3), np.random.default_rng(0).normal(size=(datasets, 2))
    assert code.rank == 5
    assert relative_error(code.decode(replies_of(code, messages)), demand, messages) < 1e-10


def test_a_repeated_row_is_free_beside_one_that_is_nearly_the_same():
    assert linsep.plan([[1, 1, 1, 0]] + [[1, 1, 1, 1e-17]] * 3, 4, 3).rank == 2


def test_many_badly_scaled_rows_cost_no_more_than_the_messages():
    rng = np.random.default_rng(0)
    demand = rng.normal(size=(300, 6)) * 10.0 ** rng.integers(-90, 90, (300, 6))
    code, messages = linsep.plan(demand, 6, 5, 2), rng.normal(size=(6, 2))
    assert (code.rank, code.cost) == (6, 6)
    assert relative_error(code.decode(replies_of(code, messages)), demand, messages) < 1e-10


def test_a_small_message_is_not_drowned_by_large_ones():
    demand, messages = np.eye(6), np.ones((6, 4)) * [[1e-12], [1], [1], [1], [1], [1]]
    code = linsep.plan(demand, 6, 5, 2)
    with pytest.raises(linsep.DecodeError, match=r"above the tolerance of 1e-08.*rowwise"):
        code.decode(replies_of(code, messages))
    apart = linsep.plan(demand, 6, 5, 2, scheme="rowwise")
    np.testing.assert_allclose(apart.decode(replies_of(apart, messages)), messages, rtol=1e-12)
    messages[0] = 0
    assert not code.decode(replies_of(code, messages))[0].any()


def test_overflow_is_an_error():
    code = linsep.plan([1, 1, 1, 1], 4, scheme="uncoded")
    with pytest.raises(linsep.DecodeError, match="not finite"):
        code.decode(replies_of(code, [1e308] * 4))


@pytest.mark.parametrize("dtype", [np.float32, np.float16, np.int8, np.uint64, bool])
def test_narrow_messages_travel_as_float64(dtype):
    rng = np.random.default_rng(0)
    demand, messages = rng.normal(size=(3, 6)), rng.uniform(0, 100, (6, 9)).astype(dtype)
    code = linsep.plan(demand, 6, 4, 2)
    value = code.decode(replies_of(code, messages, range(4)))
    assert relative_error(value, demand, messages.astype(float)) < 1e-10


def test_a_tolerance_past_float64_is_refused():
    with pytest.raises(linsep.PlanError, match=r"tolerance must be within reach .* got 1e-18"):
        linsep.plan([1] * 6, 6, 4, tolerance=1e-18)


def test_the_master_takes_one_more_reply_than_miss_the_tolerance(host):
    rng = np.random.default_rng(0)
    demand, messages = rng.normal(size=(3, 8)), rng.normal(size=(8, 5))
    code = linsep.plan(demand, 8, 6, 2)
    worst = max(map(code.solve, every_set(code, messages)), key=lambda each: each.error_estimate)
    late, lost = set(range(8)) - set(worst.workers)
    code.tolerance = worst.error_estimate / 2

    def delay(round, worker):
        return {late: 0.5, lost: FOREVER}.get(worker, 0.0)

    with linsep.Pool(code, messages, delay=delay, share=host) as pool:
        result = pool.run()
    assert late in result.responders
    assert relative_error(result.value, demand, messages) <= result.error_estimate <= code.tolerance
