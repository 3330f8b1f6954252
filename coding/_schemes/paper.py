"""The scheme of the paper's Section V, with Theorem 2's cost.

For K_c = g·u, each message is cut into m + u − 1 sub-messages and a worker sends K_c combinations.
Step 1 draws the columns of S on the virtual rows, Step 2 solves for the rest of S and for the
virtual rows of F′, and Step 3 is the check that every code gets. Fewer demands than g are coded
row by row, others are filled up to a multiple of g, and more than g·(N_r − m + 1) are spread.

>>> import linsep
>>> demand = [[1, 1, 1, 1, 1, 1], [0, 1, 2, 3, 4, 5]]
>>> code = linsep.plan(demand, workers=6, responders=5, m=2, scheme="paper")
>>> print(code.cost, [matrix.shape for matrix in code.factors()[0]])
10/3 [(12, 10), (10, 18)]
"""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from linsep.coding._bounds import theorem_2, workers_for_paper
from linsep.coding._core import Core, Factors, LinearCore, Undecodable, repeated
from linsep.coding._design import Design
from linsep.coding._fields import Array, Field
from linsep.coding._schemes import rowwise
from linsep.coding._schemes.base import Padded, Problem, Scheme, lacked, places_of, too_large
from linsep.coding._schemes.spread import SpreadCore
from linsep.coding._sizes import Sizes

MAX_PARTS = 64
"""The most parts, a binomial number, that the extension for large K_c may cut a message into."""


def build(problem: Problem, rng: np.random.Generator) -> Design:
    field, sizes = problem.field, problem.sizes
    if sizes.window == 1:
        single = replace(sizes, datasets=sizes.workers, demands=1)
        ones = np.ones((1, sizes.workers), field.dtype)
        summing = _core(field, single, ones, np.arange(sizes.workers), rng)
        return problem.cyclic([problem.by_rows(summing)])
    full = replace(sizes, demands=sizes.group * min(sizes.window, sizes.widest))
    padded = Padded(problem, max(full.demands, sizes.demands), rng)
    if sizes.demands <= full.demands:
        return problem.cyclic([padded.layer(_core(field, full, padded.matrix, padded.used, rng))])
    subsets = np.array(list(combinations(range(sizes.demands), full.demands)))
    cores = [_core(field, full, padded.matrix[rows], padded.used, rng) for rows in subsets]
    return problem.cyclic([padded.layer(SpreadCore(padded.wanted, subsets, cores, rng))])


def obstacle(sizes: Sizes) -> str | None:
    if sizes.workers < (needed := workers_for_paper(sizes)):
        return (
            f"Theorem 2 needs workers ≥ (m + u − 1)/u + u·(responders − m − u + 1), which is "
            f"{needed} for u = {sizes.window}; got {sizes.workers}"
        )
    if sizes.window == 1:
        return rowwise.obstacle(sizes)
    u = min(sizes.window, sizes.widest)
    rows, places = sizes.group * u, sizes.group * sizes.workers
    shape = (sizes.workers * rows, (sizes.m + u - 1) * places)
    if sizes.demands <= rows:
        return too_large(*shape)
    parts = math.comb(sizes.demands - 1, rows - 1)
    if parts > MAX_PARTS:
        count = f"{parts:,}" if parts < 10**12 else f"C({sizes.demands - 1}, {rows - 1})"
        return f"it cuts each message into {count} parts, and the limit is {MAX_PARTS}"
    spread = (shape[0] * math.comb(sizes.demands, rows), shape[1] * parts)
    return too_large(*shape) or too_large(*spread, factored=False)


def _core(field: Field, sizes: Sizes, demand: Array, used: Array, rng: np.random.Generator) -> Core:
    transmission, effective = factors(field, sizes, demand, rng)
    generator = field.matmul(transmission, effective)
    generator = generator.reshape(sizes.workers, sizes.demands, -1, demand.shape[1])
    for worker, sent in enumerate(generator):
        sent[..., lacked(sizes, worker)] = 0  # They are zero already, but for rounding.
    effective = effective.reshape(len(effective), -1, demand.shape[1])[..., used]
    kept = [Factors(transmission, effective)]
    return LinearCore(field, generator[..., used], demand[:, used], sizes.responders, kept)


