"""Any demand and any K: the candidates, small fields, and what planning refuses."""

import pickle
import tracemalloc
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from codes import PRIME, counted_cost, every_set, generic, integers, modular, replies_of

import linsep
from linsep.coding._candidates import Freedom, candidates
from linsep.coding._check import Check, check
from linsep.coding._fields import resolve_field
from linsep.coding._schemes.base import Problem
from linsep.coding._sizes import Sizes

SUM, RAMP = np.ones(8, int), np.arange(8)
FOLDS = 1 - np.eye(4, dtype=int).repeat(2, axis=1)
# At N = 8, N_r = 6, m = 2.
COSTS = {
    "sum": (SUM, 3),
    "sum and ramp": ([SUM, RAMP], 4),
    "sum and one message": ([SUM, RAMP == 0], 5),
    "folds": (FOLDS, 6),
    "identity": (np.eye(8, dtype=int), 8),
    "zero": ([0 * SUM], 0),
    "zero and repeated rows": ([SUM, 0 * SUM, SUM, -3 * SUM], 3),
    "dependent rows": ([SUM, RAMP, 2 * SUM - RAMP], 4),
    "more rows than datasets": (integers((30, 8), below=100), 8),
}


@pytest.mark.parametrize("name", COSTS)
def test_demands_that_people_bring(name):
    demand, cost = COSTS[name]
    assert counted_cost(linsep.plan(demand, 8, 6, 2, field=PRIME)) == cost
    code, messages = linsep.plan(demand, 8, 6, 2), np.random.default_rng(0).normal(size=(8, 5))
    assert code.cost == cost
    assert code.rank == np.linalg.matrix_rank(np.atleast_2d(demand))
    for replies in every_set(code, messages):
        expected = np.atleast_2d(demand) @ messages
        np.testing.assert_allclose(code.decode(replies), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("demand", "cost", "reason"),
    [
        # Two workers hold a dataset, and each sends it whole.
        (np.eye(7, dtype=int)[[2]], 2, "each from its holders"),
        (np.eye(7, dtype=int)[[0, 3]], 4, "each from its holders"),
        # All send 7/6 for the first seven messages, and two as much again for the eighth.
        (np.eye(8, dtype=int), Fraction(7, 6) * (6 + 2), "recovering every message"),
    ],
)
def test_a_worker_sends_nothing_for_rows_that_it_has_no_part_in(demand, cost, reason):
    code = linsep.plan(demand, 7, 6, field=PRIME)
    assert counted_cost(code) == cost
    assert reason in code.reason
    sent = np.vstack([code.encoding_matrix(n) for n in range(6)])
    wanted = np.kron(np.eye(code.sub_messages, dtype=int), demand)
    assert modular(code.decoding_matrix(range(6)), sent) == wanted.tolist()
    assert linsep.plan(demand, 7, 6, scheme="rowwise").cost == 6 * len(demand)


@pytest.mark.parametrize("field", ["real", PRIME])
def test_a_selection_on_the_pool_where_most_workers_send_nothing(host, field):
    code, messages = linsep.plan([0, 0, 1, 0, 0], 5, 4, field=field), integers((5, 3), below=99)
    assert code.cost == 2
    with linsep.Pool(code, messages, share=host) as pool:
        np.testing.assert_allclose(pool.run().value, messages[[2]], rtol=1e-12)


def test_a_named_scheme_warns_when_it_falls_back():
    with pytest.warns(linsep.LinsepWarning, match="'aligned' fell back to .* did not decode"):
        code = linsep.plan([SUM, RAMP == 0], 8, 6, 2, field=PRIME, scheme="aligned")
    assert counted_cost(code) == 5


