"""The aligned code, which meets the tightened bound N_r·T for a generic demand.

With T = r/d, each worker sends r combinations of the d sub-messages of its datasets. All replies
are orthogonal to one set of *dependencies*, chosen so that N_r·r dimensions are left, the demand
among them. Most dependencies lie in short windows of groups, so that few of them bind any worker.

>>> import linsep
>>> demand = [[3, 1, 4, 1, 5], [2, 7, 1, 8, 2]]
>>> code = linsep.plan(demand, workers=5, responders=5, m=2, scheme="aligned")
>>> print(code.cost, code.sub_messages)
10/3 3
"""

from dataclasses import replace

import numpy as np

from linsep.coding._bounds import load
from linsep.coding._core import LinearCore, Undecodable
from linsep.coding._design import Design, Layer
from linsep.coding._fields import Array, Field
from linsep.coding._schemes import rowwise
from linsep.coding._schemes.base import Padded, Problem, Scheme, places_of, too_large
from linsep.coding._sizes import Sizes

_GRID = 2.0**20
_RIDGE = 1e-13


def build(problem: Problem, rng: np.random.Generator) -> Design:
    if problem.sizes.window <= 1:  # Nothing to align: coding each row apart meets the bound.
        return rowwise.build(problem, rng)
    return problem.cyclic([layer(problem, problem.sizes.demands, rng)])


def obstacle(sizes: Sizes) -> str | None:
    if sizes.window <= 1:
        return rowwise.obstacle(sizes)
    rows, pieces = load(sizes).as_integer_ratio()
    return too_large(sizes.workers * rows, pieces * sizes.group * sizes.workers)


def layer(problem: Problem, demands: int, rng: np.random.Generator) -> Layer:
    """Code the problem's rows, with random ones added until there are `demands`."""
    field, sizes = problem.field, replace(problem.sizes, demands=demands)
    padded = Padded(problem, demands, rng)
    sent = _generator(field, sizes, padded.matrix, rng)[..., padded.used]
    return padded.layer(LinearCore(field, sent, padded.wanted, sizes.responders))


def _generator(field: Field, sizes: Sizes, demand: Array, rng: np.random.Generator) -> Array:
    """Return each worker's combinations, indexed by worker, row, sub-message and place."""
    rows, pieces = load(sizes).as_integer_ratio()
    if not field.exact:
        demand = np.linalg.qr(demand.T)[0].T
    # With no virtual rows the dependencies are all of I_d ⊗ null(F), so one sub-message tells all.
    plain = sizes.responders * rows == pieces * sizes.demands
    dependencies = (
        field.null_space(demand)[:, None] if plain else _dependencies(field, sizes, demand, rng)
    )
    sent = field.zeros((sizes.workers, rows, pieces, demand.shape[1]))
    for worker, block in enumerate(sent):
        held = places_of(sizes, worker, sizes.held)
        system = dependencies[..., held].reshape(-1, dependencies.shape[1] * len(held))
        system = system[(system != 0).any(axis=1)]
        space = field.null_space(system)
        if plain or len(space) != rows:
            count = rows * pieces if plain else rows
            space = field.matmul(field.random((count, len(space)), rng), space).reshape(rows, -1)
            space = space if field.exact else field.row_basis(space)
        if len(space) < rows:
            raise Undecodable
        if not (field.exact or plain):
            space = _refined(space, system)
        block[..., held] = space.reshape(rows, pieces, len(held))
    return sent


def _refined(space: Array, system: Array) -> Array:
    """Move real null vectors onto the exact null space of `system`. No entry of either passes 1.

    The dependencies are far from orthogonal, so a residual at rounding level leaves a vector well
    outside the common subspace, and decoding magnifies that. The residual has to be more precise
    than float64: the product of the leading bits is exact, and the rest is small.
    """
    high_system, high_space = (np.rint(each * _GRID) / _GRID for each in (system, space))
    residual = high_system @ high_space.T
    residual += high_system @ (space - high_space).T + (system - high_system) @ space.T
    gram = system @ system.T + _RIDGE * np.eye(len(system))
    return np.asarray(space - np.linalg.solve(gram, residual).T @ system)


def _dependencies(field: Field, sizes: Sizes, demand: Array, rng: np.random.Generator) -> Array:
    """Draw d·K − N_r·r vectors from the null space of I_d ⊗ F, as many as may be from windows."""
    rows, pieces = load(sizes).as_integer_ratio()
    u, places = sizes.window, demand.shape[1]
    narrow = max(0, pieces * sizes.group * u - rows * (sizes.m + u - 1))
    wide = pieces * sizes.group - rows - narrow
    windows = [
        (places_of(sizes, first, width), count)
        for width, count in ((u, narrow), (u + 1, wide))
        if width < sizes.widest and count > 0
        for first in range(sizes.workers)
    ]
    total = pieces * places - sizes.responders * rows
    windows.append((np.arange(places), total - sum(count for _, count in windows)))
    drawn, start = field.zeros((total, pieces, places)), 0
    for window, count in windows:
        space = field.null_space(demand[:, window])
        mix = field.random((count, pieces * len(space)), rng)
        if not field.exact and 0 < count <= mix.shape[1]:
            mix = np.linalg.qr(mix.T)[0].T
        vectors = field.matmul(mix.reshape(count * pieces, len(space)), space)
        drawn[start : start + count, :, window] = vectors.reshape(count, pieces, len(window))
        start += count
    return drawn


SCHEME = Scheme(
    "aligned", "the aligned code", build, obstacle, lambda sizes: sizes.responders * load(sizes)
)
