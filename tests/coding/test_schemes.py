"""What is particular to intersection, rowwise, repetition, uncoded and auto."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from codes import PRIME, counted_cost, generic, integers, modular, replies_of

import linsep

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("demands", "cost"), [(1, 3), (2, 6), (3, 6), (5, 6), (6, 6), (7, 7), (8, 8), (10, 10)]
)
def test_intersection_in_its_three_ranges(demands, cost):
    code = generic(10, 5, 3, 1, demands, scheme="intersection")
    assert code.scheme == "intersection"
    assert counted_cost(code) == cost


def test_intersection_needs_m_of_1():
    with pytest.raises(linsep.PlanError, match=r"needs m = 1; got 2\. Use scheme 'aligned'"):
        generic(6, 6, 5, 2, 2, scheme="intersection")


@pytest.mark.parametrize(("m", "demands"), [(1, 1), (3, 1), (2, 3)])
def test_rowwise_sends_one_combination_for_each_row(m, demands):
    code = generic(7, 7, 5, m, demands, scheme="rowwise")
    assert counted_cost(code) == Fraction(5 * demands, m)
    assert code.encoding_matrix(0).shape == (demands, 7 * m)


def test_repetition_ends_once_every_team_is_covered():
    code = generic(9, 9, 8, 2, 1, scheme="repetition")
    assert code.assignment == ((0, 1, 2),) * 3 + ((3, 4, 5),) * 3 + ((6, 7, 8),) * 3
    messages = integers((9, 5))
    replies, expected = replies_of(code, messages), modular(code.demand, messages)
    for size in (5, 6, 7):
        for workers in combinations(range(9), size):
            covered = all(sum(n // 3 == team for n in workers) >= 2 for team in range(3))
            assert code.decodable(workers) == covered
            if covered:
                assert code.decode({n: replies[n] for n in workers}).tolist() == expected


def test_repetition_needs_whole_teams():
    with pytest.raises(linsep.PlanError, match="must divide workers; got 3 and 7"):
        generic(7, 7, 5, 1, 1, scheme="repetition")


def test_uncoded_stores_once_and_waits_for_all():
    code = generic(8, 4, 2, 2, 3, scheme="uncoded")
    assert code.assignment == ((0, 4), (1, 5), (2, 6), (3, 7))
    assert (code.responders, code.m) == (4, 1)
    assert counted_cost(code) == 8  # Its two messages, which are fewer than three rows.


@pytest.mark.parametrize(
    ("sizes", "scheme"),
    [((6, 6, 6, 1, 2), "uncoded"), ((6, 6, 5, 2, 1), "rowwise"), ((6, 6, 5, 2, 3), "aligned")],
)
def test_auto_says_what_it_chose_and_why(sizes, scheme):
    code = generic(*sizes)
    assert code.scheme == scheme
    assert "the cheapest candidate" in code.reason
    assert scheme in repr(code)


@pytest.mark.filterwarnings("ignore::linsep.LinsepWarning")
@pytest.mark.parametrize("seed", range(8))
def test_no_scheme_is_cheaper_than_auto(seed):
    demand = integers((1 + seed % 4, 6), seed, below=2 + seed // 4 * 1000)
    cost = linsep.plan(demand, 6, 4, field=PRIME).cost
    for scheme in ("aligned", "intersection", "rowwise", "repetition"):
        assert cost <= linsep.plan(demand, 6, 4, field=PRIME, scheme=scheme).cost


def test_the_seed_decides_every_draw():
    one, same, other = (generic(6, 6, 4, 2, 3, seed=seed) for seed in (5, 5, 6))
    assert np.array_equal(one.encoding_matrix(0), same.encoding_matrix(0))
    assert not np.array_equal(one.encoding_matrix(0), other.encoding_matrix(0))