@pytest.mark.parametrize("field", ["real", PRIME])
@pytest.mark.parametrize("sizes", [(8, 8, 6, 5, 2), (13, 6, 5, 7, 1), (3, 7, 5, 3, 2)])
def test_every_candidate_decodes_a_generic_demand_at_its_stated_cost(field, sizes):
    field, sizes, rng = resolve_field(field), Sizes(*sizes), np.random.default_rng(0)
    problem = Problem.of(field, sizes, field.random((sizes.demands, sizes.datasets), rng))
    listed = candidates(problem, Freedom.ANY_ASSIGNMENT)
    assert any(candidate.description.startswith("recovering every message") for candidate in listed)
    for candidate in listed:
        design = candidate.build(rng)
        assert design.cost(sizes.responders) == candidate.cost, candidate.description
        passed = check(design, sizes.responders, 1e-6, rng)
        assert isinstance(passed, Check), candidate.description


@pytest.mark.parametrize("datasets", [1, 2, 5, 7, 8, 13])
def test_any_number_of_datasets(datasets):
    for demands in (1, 2, 3):
        code = generic(datasets, 6, 5, 2, demands)
        assert {k for held in code.assignment for k in held} == set(range(datasets))
        assert counted_cost(code) <= linsep.costs(datasets, 6, 5, demands, 2).optimal


@pytest.mark.filterwarnings("ignore::linsep.LinsepWarning")
@pytest.mark.parametrize("prime", [2, 3, 11, 257, PRIME, 2**89 - 1])
def test_odd_demands_in_any_prime_field(prime):
    rng, planned = np.random.default_rng(prime), 0
    for _ in range(25):
        m, responders, workers = sorted(rng.integers(1, 7, 3).tolist())
        datasets = int(rng.integers(1, 2 * workers + 2))
        shape = (int(rng.integers(1, datasets + 3)), datasets)
        huge = rng.integers(-(2**62), 2**62, shape).astype(object) * (2**70 + 1)
        demand = [
            huge,
            huge * (rng.random(datasets) < 0.5),
            huge[:, :1] * huge[:1] + rng.integers(2, size=(shape[0], 1)).astype(object),
            rng.integers(2, size=shape),
            np.eye(datasets, dtype=int)[rng.integers(datasets, size=shape[0])],
        ][rng.integers(5)].tolist()
        scheme = rng.choice(["auto", "aligned", "paper", "rowwise", "uncoded"])
        if scheme == "paper" and workers > 4:
            scheme = "auto"
        try:
            code = linsep.plan(demand, workers, responders, m, field=prime, scheme=scheme)
        except linsep.PlanError:
            assert prime < workers
            continue
        planned += 1
        assert code.demand.tolist() == [[x % prime for x in row] for row in demand]
        cost = counted_cost(code, prime)
        assert scheme in ("paper", "uncoded") or cost <= Fraction(len(demand) * responders, m)
    assert planned > 10


@pytest.mark.parametrize("scheme", ["auto", "aligned", "rowwise", "repetition"])
@pytest.mark.parametrize("seed", range(3))
def test_a_field_that_is_too_small(scheme, seed):
    """Any 3 of 6 workers would have to be a binary MDS code, and there is none."""
    with pytest.raises(linsep.PlanError, match=r"GF\(2\) is too small.* 6 elements or more"):
        linsep.plan([1] * 6, 6, 3, 3, field=2, scheme=scheme, seed=seed)


def test_a_field_too_small_for_row_by_row_may_still_recover_every_message():
    code = linsep.plan([[1, 1, 1, 1], [0, 1, 0, 1]], 4, 3, 2, field=2)
    assert counted_cost(code, 2) == 4
    assert "did not decode this demand in GF(2)" in code.reason


def test_a_field_of_as_many_elements_as_workers_is_enough():
    assert counted_cost(linsep.plan([1] * 7, 7, 4, 2, field=7), 7) == 2


