"""Theorems 1 to 3, the tightened bound, and the paper's Example 1 and Fig. 1."""

from fractions import Fraction
from itertools import product

import pytest
from codes import counted_cost, generic

import linsep
from linsep.coding._fields import resolve_field
from linsep.coding._schemes import SCHEMES
from linsep.coding._sizes import Sizes
from linsep.coding._verify import verify

# Each row: Theorem 1, Theorem 2's formula, the baseline, the tightened bound.
FIGURE_1A = {  # By m, for K = 20, N = 10, N_r = 8, K_c = 8.
    1: "16 16 64 16",
    2: "64/5 64/5 32 64/5",
    3: "32/3 32/3 64/3 32/3",
    4: "64/7 64/7 16 64/7",
    5: "8 8 64/5 8",
    6: "8 8 32/3 8",
    7: "8 8 64/7 8",
    8: "8 8 8 8",
}
FIGURE_1B = {  # By K_c, for K = 20, N = 10, N_r = 7, m = 2.
    1: "7/2 7/2 7/2 7/2",
    2: "7 7 7 7",
    3: "7 28/3 21/2 7",
    4: "28/3 28/3 14 28/3",
    5: "35/4 21/2 35/2 28/3",
    6: "21/2 21/2 21 21/2",
    7: "49/5 56/5 49/2 21/2",
    8: "56/5 56/5 28 56/5",
    9: "21/2 35/3 63/2 56/5",
    10: "35/3 35/3 35 35/3",
    11: "11 12 77/2 35/3",
    **{n: f"{n} {n} {7 * n}/2 {n}" for n in range(12, 21)},
}
POINTS = [(8, m, 8, row) for m, row in FIGURE_1A.items()]
POINTS += [(7, 2, demands, row) for demands, row in FIGURE_1B.items()]
# The paper says that its constraint holds at every point. At these it does not.
UNMET = [(8, 1, 8), (8, 2, 8), (7, 2, 5), (7, 2, 6)]


def test_example_1():
    costs = linsep.costs(datasets=5, workers=5, responders=4, demands=2, m=2)
    assert costs.converse == costs.optimal == Fraction(8, 3)
    code = generic(5, 5, 4, 2, 2, scheme="aligned")
    assert code.assignment == ((0, 1, 2), (1, 2, 3), (2, 3, 4), (0, 3, 4), (0, 1, 4))
    assert counted_cost(code) == Fraction(8, 3)


@pytest.mark.parametrize(("responders", "m", "demands", "row"), POINTS)
def test_figure_1(responders, m, demands, row):
    converse, paper, baseline, optimal = map(Fraction, row.split())
    costs = linsep.costs(20, 10, responders, demands, m)
    assert (costs.converse, costs.paper_formula) == (converse, paper)
    assert (costs.baseline, costs.optimal) == (baseline, optimal)
    assert costs.paper == (None if (responders, m, demands) in UNMET else paper)

    assert generic(20, 10, responders, m, demands, scheme="aligned").cost == optimal
    assert generic(20, 10, responders, m, demands, scheme="rowwise").cost == baseline
    if costs.paper and demands <= 2 * (responders - m + 1):  # More would be spread over subsets.
        assert generic(20, 10, responders, m, demands, scheme="paper").cost == paper


@pytest.mark.parametrize(("responders", "m", "demands"), UNMET)
def test_the_papers_scheme_outside_its_constraint(responders, m, demands):
    """Built all the same, it fails at the two points of Fig. 1a and decodes at those of 1b."""
    sizes = Sizes(20, 10, responders, demands, m)
    outcome = verify(SCHEMES["paper"], sizes, resolve_field(2**31 - 1), seed=0, random_sets=120)
    assert isinstance(outcome, str) if responders == 8 else outcome.exhaustive


def test_bounds_agree_with_their_definitions():
    for workers, g in product(range(1, 10), range(1, 5)):
        for responders, m in product(range(1, workers + 1), repeat=2):
            for demands in range(1, g * workers + 1) if m <= responders else ():
                costs = linsep.costs(g * workers, workers, responders, demands, m)
                widths = range(1, responders - m + 2)
                windows = [Fraction(responders * min(demands, g * v), m + v - 1) for v in widths]
                assert costs.optimal == max(demands, *windows)
                assert costs.converse <= costs.optimal <= costs.paper_formula <= 2 * costs.converse
                assert costs.optimal <= costs.baseline
                if demands % g == 0:
                    assert costs.converse == costs.paper_formula
                if costs.verdict.startswith("optimal"):
                    assert costs.paper == costs.converse


@pytest.mark.parametrize(
    ("sizes", "verdict"),
    [
        ((6, 6, 5, 2, 2), "optimal under cyclic assignment"),
        ((20, 10, 7, 2, 2), "optimal under cyclic assignment"),
        ((20, 10, 7, 3, 2), "within a factor of 2"),
        ((20, 10, 7, 12, 2), "optimal"),
        ((5, 5, 5, 2, 2), "open"),
    ],
)
def test_theorem_3(sizes, verdict):
    assert linsep.costs(*sizes).verdict == verdict


def test_more_demands_than_datasets_cost_no_more():
    assert linsep.costs(6, 6, 5, 50, 2) == linsep.costs(6, 6, 5, 6, 2)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ((6, 6, 7, 2, 1), "responders .* 1 to 6 .* got 7"),
        ((6, 6, 5, 2, 6), "m must .* 1 to 5 .* got 6"),
        ((6, 6, 5, 0, 1), "demands .* got 0"),
        ((6.0, 6, 5, 2, 1), "datasets .* got 6.0"),
    ],
)
def test_bad_sizes(sizes, message):
    with pytest.raises(linsep.InputError, match=message):
        linsep.costs(*sizes)
