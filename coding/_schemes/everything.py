"""The planner's last resort: recover every message, and apply the demand at the master.

Each worker sends r combinations of d sub-messages, and row j of all replies passes one parity
check, which fills in for any stragglers. Among such vectors, those of v adjacent groups span
(m + v − 1)·r dimensions, up to N_r·r. So for r/d ≥ N/N_r random ones are independent.

The aligned code for the identity costs the same, but over the reals it loses digits fast as N
grows: its parity check is as local as the assignment, where this one is dense.
"""

import math
from fractions import Fraction

import numpy as np

from linsep.coding._core import LinearCore
from linsep.coding._design import Design, Layer
from linsep.coding._fields import Array, Field
from linsep.coding._schemes import rowwise
from linsep.coding._schemes.base import Problem, holders_of
from linsep.coding._sizes import Sizes

# Rows of all workers together. Past this, r/d is rounded up to a simpler fraction.
_MOST_ROWS = 1024
_SPARE = Fraction(17, 16)


def loads(sizes: Sizes, field: Field) -> list[Fraction]:
    """Return the values of r/d to try. Over the reals, a few spare rows buy several digits."""
    least = Fraction(sizes.workers, sizes.responders)
    bounds = [least] if field.exact else [least, least * _SPARE]
    return sorted({_rounded_up(bound, _MOST_ROWS // sizes.workers) for bound in bounds})


def build(problem: Problem, load: Fraction, rng: np.random.Generator) -> Design:
    """Use one core g times, for N messages each time."""
    field, sizes = problem.field, problem.sizes
    workers, datasets = sizes.workers, np.arange(sizes.datasets)
    rows, pieces = load.as_integer_ratio()
    parity, holders = rowwise.spreading(field, sizes.stragglers, workers, rng), holders_of(sizes)
    generator = field.zeros((workers, rows, pieces, workers))
    for slot, space in enumerate(rowwise.passing(field, parity, holders, sizes.m)):
        mix = field.random((sizes.m * rows, pieces), rng)
        mix = mix if field.exact else np.linalg.qr(mix)[0]
        columns = field.matmul(space.T, mix.reshape(sizes.m, -1))
        generator[holders[slot], :, :, slot] = columns.reshape(-1, rows, pieces)
    core = LinearCore(field, generator, field.eye(workers), sizes.responders)

    copies, slots = np.divmod(datasets, workers)
    expand = field.zeros((len(problem.demand), sizes.group, workers))
    expand[:, copies, slots] = problem.demand
    layer = Layer(core, range(workers), datasets, slots, weights(problem), expand, thrifty=True)
    return problem.cyclic([layer])


def weights(problem: Problem) -> Array:
    """Return a row for each use of the core, with a 1 for each message that it recovers."""
    sizes, datasets = problem.sizes, np.arange(problem.sizes.datasets)
    ones = problem.field.zeros((sizes.group, sizes.datasets))
    ones[datasets // sizes.workers, datasets] = (problem.demand != 0).any(axis=0)
    return ones


def _rounded_up(value: Fraction, most: int) -> Fraction:
    """Return the least fraction from `value` on whose numerator is small enough."""
    fewest = math.ceil(value)
    return min(Fraction(r, r // value) for r in range(fewest, max(fewest, most) + 1))