def test_a_sampled_check_says_so_and_a_set_that_fails_takes_one_more_reply():
    demand, messages = integers((2, 16), below=257), integers((16, 3), below=257)
    code = linsep.plan(demand, 16, 11, 2, field=257)
    assert (code.check.sets, code.check.total, code.check.exhaustive) == (216, 4368, False)
    assert "every run of adjacent stragglers" in str(code.check)
    replies, expected = replies_of(code, messages), modular(demand, messages, 257)
    for first in range(16):
        adjacent = [(first + i) % 16 for i in range(11)]
        assert code.decode({n: replies[n] for n in adjacent}).tolist() == expected

    bad = next(each for each in combinations(range(16), 11) if not code._design.decodes(each))
    with pytest.raises(linsep.DecodeError, match=r"do not determine the result in GF\(257\)"):
        code.decode({n: replies[n] for n in bad})
    workers = [*bad, max(set(range(16)) - set(bad))]
    decoded = code.solve({n: replies[n] for n in workers})
    assert (decoded.value.tolist(), list(decoded.workers)) == (expected, workers)


@pytest.mark.parametrize("field", ["real", PRIME])
def test_256_workers(field):
    code, messages = linsep.plan([1] * 256, 256, 240, 4, field=field), integers((256, 5), below=99)
    assert code.cost == 60
    value = code.decode(replies_of(code, messages, range(16, 256)))
    np.testing.assert_allclose(value[0], messages.sum(axis=0), rtol=1e-8)


@pytest.mark.parametrize(
    ("shape", "workers", "scheme", "message"),
    [
        ((1, 8), 10**9, "auto", "workers .* 1 to 512"),
        ((1, 10**9), 8, "auto", "datasets .* 1 to 100,000"),
        ((10**5, 10**4), 8, "auto", "at most 4,194,304 entries"),
    ],
)
def test_limits_are_refused_before_allocating(shape, workers, scheme, message):
    tracemalloc.start()
    try:
        with pytest.raises(linsep.InputError, match=message):
            linsep.plan(np.broadcast_to(1.0, shape), workers, scheme=scheme)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("row", [np.ones, lambda size: (1,) * size, range])
def test_a_list_of_rows_is_measured_as_a_matrix(row):
    with pytest.raises(linsep.InputError, match="got 100,001 rows of 100,000"):
        linsep.plan([row(100_000)] * 100_001, 4)


def test_a_scheme_past_its_limit_is_refused():
    with pytest.raises(linsep.PlanError, match=r"limit is 3,072 a side\. Use scheme 'auto'"):
        generic(200, 200, 190, 3, 21, scheme="aligned")


def test_a_code_that_is_too_large_is_blamed_only_if_it_would_be_cheaper():
    assert "too large" in generic(200, 200, 190, 3, 21).reason
    blocks = np.eye(25, dtype=int).repeat(8, axis=1)
    assert "the cheapest" in linsep.plan(blocks, 200, 195, 3, field=PRIME).reason


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"responders": 5}, "responders .* 1 to 4 .* got 5"),
        ({"responders": 0}, "responders .* got 0"),
        ({"m": 4}, "m must .* 1 to 3 .* got 4"),
        ({"m": True}, "m must .* got True"),
        ({"workers": 4.0}, "workers .* got 4.0"),
        ({"seed": -1}, "seed .* got -1"),
        ({"tolerance": 0}, "tolerance .* got 0"),
        ({"tolerance": float("nan")}, "tolerance .* got nan"),
        ({"scheme": "alined"}, "did you mean 'aligned'"),
        ({"demand": [1, float("nan")]}, "demand .* nan"),
        ({"demand": []}, "demand .* not empty"),
        ({"demand": [[1, 2], [3]]}, "demand .* rectangular"),
        ({"demand": [0.5, 1], "field": 7}, "demand .* 0.5"),
        ({"field": 6}, "field .* 6"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(linsep.InputError, match=message) as caught:
        linsep.plan(**{"demand": [1] * 4, "workers": 4, "responders": 3} | change)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_the_code_keeps_its_own_demand():
    demand = np.ones((1, 4))
    code = linsep.plan(demand, 4, 3)
    demand[:] = 2
    assert code.decode(replies_of(code, np.ones(4))) == pytest.approx([4])
    with pytest.raises(ValueError, match="read-only"):
        code.demand[0, 0] = 2
