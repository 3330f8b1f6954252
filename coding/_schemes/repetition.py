"""Fractional repetition: teams of N − N_r + m workers, each team holding the same datasets.

A team's share of the demand is spread over its members so that any m of them give it. The round
ends as soon as every team is covered, often before N_r replies. The cost is at most K_c·N_r/m.

>>> import linsep
>>> code = linsep.plan([1, 1, 1, 1], workers=4, responders=3, scheme="repetition")
>>> print(code.assignment, code.decodable([0, 3]), code.decodable([0, 1]))
((0, 1), (0, 1), (2, 3), (2, 3)) True False
"""

from fractions import Fraction

import numpy as np

from linsep.coding._core import Core, LinearCore
from linsep.coding._demand import share_of
from linsep.coding._design import Design, Layer, Quorum
from linsep.coding._fields import Array, Field
from linsep.coding._schemes import rowwise
from linsep.coding._schemes.base import Problem, Scheme
from linsep.coding._sizes import Sizes


def build(problem: Problem, rng: np.random.Generator) -> Design:
    sizes, core = problem.sizes, _spreading(problem.field, problem.sizes, rng)
    assignment: list[tuple[int, ...]] = []
    quorums, layers = [], []
    for team, datasets in enumerate(_datasets(sizes)):
        members = range(team * sizes.held, (team + 1) * sizes.held)
        assignment += [tuple(datasets.tolist())] * sizes.held
        if not len(datasets):
            continue
        quorums.append(Quorum(members, sizes.m))
        rows, expand = share_of(problem.field, problem.demand[:, datasets])
        if len(rows):
            slots = np.zeros(len(datasets), int)
            layers.append(Layer(core, members, datasets, slots, rows, expand[:, :, None]))
    return Design(problem.field, problem.demand, tuple(assignment), quorums, layers)


def cost(problem: Problem) -> Fraction:
    """Return R, which follows from the rank of each team's columns of the demand."""
    sizes = problem.sizes
    columns = (problem.demand[:, own] for own in _datasets(sizes) if len(own))
    ranks = [len(share_of(problem.field, each).rows) for each in columns]
    return Fraction(sum(sorted(ranks * sizes.held)[-sizes.responders :]), sizes.m)


def formula(sizes: Sizes) -> Fraction:
    return Fraction(sizes.responders * min(sizes.demands, sizes.group * sizes.held), sizes.m)


def obstacle(sizes: Sizes) -> str | None:
    if sizes.workers % sizes.held:
        return (
            f"workers − responders + m, the size of a team, must divide workers; "
            f"got {sizes.held} and {sizes.workers}"
        )
    return rowwise.obstacle(sizes)


def _datasets(sizes: Sizes) -> list[Array]:
    """Return the datasets of each team."""
    team_of = np.arange(sizes.datasets) % sizes.workers // sizes.held
    return [np.flatnonzero(team_of == team) for team in range(sizes.workers // sizes.held)]


def _spreading(field: Field, sizes: Sizes, rng: np.random.Generator) -> Core:
    """Return a code for one message that any m of a team's workers decode."""
    generator = np.ones((sizes.held, 1), field.dtype)
    if sizes.m > 1:
        generator = rowwise.spreading(field, sizes.m, sizes.held, rng).T
    return LinearCore(field, generator[:, None, :, None], field.eye(1), sizes.m)


SCHEME = Scheme(
    "repetition",
    "the repetition code",
    build,
    obstacle,
    formula,
    cost,
    claims=lambda sizes: sizes.workers % sizes.held == 0,
)
