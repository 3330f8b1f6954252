"""What `adaptive` and `partial` build on: sums over any datasets, and codes on one storage."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from codes import PRIME, counted_cost, generic, integers, modular, relative_error, replies_of

import linsep
from linsep.coding._sums import Sums

pytestmark = pytest.mark.filterwarnings("error::linsep.LinsepWarning")

RAMP = np.arange(12)
DEMANDS = {
    "sum": [[1] * 12],
    "generic": integers((3, 12), below=50),
    "dependent": [RAMP, RAMP % 3, RAMP + RAMP % 3, 0 * RAMP],
    "folds": [fold != RAMP % 4 for fold in range(4)],
    "identity": np.eye(12, dtype=int),
    "zero": [[0] * 12],
}


def summed(sums, parts, messages):
    replies = [sums.of(part).encoder.encode(dict(enumerate(messages))) for part in parts]
    return sums.cover(parts).solve(dict(enumerate(replies)))


def assert_right(code, value, demand, messages):
    if code.field.exact and code.field.resolution is None:
        assert value.tolist() == modular(demand, messages, code.field.order)
    else:
        expected = np.tensordot(np.array(demand, float), messages, 1)
        np.testing.assert_allclose(value, expected, rtol=0, atol=code.field.resolution or 1e-8)


@pytest.mark.parametrize("field", ["real", PRIME, "fixed:bound=100", 2**89 - 1])
@pytest.mark.parametrize("name", DEMANDS)
def test_any_exact_cover_gives_the_demand(name, field):
    demand, rng = np.array(DEMANDS[name], int), np.random.default_rng(0)
    code, messages = linsep.plan(demand, 4, field=field), integers((12, 2, 3), below=99)
    sums = Sums(code)
    for _ in range(6):
        cuts = np.sort(rng.choice(range(1, 12), rng.integers(12), replace=False))
        parts = tuple(tuple(part.tolist()) for part in np.split(rng.permutation(12), cuts))
        assert_right(code, summed(sums, parts, messages).value, demand, messages)


@pytest.mark.parametrize("name", DEMANDS)
def test_a_group_costs_what_it_does_uncoded(name):
    uncoded = linsep.plan(np.array(DEMANDS[name], int), 3, scheme="uncoded")
    for worker, group in enumerate(uncoded.assignment):
        assert 8 * len(Sums(uncoded).of(group).encoder.coefficients) == uncoded.payload_bytes(
            worker, 1
        )


@pytest.mark.parametrize("parts", [((0, 1), (1, 2)), ((0,), (2,)), ((0, 1), (1,))])
def test_nothing_is_counted_twice_or_left_out(parts):
    with pytest.raises(ValueError, match="each dataset once"):
        Sums(linsep.plan([1, 1, 1], 3)).cover(parts)


def test_a_cover_refuses_the_replies_of_other_sums():
    sums, messages = Sums(linsep.plan([1, 1, 1], 3)), {0: 1.0, 1: 2.0, 2: 3.0}
    replies = {n: sums.of(part).encoder.encode(messages) for n, part in enumerate([(0, 1), (1,)])}
    with pytest.raises(ValueError, match="those of these sums"):
        sums.cover(((0, 1), (2,))).solve(replies)


def test_a_row_that_others_would_drown_is_refused_or_kept_apart():
    demand = [[1, 1, 0, 0], [1, 0, 1, 0], [0, 1, -1, 0], [0, 0, 0, 1]]
    messages = np.random.default_rng(0).normal(size=(4, 5))
    code, parts, refused = linsep.plan(demand, 1), ((0, 1, 2, 3),), 0
    for huge in range(3):
        scaled = messages * np.where(np.arange(4) == huge, 1e14, 1)[:, None]
        try:
            assert relative_error(summed(Sums(code), parts, scaled).value, demand, scaled) < 1e-8
        except linsep.DecodeError:
            refused += 1
        value = summed(Sums(code, apart=True), parts, scaled).value
        assert relative_error(value, demand, scaled) < 1e-15
    assert refused == 1


@pytest.mark.parametrize("name", DEMANDS)
def test_adaptive_keeps_the_cyclic_storage_for_any_demand(name):
    code = linsep.plan(np.array(DEMANDS[name], int), 6, 5, 2, field=PRIME, scheme="adaptive")
    assert code.assignment == tuple(
        tuple(k for k in range(12) if (k - n) % 6 < 3) for n in range(6)
    )
    assert code.scheme == "adaptive"
    counted_cost(code)


@pytest.mark.parametrize("demands", [1, 3])
def test_each_variant_fits_the_storage_and_meets_the_bound(demands):
    code = pickle.loads(pickle.dumps(generic(12, 6, 4, 2, demands, scheme="adaptive")))
    for spares, groups in combinations(range(5), 2):
        variant = code.variant(spares, groups)
        for n, held in enumerate(variant.assignment):
            assert held == tuple(k for k in code.assignment[n] if (k - n) % 6 < groups)
        bound = linsep.costs(12, 6, 6 - spares, demands, groups - spares).optimal
        assert counted_cost(variant) == bound
        assert code.variant_load(spares, groups) * (6 - spares) == pytest.approx(float(bound))
    assert pickle.loads(pickle.dumps(code)).variant(2, 4).cost == code.cost


@pytest.mark.parametrize("field", ["real", PRIME, 7, "fixed:bound=100"])
@pytest.mark.parametrize("m", [1, 2, 3])
def test_partial_decodes_exactly_when_every_dataset_is_done_m_times(m, field):
    demand, messages = DEMANDS["generic"], integers((12, 7), below=99)
    code = linsep.plan(demand, 6, 2 + m, m, field=field, scheme="partial")
    rng, outcomes = np.random.default_rng(m), set()
    for _ in range(30):
        finished = [[k for k in held if rng.random() < 0.45 + 0.16 * m] for held in code.assignment]
        covered = all(sum(k in own for own in finished) >= m for k in range(12))
        so_far = code.for_finished(finished)
        outcomes.add(covered)
        assert (so_far is not None) == covered
        if so_far:
            replies = replies_of(so_far, messages, [n for n in range(6) if finished[n]])
            assert_right(code, so_far.decode(replies), demand, messages)
            assert {reply.payload.shape for reply in replies.values()} == {(3, -(-7 // m))}
            replies.popitem()
            with pytest.raises(linsep.DecodeError):
                so_far.decode(replies)
    assert outcomes == {True, False}
