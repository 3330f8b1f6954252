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
_AT_ONCE = 2**18


def error_estimate(noise: Array, demand: Array, sizes: Array | None) -> float:
    """Return the worst relative error of any row, for messages of these sizes or else of any."""
    if sizes is not None:
        return float(row_errors(noise, demand, sizes)[0].max(initial=0))
    with np.errstate(all="ignore"):
        worst = (noise / np.abs(demand)).max(initial=0, where=noise != 0)
    return _MARGIN * float(worst) if worst >= 0 else math.inf  # NaN fails the comparison.


def row_errors(noise: Array, demand: Array, sizes: Array) -> tuple[Array, Array]:
    """Return each row's relative error and its largest term, for each row of `sizes` if several.

    A row with only zero terms gets no error: it must be set to 0.
    """
    if sizes.ndim > 1:
        if len(sizes) > 1 and len(sizes) * demand.size > _AT_ONCE:
            halves = [row_errors(noise, demand, half) for half in np.array_split(sizes, 2)]
            return np.vstack([half[0] for half in halves]), np.vstack([half[1] for half in halves])
        sizes = sizes[:, None]
    with np.errstate(all="ignore"):
        terms = np.abs(demand * sizes)
        peaks = terms.max(axis=-1, keepdims=True)  # Dividing by them keeps squares in range.
        errors, terms = noise * sizes / peaks, terms / peaks
        errors *= errors
        squares = (errors.sum(axis=-1) + _LARGEST * errors.max(axis=-1)) / np.vecdot(terms, terms)
    squares[np.isnan(squares)] = math.inf
    squares[peaks[..., 0] == 0] = 0
    return _MARGIN * np.sqrt(squares), peaks[..., 0]
