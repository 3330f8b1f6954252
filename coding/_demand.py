"""A demand as independent rows, and the way back to the rows that were asked for."""

from typing import NamedTuple

import numpy as np

from linsep.coding._fields import Array, Field

# A real row is dependent only if others give every entry of it to within this share.
_ROUNDING = 2.0**-46
# Nor may it be so much larger or smaller than them that one of the two could underflow alone.
_FARTHEST = 2.0**200
# In a second fit, weights below this share of the largest are taken for noise of the first.
_STRAY = 2.0**-36
# Multiplications to spend on second fits.
_RETRY_WORK = 10**8


class Basis(NamedTuple):
    """Rows to code in place of a demand, with demand = expand @ rows."""

    rows: Array
    expand: Array

    def part(self, chosen: Array) -> "Basis":
        """Return the share of the demand that the chosen rows carry."""
        return Basis(self.rows[chosen], self.expand[:, chosen])


def basis_of(field: Field, demand: Array) -> Basis:
    """Drop zero, repeated and dependent rows. Those that stay are kept as they are."""
    if field.exact:
        echelon = field.row_basis(demand.T)
        return Basis(demand[pivots(echelon)], echelon.T)
    row_powers, _, scaled = equilibrate(demand)
    if field.rank(scaled) == len(demand):
        return Basis(demand, np.eye(len(demand)))

    # Near dependence is not dependence: a row that the others miss in any entry stays too.
    kept = _independent(scaled)
    inverse = np.linalg.pinv(scaled[kept])
    weights = scaled @ inverse
    weights += (scaled - weights @ scaled[kept]) @ inverse
    weights[np.abs(weights) < _ROUNDING] = 0
    weights[kept] = np.eye(len(kept))
    retries = _RETRY_WORK // (len(kept) ** 2 * scaled.shape[1] + 10**5)
    for row in np.flatnonzero(_missed(scaled, weights, scaled[kept]))[:retries]:
        weights[row] = _refitted(scaled[row], weights[row], scaled[kept])
    missed = _missed(scaled, weights, scaled[kept])
    used = weights != 0
    with np.errstate(over="ignore"):
        weights = np.ldexp(weights, row_powers[:, None] - row_powers[kept])
    near = (np.abs(weights) < _FARTHEST) & (np.abs(weights) > 1 / _FARTHEST)
    missed |= (used & ~near).any(axis=1)
    weights[missed] = 0
    extra, copies = np.unique(demand[missed], axis=0, return_inverse=True)
    if len(kept) + len(extra) > np.count_nonzero(demand.any(axis=0)):
        return messages_of(field, demand)
    alone = np.zeros((len(demand), len(extra)))
    alone[missed, copies.ravel()] = 1
    return Basis(np.vstack([demand[kept], extra]), np.hstack([weights, alone]))


def messages_of(field: Field, demand: Array) -> Basis:
    """Return the basis that asks for each message in use by itself."""
    (used,) = (demand != 0).any(axis=0).nonzero()
    rows = field.zeros((len(used), demand.shape[1]))
    rows[np.arange(len(used)), used] = 1
    return Basis(rows, demand[:, used])


def share_of(field: Field, columns: Array) -> Basis:
    """Return what to send for some columns of a demand: a basis, or the messages if no more."""
    basis = basis_of(field, columns)
    if len(basis.rows) >= max(2, int((columns != 0).any(axis=0).sum())):
        return messages_of(field, columns)
    return basis


def pivots(echelon: Array) -> Array:
    """Return the first non-zero column of each row."""
    return np.asarray((echelon != 0).argmax(axis=1)) if echelon.size else np.zeros(0, int)


def equilibrate(matrix: Array) -> tuple[Array, Array, Array]:
    """Return powers of two for rows and columns, and the real matrix divided by both.

    Every row and column that is not zero then peaks between 1/2 and 1. Nothing is rounded.
    """
    nonzero, lowest = matrix != 0, -(2**14)
    powers = np.frexp(matrix)[1]
    rows = np.max(powers, axis=1, where=nonzero, initial=lowest) * nonzero.any(axis=1)
    rows = np.minimum(rows, 1023)  # 2^1024 is no float.
    columns = np.max(powers - rows[:, None], axis=0, where=nonzero, initial=lowest)
    return rows, columns, np.ldexp(matrix, -rows[:, None] - columns)


def _missed(rows: Array, weights: Array, basis: Array) -> Array:
    """Return which rows have an entry that their weights miss by more than rounding."""
    slack = _ROUNDING * (np.abs(weights) @ np.abs(basis))
    return np.asarray((np.abs(rows - weights @ basis) > slack).any(axis=1))


def _refitted(row: Array, weights: Array, basis: Array) -> Array:
    """Fit a row again with every entry counting alike. The first fit heeds only large ones."""
    used = np.abs(weights) > _STRAY * np.abs(weights).max(initial=0)
    weights = np.where(used, weights, 0.0)
    terms = np.abs(weights) @ np.abs(basis)
    entries = terms > 1 / _FARTHEST
    if entries.any():
        system = basis[used][:, entries] / terms[entries]
        residual = (row - weights @ basis)[entries] / terms[entries]
        weights[used] += weights[used] * np.linalg.lstsq(system.T * weights[used], residual)[0]
    return weights


def _independent(matrix: Array) -> Array:
    """Pick rows by Gram–Schmidt with pivoting, sparse ones first: sums lose no digits."""
    rest, entries = matrix.copy(), np.count_nonzero(matrix, axis=1)
    noise = 16 * _ROUNDING * np.linalg.norm(matrix, axis=1).max()
    chosen = []
    while (norms := np.linalg.norm(rest, axis=1)).max() > noise:
        (stable,) = (norms >= norms.max() / 8).nonzero()
        row = stable[entries[stable].argmin()]
        direction = rest[row] / norms[row]
        rest -= np.outer(rest @ direction, direction)
        chosen.append(row)
    return np.sort(np.array(chosen, int))
