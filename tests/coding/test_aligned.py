"""The aligned code decodes from every responder set, at the cost of the tightened bound."""

from fractions import Fraction

import pytest
from codes import counted_cost, generic

import linsep

# A fallback warns, and must not hide a failure here.
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("workers", "group"), [*((n, 1) for n in range(1, 7)), (3, 2), (4, 2), (5, 2), (4, 3)]
)
def test_every_small_parameter_set(workers, group):
    datasets = group * workers
    for responders in range(1, workers + 1):
        for m in range(1, responders + 1):
            for demands in range(1, datasets + 1):
                code = generic(datasets, workers, responders, m, demands, scheme="aligned")
                bound = linsep.costs(datasets, workers, responders, demands, m).optimal
                assert counted_cost(code) == bound
                assert code.check.exhaustive
                assert code.sub_messages <= responders
                for n, held in enumerate(code.assignment):
                    near = range(workers - responders + m)
                    assert held == tuple(k for k in range(datasets) if (k - n) % workers in near)


@pytest.mark.parametrize(
    ("sizes", "theorem_2", "cost"),
    [
        ((5, 5, 5, 2, 2), "10/3", "10/3"),
        ((20, 10, 7, 2, 3), "28/3", "7"),
        ((20, 10, 7, 2, 5), "21/2", "28/3"),
        ((20, 10, 7, 2, 11), "12", "35/3"),
        ((30, 10, 8, 4, 4), "48/5", "32/5"),
        ((20, 5, 5, 4, 5), "8", "5"),
    ],
)
def test_where_it_beats_the_paper(sizes, theorem_2, cost):
    datasets, workers, responders, m, demands = sizes
    costs = linsep.costs(datasets, workers, responders, demands, m)
    assert costs.paper_formula == Fraction(theorem_2)
    assert counted_cost(generic(*sizes, scheme="aligned")) == costs.optimal == Fraction(cost)
