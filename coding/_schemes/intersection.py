"""The linear-space-intersection scheme for m = 1, from the paper's Section II-B.

F′ is the demand with random rows added, g·N_r in all. A worker sends the g combinations of them
that vanish on the datasets it lacks. The cost is K_c·N_r up to g demands, g·N_r up to g·N_r
demands, and K_c beyond.

>>> import linsep
>>> demand = [[3, 1, 4, 1], [2, 7, 1, 8]]
>>> code = linsep.plan(demand, workers=4, responders=3, scheme="intersection")
>>> print(code.cost, [matrix.shape for matrix in code.factors()[0]])
3 [(4, 3), (3, 4)]
"""

import math
from dataclasses import replace

import numpy as np

from linsep.coding._bounds import theorem_2
from linsep.coding._core import Core, Factors, LinearCore
from linsep.coding._design import Design
from linsep.coding._fields import Array, Field
from linsep.coding._schemes import rowwise
from linsep.coding._schemes.base import Padded, Problem, Scheme, lacked, too_large
from linsep.coding._schemes.spread import SpreadCore
from linsep.coding._sizes import Sizes


def build(problem: Problem, rng: np.random.Generator) -> Design:
    field, sizes = problem.field, problem.sizes
    if sizes.window == 1:
        effective = field.random((sizes.responders, sizes.workers), rng)
        effective[0] = 1
        single = replace(sizes, datasets=sizes.workers, demands=1)
        summing = _core(field, single, effective, np.arange(sizes.workers))
        return problem.cyclic([problem.by_rows(summing)])
    most = sizes.group * sizes.responders
    padded = Padded(problem, max(most, sizes.demands), rng)
    if sizes.demands <= most:
        return problem.cyclic([padded.layer(_core(field, sizes, padded.matrix, padded.used))])
    # Runs of adjacent rows cover each row equally often, with far fewer sub-problems than all sets.
    starts = np.arange(0, sizes.demands, math.gcd(most, sizes.demands))
    subsets = (starts[:, None] + np.arange(most)) % sizes.demands
    full = replace(sizes, demands=most)
    cores = [_core(field, full, padded.matrix[rows], padded.used) for rows in subsets]
    return problem.cyclic([padded.layer(SpreadCore(padded.wanted, subsets, cores, rng))])


def obstacle(sizes: Sizes) -> str | None:
    if sizes.m != 1:
        return f"it needs m = 1; got {sizes.m}"
    if sizes.window == 1:
        return rowwise.obstacle(sizes)
    places, most = sizes.group * sizes.workers, sizes.group * sizes.responders
    if sizes.demands <= most:
        return too_large(places, places)
    step = math.gcd(most, sizes.demands)
    return too_large(places * sizes.demands // step, places * most // step)


def _core(field: Field, sizes: Sizes, effective: Array, used: Array) -> Core:
    """Return the code in which the first `sizes.demands` rows of F′ are wanted."""
    blocks, generator = [], field.zeros((sizes.workers, sizes.group, 1, effective.shape[1]))
    for worker, sent in enumerate(generator):
        missing = lacked(sizes, worker)
        blocks.append(field.null_space(effective[:, missing].T)[: sizes.group])
        sent[:, 0] = field.matmul(blocks[-1], effective)
        sent[..., missing] = 0
    factors = [Factors(np.vstack(blocks), effective[:, None, used])]
    wanted = effective[: sizes.demands, used]
    return LinearCore(field, generator[..., used], wanted, sizes.responders, factors)


SCHEME = Scheme(
    "intersection",
    "the intersection code",
    build,
    obstacle,
    theorem_2,
    claims=lambda sizes: sizes.m == 1,
)
