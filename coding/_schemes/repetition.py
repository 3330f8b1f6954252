"""Fractional repetition: teams of N − N_r + m workers, each team holding the same datasets.

A team's share of the demand is spread over its members so that any m of them give it. The round
ends as soon as every team is covered, often before N_r replies. The cost is at most K_c·N_r/m.

>>> import linsep
>>> code = linsep.plan([1, 1, 1, 1], workers=4, responders=3, scheme="repetition")
>>> print(code.assignment, code.decodable([0, 3]), code.decodable([0, 1]))
((0, 1), (0, 1), (2, 3), (2, 3)) True False
"""

import numpy as np

from linsep.coding._core import Core, LinearCore
from linsep.coding._demand import basis_of
from linsep.coding._design import Design, Layer, Quorum
from linsep.coding._fields import Field
from linsep.coding._schemes import rowwise
from linsep.coding._schemes.base import Problem
from linsep.coding._sizes import Sizes


def build(problem: Problem, rng: np.random.Generator) -> Design:
    field, sizes = problem.field, problem.sizes
    core = _spreading(field, sizes, rng)
    team_of = np.arange(sizes.datasets) % sizes.workers // sizes.held
    assignment: list[tuple[int, ...]] = []
    quorums, layers = [], []
    for team in range(sizes.workers // sizes.held):
        members = range(team * sizes.held, (team + 1) * sizes.held)
        (datasets,) = (team_of == team).nonzero()
        assignment += [tuple(datasets.tolist())] * sizes.held
        if not len(datasets):
            continue
        quorums.append(Quorum(members, sizes.m))
        share = problem.demand[:, datasets]
        rows, expand = basis_of(field, share)
        (used,) = (share != 0).any(axis=0).nonzero()
        if len(rows) >= len(used) and len(rows) > 1:  # The messages themselves are no longer.
            rows, expand = field.eye(len(datasets))[used], share[:, used]
        if len(rows):
            slots = np.zeros(len(datasets), int)
            layers.append(Layer(core, members, datasets, slots, rows, expand[:, :, None]))
    return Design(field, problem.demand, tuple(assignment), quorums, layers)


def obstacle(sizes: Sizes) -> str | None:
    if sizes.workers % sizes.held:
        return (
            f"workers − responders + m, the size of a team, must divide workers; "
            f"got {sizes.held} and {sizes.workers}"
        )
    return rowwise.obstacle(sizes)


def _spreading(field: Field, sizes: Sizes, rng: np.random.Generator) -> Core:
    """Return a code for one message that any m of a team's workers decode."""
    generator = np.ones((sizes.held, 1), field.dtype)
    if sizes.m > 1:
        generator = rowwise.spreading(field, sizes.m, sizes.held, rng).T
    return LinearCore(field, generator[:, None, :, None], field.eye(1), sizes.m)
