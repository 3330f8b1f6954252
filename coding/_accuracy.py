"""How wrong a result over the reals can be.

The error of a row is taken relative to the terms that it sums, √Σₖ(F[i, k]·max|Wₖ|)². That is
the size of the row itself unless its terms cancel, and then no way of summing does better.
"""

import numpy as np

from linsep.coding._fields import Array

# Noise is a typical error, and the worst of many symbols is a few times that.
_MARGIN = 4.0


def error_estimate(noise: Array, demand: Array, sizes: Array | None) -> float:
    """Return the worst relative error of any row, for messages of these sizes or else of any."""
    if sizes is None:
        errors, terms = noise, np.abs(demand)
    else:
        rows = ~vanishing(demand, sizes)
        sizes = sizes / (sizes.max() or 1)
        errors = np.hypot.reduce(noise[rows] * sizes, axis=1, initial=0)
        terms = np.hypot.reduce(demand[rows] * sizes, axis=1, initial=0)
    wrong = errors != 0
    with np.errstate(all="ignore"):
        worst = float((errors[wrong] / terms[wrong]).max(initial=0))
    return _MARGIN * worst if worst >= 0 else np.inf  # NaN fails the comparison.


def vanishing(demand: Array, sizes: Array) -> Array:
    """Return which rows have only zero terms, and so are exactly zero."""
    return np.asarray(~demand[:, sizes > 0].any(axis=1))