def factors(field: Field, sizes: Sizes, demand: Array, rng: np.random.Generator) -> Factors:
    """Run Steps 1 and 2 for K_c = g·u."""
    workers, demands, places = sizes.workers, sizes.demands, demand.shape[1]
    pieces, each = sizes.m + sizes.window - 1, sizes.widest - sizes.window
    # Step 1: row j of every worker uses only its own `each` virtual rows.
    on_virtual = field.zeros((workers, demands, demands, each))
    on_demand = field.zeros((workers, demands, pieces, demands))
    virtual = field.zeros((demands, each, pieces, places))
    # Step 2: the system is the same for every t, and with no virtual rows for every j too.
    for rows in np.arange(demands).reshape(-1, 1 if each else demands):
        drawn = field.random((workers, each), rng)
        on_virtual[:, rows[0], rows[0]] = drawn
        s, a = _step_2(field, sizes, demand, drawn, len(rows) * pieces, rng)
        on_demand[:, rows] = s.reshape(workers, demands, len(rows), pieces).transpose(0, 2, 3, 1)
        virtual[rows] = a.reshape(places, each, len(rows), pieces).transpose(2, 1, 3, 0)
    height, width = workers * demands, pieces * places
    return Factors(
        np.hstack([on_demand.reshape(height, -1), on_virtual.reshape(height, demands * each)]),
        np.vstack([repeated(field, demand, pieces).reshape(-1, width), virtual.reshape(-1, width)]),
    )


def _step_2(
    field: Field, sizes: Sizes, demand: Array, b: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return `count` solutions of s[n]·F[:, k] + b[n]·a[k] = 0, for each k that worker n lacks.

    The a[k] are eliminated first, which leaves K·(u − 1) equations in the s[n].
    """
    workers, demands, u = sizes.workers, sizes.demands, sizes.window
    lackers = (np.arange(workers)[:, None] + np.arange(1, sizes.widest)) % workers
    system = field.zeros((workers, sizes.group, u - 1, workers, demands))
    for group, own in enumerate(lackers):
        checks = field.null_space(b[own].T)
        if len(checks) != u - 1:
            raise Undecodable
        columns = demand[:, places_of(sizes, group, 1)].T
        system[group][:, :, own] = field.multiply(checks[:, :, None], columns[:, None, None])
    system = system.reshape(-1, workers * demands)

    if field.exact:
        chosen = (np.arange(demands) % u == np.arange(workers)[:, None] % u).ravel()
        s = field.zeros((workers * demands, count))
        s[chosen] = field.random((int(chosen.sum()), count), rng)
        known = field.negative(field.matmul(system[:, chosen], s[chosen]))
        s[~chosen] = _solved(field, system[:, ~chosen], known)
    else:  # The same solutions: drawing K entries and solving for the rest would lose digits.
        space = field.null_space(system)
        s = space.T @ field.random((len(space), count), rng)

    by_row = s.reshape(workers, demands, count).swapaxes(0, 1).reshape(demands, -1)
    products = field.negative(field.matmul(demand.T, by_row))
    products = products.reshape(sizes.group, workers, workers, count)
    a = field.zeros((sizes.group, workers, b.shape[1], count))
    for group, own in enumerate(lackers if b.size else ()):
        sides = products[:, group, own].swapaxes(0, 1).reshape(len(own), -1)
        solution = _solved(field, b[own], sides).reshape(-1, sizes.group, count)
        a[:, group] = solution.swapaxes(0, 1)
    return s, a


def _solved(field: Field, a: Array, b: Array) -> Array:
    solution = field.solve(a, b) if a.size else field.zeros((a.shape[1], b.shape[1]))
    if solution is None:
        raise Undecodable
    return solution


def _claims(sizes: Sizes) -> bool:
    """As in the appendix, where more demands only repeat the case of the most."""
    return sizes.window <= sizes.widest and sizes.workers >= workers_for_paper(sizes)


SCHEME = Scheme("paper", "the paper code", build, obstacle, theorem_2, claims=_claims)
