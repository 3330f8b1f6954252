"""Sharing the bits of a fixed-point symbol between the messages and the demand.

A message value x travels as round(x·scale). Row i of the demand becomes integers, so small that
no sum of messages within the bound passes the limit. Such a sum times `units[i]` is the result.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from linsep.coding._errors import InputError
from linsep.coding._fields.base import Array

_EPSILON = float(np.finfo(float).eps)
_LEAST_ROW, _GREATEST_ROW = 1e-150, 1e150  # With any bound, no unit or result leaves float64.


class Fit(NamedTuple):
    scale: float
    """A power of two, so that scaling rounds nothing and every processor gets the same integer."""
    weights: Array
    units: Array
    resolution: float
    """The worst absolute error of a result."""


def fit(demand: Array, bound: float, limit: int) -> Fit:
    """Return the fit whose worst row has the least error for its size.

    >>> fit(np.array([[0.1, 0.2, -0.3]]), 1.0, 1000)[:2]
    (128.0, array([[ 1,  2, -3]]))
    """
    peaks = np.abs(demand).max(axis=1)
    peaks[peaks == 0] = 1
    if (extreme := (peaks < _LEAST_ROW) | (peaks > _GREATEST_ROW)).any():
        raise InputError(
            f"demand must have rows that peak between {_LEAST_ROW:g} and {_GREATEST_ROW:g} in "
            f"fixed point, got {peaks[extreme][0]:g} in row {extreme.argmax()}"
        )
    rows = demand / peaks[:, None]
    norms = np.abs(rows).sum(axis=1).clip(1)
    slack = np.count_nonzero(rows, axis=1) / 2  # What rounding can add to a row's norm.
    denominators = np.array([_denominator(row, limit) for row in rows], float)
    exact_norms = np.rint(norms * denominators)

    best: tuple[float, Fit] | None = None
    for bits in range(limit.bit_length() + 1):
        scale = math.ldexp(1, bits - math.frexp(bound)[1])
        room = limit // math.ceil(bound * scale)
        factors = np.where(exact_norms <= room, denominators, np.floor((room - slack) / norms))
        if factors.min() < 1:
            break
        weights, units = np.rint(rows * factors[:, None]), peaks / factors
        carried = weights * units[:, None]
        errors = np.abs(carried).sum(axis=1) * (0.5 / scale + 4 * _EPSILON * bound)
        errors += np.abs(demand - carried).sum(axis=1) * bound
        worst = float((errors / peaks / norms).max())
        if best is None or worst <= best[0]:
            best = worst, Fit(scale, weights.astype(np.int64), units / scale, float(errors.max()))
    if best is None:
        raise InputError(f"demand must have fewer columns in fixed point, got {demand.shape[1]}")
    return best[1]


def _denominator(row: Array, limit: int) -> float:
    """Return the least factor up to `limit` that makes a row whole, but for rounding; or inf."""
    factor = 1
    while True:
        scaled = row * factor
        broken = np.abs(scaled - np.rint(scaled)) > 4 * _EPSILON * np.abs(scaled)
        if not broken.any():
            return factor
        more = Fraction(scaled[broken.argmax()]).limit_denominator(limit // factor).denominator
        if more == 1:
            return math.inf
        factor *= more
