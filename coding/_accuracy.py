"""How wrong a result over the reals can be.

The error of a row is taken relative to the terms that it sums, √Σₖ(F[i, k]·max|Wₖ|)². That is
the size of the row itself unless its terms cancel, and then no way of summing does better.
"""

import math

import numpy as np

from linsep.coding._fields import Array

# Noise is a typical error, and the worst of many symbols is a few times that.
_MARGIN = 4.0
# Each message's noise is itself a sample. Many average out, so only the largest counts again.
_LARGEST = 3


def error_estimate(noise: Array, demand: Array, sizes: Array | None) -> float:
    """Return the worst relative error of any row, for messages of these sizes or else of any."""
    with np.errstate(all="ignore"):
        if sizes is None:
            worst = (noise / np.abs(demand)).max(initial=0, where=noise != 0)
        else:
            terms = np.abs(demand * sizes)
            peaks = terms.max(axis=1, keepdims=True)  # Dividing by them keeps squares in range.
            errors, terms = noise * sizes / peaks, terms / peaks
            errors *= errors
            squares = (errors.sum(axis=1) + _LARGEST * errors.max(axis=1)) / np.vecdot(terms, terms)
            worst = math.sqrt(squares.max(initial=0, where=peaks[:, 0] != 0))
    return _MARGIN * float(worst) if worst >= 0 else math.inf  # NaN fails the comparison.


def vanishing(demand: Array, sizes: Array) -> Array:
    """Return which rows have only zero terms. The estimate skips them: they must be set to 0."""
    with np.errstate(all="ignore"):
        return np.asarray(~(demand * sizes).any(axis=1))
