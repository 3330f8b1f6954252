"""One linear code, and its decoder for any set of workers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from linsep.coding._demand import pivots
from linsep.coding._fields import Array, Field

_EPSILON = float(np.finfo(float).eps)
# Over the reals, singular values of a generator below this share of the largest count as 0.
_NOISE = 1e-11
# A real decoder that misses the demand by more than this is no decoder at any tolerance.
_USELESS = 1e-3


class Factors(NamedTuple):
    """The paper's two matrices: the workers send `transmission @ effective_demand @ W`."""

    transmission: Array
    """S: the blocks of all workers, one under the other."""
    effective_demand: Array
    """F′: the demand once per sub-message, then the virtual rows."""


class Core(ABC):
    """A code for `demand` on a few *slots*, each holding one message.

    `generator[n, j, t, k]` weighs sub-message t of slot k in row j of worker n's reply.
    """

    def __init__(
        self, field: Field, generator: Array, demand: Array, factors: Sequence[Factors] = ()
    ) -> None:
        self.field = field
        self.generator = generator
        self.demand = demand
        self.factors = factors
        self.workers, self.rows, self.sub_messages, self.slots = map(int, generator.shape)

    @abstractmethod
    def decoder(self, workers: Sequence[int]) -> Array | None:
        """Return the matrix that takes these workers' stacked replies to the demand, if any does.

        Row `i * sub_messages + t` gives sub-message t of row i. Over the reals, see `noise` too.
        """

    @abstractmethod
    def decodes(self, workers: Sequence[int]) -> bool:
        """Return whether there is a decoder, in a finite field, without building it."""

    def noise(self, workers: Sequence[int], decoder: Array, crowding: float) -> Array:
        """Return, for each slot, the error that a real message of size 1 in it leaves in a result.

        That is what the decoder misses of the demand, plus the rounding of the two products,
        which is `crowding` times that of slots with one message each.
        """
        energy, sent, wanted = self._probes
        chosen, shape = np.array(workers, np.intp), (-1, self.slots)
        missed = decoder @ sent.take(chosen, axis=0).reshape(shape)
        missed -= wanted
        rounded = np.square(decoder) @ energy.take(chosen, axis=0).reshape(shape)
        rounding = crowding * _EPSILON * np.sqrt(rounded.max(axis=0))
        return np.asarray(np.abs(missed).max(axis=0) + rounding)

    @cached_property
    def _probes(self) -> tuple[Array, Array, Array]:
        """Squared coefficients; and replies and results for one test message in each slot."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.sub_messages, self.slots))
        return (
            np.einsum("njtk,njtk->njk", self.generator, self.generator),
            np.einsum("njtk,tk->njk", self.generator, signs),
            (self.demand[:, None, :] * signs).reshape(-1, self.slots),
        )


class LinearCore(Core):
    """Decodes by the parity check, whose system grows with the stragglers and not the workers.

    With G the stacked generator and D the demand, X₀·G = D and H·G = 0. So X₀ − Y·H decodes for
    any Y, and it is enough to solve for the Y that clears the stragglers' columns.
    """

    def __init__(
        self,
        field: Field,
        generator: Array,
        demand: Array,
        responders: int,
        factors: Sequence[Factors] = (),
    ) -> None:
        """Raises Undecodable if even all workers together do not determine the demand."""
        super().__init__(field, generator, demand, factors)
        stacked = generator.reshape(self.workers * self.rows, -1)
        wanted = repeated(field, demand, self.sub_messages).swapaxes(0, 1)
        wanted = wanted.reshape(-1, stacked.shape[1])
        span, self._target, particular, parity = (
            _by_elimination(field, stacked, wanted)
            if field.exact
            else _by_svd(stacked, wanted, responders * self.rows)
        )
        self._checks = len(parity)
        self._few_responders = span.shape[1] < len(parity)
        # By worker, for whichever system is smaller: rows of G, or columns of H and X₀.
        shares = span if self._few_responders else np.hstack([parity.T, particular.T])
        self._shares = np.ascontiguousarray(shares).reshape(
            self.workers, self.rows, shares.shape[1]
        )

    def decoder(self, workers: Sequence[int]) -> Array | None:
        present = self._gather(workers)
        if self._few_responders:
            solution = self._solve(present.T, self._target.T)
            return None if solution is None else solution.T
        absent, checks = self._gather(self._others(workers)), self._checks
        mix = self._solve(absent[:, :checks], absent[:, checks:])
        if mix is None:
            return None
        change = self.field.matmul(present[:, :checks], self.field.negative(mix))
        return self.field.add(present[:, checks:], change).T

    def decodes(self, workers: Sequence[int]) -> bool:
        if self._few_responders:
            system = self._gather(workers).T
        else:
            system = self._gather(self._others(workers))[:, : self._checks]
        return self.field.rank(system) == len(system) or self.decoder(workers) is not None

    def _others(self, workers: Sequence[int]) -> list[int]:
        return sorted(set(range(self.workers)).difference(workers))

    def _gather(self, workers: Sequence[int]) -> Array:
        shares = self._shares.take(np.array(workers, np.intp), axis=0)
        return shares.reshape(len(workers) * self.rows, self._shares.shape[2])

    def _solve(self, a: Array, b: Array) -> Array | None:
        """Return an x with a @ x = b. Over the reals it is the best fit, of least norm."""
        if self.field.exact:
            return self.field.solve(a, b)
        if a.shape[0] == a.shape[1]:
            try:
                square: Array = np.linalg.solve(a, b)
                if np.abs(square).max(initial=0) * _NOISE < 1:
                    return square
            except np.linalg.LinAlgError:
                pass
        return np.asarray(np.linalg.lstsq(a, b, rcond=_NOISE)[0])


class Undecodable(Exception):
    """This draw gave no code. The planner tries another, so users never see this."""


def repeated(field: Field, demand: Array, sub_messages: int) -> Array:
    """Return I_d ⊗ F, indexed by sub-message and row, then by sub-message and dataset."""
    blocks = field.zeros((sub_messages, len(demand), sub_messages, demand.shape[1]))
    each = np.arange(sub_messages)
    blocks[each, :, each] = demand
    return blocks


def _by_elimination(
    field: Field, stacked: Array, wanted: Array
) -> tuple[Array, Array, Array, Array]:
    """Return G and D in a basis of G's rows, then X₀ and H, all from one row reduction."""
    rows = len(stacked)
    echelon = field.row_basis(np.vstack([stacked, wanted]).T)
    basic = pivots(echelon)
    if (basic >= rows).any():
        raise Undecodable
    span, target = echelon[:, :rows].T, echelon[:, rows:].T
    particular = field.zeros((len(wanted), rows))
    particular[:, basic] = target
    free = np.delete(np.arange(rows), basic)
    parity = field.eye(rows)[free]
    parity[:, basic] = field.negative(span[free])
    return span, target, particular, parity


def _by_svd(stacked: Array, wanted: Array, most: int) -> tuple[Array, Array, Array, Array]:
    """Return the same over the reals. X₀ is orthogonal to H, so the least Y gives the least X."""
    left, values, right = np.linalg.svd(stacked, full_matrices=len(stacked) > stacked.shape[1])
    rank = min(most, int(np.count_nonzero(values > _NOISE * values[0])))
    span, inverse = left[:, :rank], right[:rank].T / values[:rank]
    target = wanted @ inverse
    missed = wanted - target @ (span.T @ stacked)
    if not np.abs(missed).max() < _USELESS:
        raise Undecodable
    target += missed @ inverse
    parity = left[:, rank:].T
    parity = parity - (parity @ stacked @ inverse) @ span.T  # The SVD leaves a few ulps of H·G.
    return span, target, target @ span.T, parity
