"""Row by row: each row of the demand is a sum of scaled messages, coded on its own.

Cost K_c·N_r/m, for any demand. With one row this is the gradient code of the paper's Section II-B,
and with m = 1 too, cyclic gradient coding. All rows share one small code for the sum of N groups.

>>> import linsep
>>> code = linsep.plan([1, 1, 1, 1], workers=4, responders=3, m=2, scheme="rowwise")
>>> print(code.cost, code.assignment)
3/2 ((0, 1, 2), (1, 2, 3), (0, 2, 3), (0, 1, 3))
"""

from fractions import Fraction

import numpy as np

from linsep.coding._core import Core, LinearCore, Undecodable
from linsep.coding._design import Design
from linsep.coding._fields import Array, Field
from linsep.coding._schemes.base import Problem, Scheme, cyclic_cost, holders_of, too_large
from linsep.coding._sizes import Sizes

_BALANCING_STEPS = 8


def build(problem: Problem, rng: np.random.Generator, *, thrifty: bool = False) -> Design:
    """If `thrifty`, a worker sends only the rows that weigh one of its datasets."""
    if not problem.sizes.demands:
        return problem.cyclic([])
    core = summing(problem.field, problem.sizes, rng)
    return problem.cyclic([problem.by_rows(core, thrifty=thrifty)])


def obstacle(sizes: Sizes) -> str | None:
    held = sizes.group * sizes.held
    return too_large(sizes.workers, sizes.m * sizes.workers, factored=False) or too_large(
        sizes.demands, sizes.m * held, factored=False
    )


def summing(field: Field, sizes: Sizes, rng: np.random.Generator) -> Core:
    """Return a code for the sum of N slots.

    The replies must pass a parity check of N − N_r rows, which fills in for any stragglers, and
    m more rows must take them to the sum. That is one square system on the holders of each slot.
    """
    workers, m = sizes.workers, sizes.m
    parity, decoding = np.split(spreading(field, sizes.held, workers, rng), [sizes.stragglers])
    holders = holders_of(sizes)
    spaces = passing(field, parity, holders, m)
    if not field.exact:
        decoding = _balanced(decoding, holders, spaces)
    generator = field.zeros((workers, 1, m, workers))
    for slot, (own, space) in enumerate(zip(holders, spaces, strict=True)):
        columns = field.solve(field.matmul(space, decoding[:, own].T), space)
        if columns is None:
            raise Undecodable
        generator[own, 0, :, slot] = columns.T
    return LinearCore(field, generator, np.ones((1, workers), field.dtype), sizes.responders)


def spreading(field: Field, rows: int, columns: int, rng: np.random.Generator) -> Array:
    """Return a matrix whose first j rows are independent on any j columns, for each j.

    A Vandermonde matrix is sure to be one. The reals, where it is ill-conditioned, and fields with
    too few points get a random matrix, which is left to the check.
    """
    if field.order is None:
        return np.linalg.qr(field.random((columns, rows), rng))[0].T
    if field.order < columns and rows > 1:
        return field.random((rows, columns), rng)
    powers, points = np.ones((rows, columns), field.dtype), np.arange(columns).astype(field.dtype)
    for row in range(1, rows):
        powers[row] = field.multiply(powers[row - 1], points)
    return powers


def passing(field: Field, parity: Array, holders: Array, m: int) -> Array:
    """Return for each slot m vectors over its holders that pass the parity check."""
    if 2 * len(parity) <= parity.shape[1]:
        spaces = [field.null_space(parity[:, own]) for own in holders]
    else:  # With few responders, the systems on the workers that lack a slot are smaller.
        words = field.null_space(parity)
        mixes = (field.null_space(np.delete(words, own, axis=1).T) for own in holders)
        spaces = [field.matmul(mix, words[:, own]) for mix, own in zip(mixes, holders, strict=True)]
    return np.array([space[:m] for space in spaces])


def _balanced(decoding: Array, holders: Array, spaces: Array) -> Array:
    """Turn real decoding rows until no slot's system is close to singular."""
    gram = np.zeros((len(holders), len(holders)))
    for own, space in zip(holders, spaces, strict=True):
        gram[np.ix_(own, own)] += space.T @ space
    inverse = np.linalg.pinv(gram, rcond=1e-9, hermitian=True)
    for _ in range(_BALANCING_STEPS):
        left, values, right = np.linalg.svd(spaces @ decoding.T[holders])
        lifted = left * np.maximum(values, values.mean())[:, None] @ right
        pull = np.zeros(decoding.T.shape)
        np.add.at(pull, holders, spaces.swapaxes(1, 2) @ lifted)
        decoding = (inverse @ pull).T
    return decoding


SCHEME = Scheme(
    "rowwise",
    "row by row",
    build,
    obstacle,
    formula=lambda sizes: sizes.responders * Fraction(sizes.demands, sizes.m),
    cost=lambda problem: cyclic_cost(
        problem.sizes, Fraction(problem.sizes.demands, problem.sizes.m)
    ),
)
