"""The paper's own scheme: Example 2, the form of S and F′, the extensions and the refusals."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from codes import (
    PRIME,
    counted_cost,
    every_set,
    generic,
    integers,
    modular,
    relative_error,
    replies_of,
)

import linsep
from linsep.coding._check import check
from linsep.coding._code import Code
from linsep.coding._core import LinearCore
from linsep.coding._fields import resolve_field
from linsep.coding._schemes.base import Padded, Problem
from linsep.coding._sizes import Sizes

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def example():
    """F, S and F′ of Example 2, as fractions."""
    data = json.loads(Path(__file__).with_name("paper_example_2.json").read_text())
    demand, transmission, virtual = (
        np.array([list(map(Fraction, row)) for row in data[key]])
        for key in ("demand", "S", "virtual_demands")
    )
    return demand, transmission, np.vstack([np.kron(np.eye(3, dtype=int), demand), virtual])


def trespassers(transmission, effective):
    """Return the workers of Example 2 that weigh a dataset which they lack."""
    sent = (transmission @ effective).reshape(6, 2, 3, 6)
    return [n for n in range(6) if any(sent[n, ..., (n + i) % 6].any() for i in (3, 4, 5))]


def test_example_2_needs_two_signs_changed(example):
    _, transmission, effective = example
    assert trespassers(transmission, effective) == []
    effective[6, 15:17] *= -1  # As printed.
    assert trespassers(transmission, effective) == [1, 4, 5]


def test_example_2_decodes_from_all_six_sets(example):
    demand, transmission, effective = example
    field, rng = resolve_field(PRIME), np.random.default_rng(0)
    reduced = np.vectorize(lambda x: x.numerator * pow(x.denominator, -1, PRIME) % PRIME)
    demand = reduced(demand).astype(field.dtype)
    generator = reduced(transmission @ effective).astype(field.dtype).reshape(6, 2, 3, 6)
    sizes = Sizes(6, 6, 5, 2, 2)
    problem = Problem.of(field, sizes, demand)
    core = LinearCore(field, generator, demand, 5)
    design = problem.cyclic([Padded(problem, 2, rng).layer(core)])
    passed = check(design, 5, 1e-8, rng)
    code = Code(design, sizes, demand=demand, scheme="paper", reason="", check=passed, seed=0)
    assert passed.sets == 6
    assert counted_cost(code) == Fraction(10, 3)
    # The decoder is the first six rows of the inverse of the responders' part of S.
    product = modular(code.decoding_matrix(range(5)), reduced(transmission[:10]))
    assert product == np.eye(6, 10, dtype=int).tolist()


@pytest.mark.parametrize("field", ["real", PRIME])
def test_example_2_is_planned_afresh(field):
    demand, messages = np.array([[1] * 6, range(6)]), integers((6, 7), below=100)
    code = linsep.plan(demand, 6, 5, 2, scheme="paper", field=field)
    assert (code.scheme, code.cost, code.sub_messages) == ("paper", Fraction(10, 3), 3)
    for replies in every_set(code, messages):
        np.testing.assert_allclose(code.decode(replies), demand @ messages, rtol=1e-8)


@pytest.mark.parametrize("demands", [12, 13])
def test_the_hardest_points_of_fig_1b_are_built_over_the_reals(demands):
    demand = np.random.default_rng(0).normal(size=(demands, 20))
    messages = integers((20, 3), below=100)
    # For 13 the estimate is about 1e-8, and on which side depends on the processor's BLAS.
    code = linsep.plan(demand, 10, 7, 2, scheme="paper", tolerance=1e-7)
    assert (code.scheme, code.cost) == ("paper", demands)
    value = code.decode(replies_of(code, messages, range(7)))
    assert relative_error(value, demand, messages.astype(float)) < 1e-8


@pytest.mark.parametrize("sizes", [(6, 6, 5, 2, 2), (12, 6, 5, 2, 4), (8, 8, 6, 2, 3)])
def test_s_and_f_prime_have_the_form_of_section_v(sizes):
    datasets, workers, responders, m, demands = sizes
    code = generic(*sizes, scheme="paper")
    [(transmission, effective)] = code.factors()
    pieces = m + demands * workers // datasets - 1
    assert transmission.shape == (workers * demands, responders * demands)
    assert effective.shape == (responders * demands, pieces * datasets)
    wanted = np.kron(np.eye(pieces, dtype=int), code.demand)
    assert (effective[: len(wanted)] == wanted).all()
    # Step 1: row j of each worker draws on its own virtual rows alone.
    pattern = np.kron(np.eye(demands), np.ones(responders - pieces))
    assert ((transmission[:, len(wanted) :] != 0) == np.tile(pattern, (workers, 1))).all()
    sent = np.vstack([code.encoding_matrix(n) for n in range(workers)])
    assert modular(transmission, effective) == sent.tolist()


@pytest.mark.parametrize(
    ("sizes", "cost", "problems"),
    [
        ((18, 6, 5, 2, 2), "5", 2),  # K_c ≤ K/N: each row apart.
        ((12, 6, 5, 2, 3), "20/3", 1),  # K/N does not divide K_c: filled up.
        ((5, 5, 4, 2, 3), "3", 1),  # The most that one sub-problem carries.
        ((5, 5, 4, 2, 5), "5", 10),  # One sub-problem for each 3 of the 5 rows.
        ((8, 4, 3, 2, 6), "6", 15),
    ],
)
def test_extensions_have_the_cost_of_theorem_2(sizes, cost, problems):
    code = generic(*sizes, scheme="paper")
    assert counted_cost(code) == Fraction(cost)
    assert len(code.factors()) == problems


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ((5, 5, 5, 2, 2), "Theorem 2 needs .* 11/2 .* got 5.*'aligned'"),
        ((20, 10, 7, 2, 20), "75,582 parts, and the limit is 64.*'aligned'"),
    ],
)
def test_refusals_say_why_and_name_aligned(sizes, message):
    with pytest.raises(linsep.PlanError, match=message):
        generic(*sizes, scheme="paper")
