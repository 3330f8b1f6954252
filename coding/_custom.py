"""A user's own code, given as each worker's encoding matrix."""

import math
import warnings
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from linsep.coding._check import Check, Failure, check, checked_tolerance
from linsep.coding._code import Code
from linsep.coding._core import LinearCore, Undecodable, repeated
from linsep.coding._demand import basis_of, equilibrate
from linsep.coding._design import Decoder, Design, Quorum, Step
from linsep.coding._encoder import listed
from linsep.coding._errors import InputError, LinsepWarning, PlanError
from linsep.coding._fields import Array, Field, resolve_field
from linsep.coding._message import EPSILON
from linsep.coding._sizes import MAX_COEFFICIENTS, MAX_WORKERS, Sizes

# An entry of a real decoder below this share of its row is what rounding made of a zero.
_STRAY = 2.0**-47
# A real decoder that misses a balanced demand by less is not worth a second try.
_CLOSE = 1e-11
# With this few coefficients, a second try costs little even where the first is expected to fail.
_SMALL = 1024
# A real decoder with a larger error estimate is no decoder at any tolerance.
_USELESS = 1e-3
# A randomly drawn set may miss the tolerance by this factor, with a warning.
_UNLUCKY = 100


def from_matrices(
    demand: Any, encodings: Any, responders: int | None, field: Any, tolerance: float
) -> Code:
    tolerance = checked_tolerance(tolerance)
    field, given, matrix = resolve_field(field).bind(demand)
    blocks = _read(field, encodings, matrix.shape[1])
    sizes = Sizes.checked(matrix.shape[1], len(blocks), responders, len(matrix), 1)
    sizes.require_plannable()
    try:
        design = CustomDesign(field, matrix, blocks, sizes.responders)
    except Undecodable:
        raise PlanError(_complaint(sizes, Failure(()), tolerance)) from None
    outcome = _checked(design, sizes, tolerance)
    m = min(max(1, int(design.holds.sum(axis=0).max()) - sizes.stragglers), sizes.responders)
    rank = len(basis_of(field, matrix).rows)
    return CustomCode(
        design,
        Sizes(sizes.datasets, sizes.workers, sizes.responders, rank, m),
        demand=given,
        scheme="custom",
        reason="the given encoding matrices",
        check=outcome,
        seed=0,
        tolerance=tolerance,
    )


class CustomDesign(Design):
    """Decodes by linear algebra on all rows together, with no structure assumed.

    `blocks[n][j, t, k]` weighs sub-message t of message k in row j of worker n's reply.
    """

    def __init__(self, field: Field, demand: Array, blocks: list[Array], responders: int) -> None:
        self.holds = np.array([(block != 0).any(axis=(0, 1)) for block in blocks])
        # A worker without datasets cannot know how long a row of zeros would be.
        self._blocks = [
            b if held.any() else b[:0] for b, held in zip(blocks, self.holds, strict=True)
        ]
        if not (demand != 0).any():  # Any reply must tell the shape of a result that is all zeros.
            self.holds[~self.holds.any(axis=1), 0] = True
        assignment = tuple(tuple(held.nonzero()[0].tolist()) for held in self.holds)
        super().__init__(field, demand, assignment, [Quorum(range(len(blocks)), responders)], [])
        self.sub_messages = blocks[0].shape[1]
        self.rows = [len(block) for block in self._blocks]
        self._senders = np.repeat(np.arange(len(blocks)), self.rows)
        self._needed = (demand != 0).any(axis=0)
        self._sent, self._wanted = np.concatenate(self._blocks), demand
        if not field.exact:
            self._balance()
        self._core = None
        if len(self._sent):  # Each row counts as a worker of its own, so that all send alike.
            self._core = LinearCore(field, self._sent[:, None], self._wanted, len(self._sent))
        elif self._needed.any():
            raise Undecodable

    @property
    def mixes(self) -> bool:
        return not self.field.exact

    @cached_property
    def shortfall(self) -> Array:
        return self.field.zeros(self.demand.shape)

    def work_per_set(self, responders: int) -> int:
        side = min(len(self._sent), self.sub_messages * self.demand.shape[1])
        return 1 + side**3 // 8 + len(self.demand) * self.sub_messages * self._sent.size

    def contents(self) -> list[Array]:
        return [np.array(self.rows), *self._blocks]

    def coefficients(self, worker: int) -> Array:
        own = self._blocks[worker][..., self.holds[worker]]
        return np.ascontiguousarray(own).reshape(len(own), own.shape[1] * own.shape[2])

    def uncovered(self, stragglers: int) -> Failure | None:
        """Return stragglers that include all holders of a dataset, which sampling could miss."""
        scarce = self._needed & (self.holds.sum(axis=0) <= stragglers)
        if not scarce.any():
            return None
        holders_first = np.argsort(~self.holds[:, scarce.argmax()], kind="stable")
        return Failure(tuple(sorted(holders_first[:stragglers].tolist())))

    def covers(self, workers: Collection[int]) -> bool:
        """Return whether these workers hold something, and every dataset that the demand uses."""
        held = self.holds[list(workers)].any(axis=0)
        return bool(held.any() and (held >= self._needed).all())

    def decodes(self, workers: Collection[int]) -> bool:
        return self._core is None or self._core.decodes(self._lines(workers))

    def noise(self, workers: Collection[int]) -> Array | None:
        decoder = self.decoder(workers)
        return decoder and decoder.noise

    def decoder(self, workers: Collection[int]) -> Decoder | None:
        noise = None if self.field.exact else np.zeros(self.demand.shape)
        lines = self._lines(workers)
        if self._core is None or not lines:
            return None if self._needed.any() else Decoder([], noise)
        matrix = self._core.decoder(lines)
        if matrix is None:
            return None
        if noise is not None:
            patient = len(workers) >= self.quorums[0].needed or self._sent.size <= _SMALL
            matrix, noise = self._unbalanced(matrix, lines, patient=patient)
        sources = [(n, slice(0, self.rows[n])) for n in sorted(workers) if self.rows[n]]
        return Decoder([Step(slice(0, len(self.demand)), matrix, sources)], noise)

    def _lines(self, workers: Collection[int]) -> list[int]:
        """Return the rows that these workers send, among those of all."""
        present = np.zeros(len(self.rows), bool)
        present[list(workers)] = True
        lines: list[int] = present[self._senders].nonzero()[0].tolist()
        return lines

    def _balance(self) -> None:
        """Scale real rows and datasets to one size, by powers of two, before solving anything."""
        peaks = np.vstack([np.abs(self._sent).max(axis=1), self.demand])
        powers, self._dataset_powers, _ = equilibrate(peaks)
        self._sent_powers, self._wanted_powers = np.split(powers, [len(self._sent)])
        self._sent = np.ldexp(self._sent, -self._sent_powers[:, None, None] - self._dataset_powers)
        self._wanted = np.ldexp(self.demand, -self._wanted_powers[:, None] - self._dataset_powers)
        self._energy = np.square(self._sent).sum(axis=1)
        target = repeated(self.field, self._wanted, self.sub_messages).swapaxes(0, 1)
        self._target = target.reshape(len(self.demand) * self.sub_messages, -1)

    def _unbalanced(self, matrix: Array, lines: list[int], *, patient: bool) -> tuple[Array, Array]:
        """Return a real decoder and its noise, at the user's scale.

        All that it misses of the demand is counted: a user's regular matrices could slip past the
        random probes that serve for ours.
        """
        (demands, datasets), pieces = self.demand.shape, self.sub_messages
        sent = self._sent[lines].reshape(len(lines), -1)
        matrix = _without_strays(matrix)
        missed = matrix @ sent - self._target
        if patient and not np.abs(missed).max() < _CLOSE:
            # Coefficients that were rounded pass no parity check, but a best fit may still do.
            inverse = np.linalg.pinv(sent, rtol=_CLOSE)
            fit = self._target @ inverse
            fit = _without_strays(fit - (fit @ sent - self._target) @ inverse)
            if not np.abs(left := fit @ sent - self._target).max() > np.abs(missed).max():
                matrix, missed = fit, left
        missed = missed.reshape(demands, pieces, pieces, datasets)
        rounded = (np.square(matrix) @ self._energy[lines]).reshape(demands, pieces, datasets)
        crowding = max(1.0, math.sqrt(datasets / len(self.rows)) / 2)
        noise = np.sqrt(np.square(missed).sum(axis=2).max(axis=1))
        noise += crowding * EPSILON * np.sqrt(rounded.max(axis=1))
        powers = self._wanted_powers[:, None]
        with np.errstate(over="ignore"):
            return (
                np.ldexp(matrix, powers.repeat(pieces, axis=0) - self._sent_powers[lines]),
                np.ldexp(noise, powers + self._dataset_powers),
            )


class CustomCode(Code):
    """Some sets of fewer than `responders` workers may decode too, so each is tried."""

    _design: CustomDesign

    def decodable(self, workers: Collection[int]) -> bool:
        if len(workers) >= self.responders:
            return True
        if sum([self._design.rows[n] for n in workers]) < self.rank * self.sub_messages:
            return False
        return (
            self._design.covers(workers) and self._decoder(frozenset(workers))[1] <= self.tolerance
        )


def _without_strays(matrix: Array) -> Array:
    magnitudes = np.abs(matrix)
    return np.where(magnitudes > _STRAY * magnitudes.max(axis=1, keepdims=True), matrix, 0.0)


def _read(field: Field, encodings: Any, datasets: int) -> list[Array]:
    """Return each worker's matrix by row, sub-message and dataset."""
    if isinstance(encodings, Mapping | str | bytes) or not isinstance(encodings, Iterable):
        got = type(encodings).__name__
        raise InputError(f"encodings must be a list with one matrix for each worker; got {got}")
    matrices: list[Array] = []
    widths: dict[int, int] = {}
    for n, values in enumerate(encodings):
        if n == MAX_WORKERS:
            raise InputError(f"encodings must be for at most {MAX_WORKERS} workers; got more")
        name = f"encodings[{n}]"
        numbers = field._numbers(values, name)
        matrix = field.matrix(numbers, name) if numbers.size else field.zeros(0)
        if numbers.size or (numbers.ndim == 2 and numbers.shape[1]):
            widths.setdefault(numbers.shape[-1], n)
        matrices.append(matrix)
    if not matrices:
        raise InputError("encodings must hold one matrix for each worker; got none")
    (width, first), *others = list(widths.items()) or [(datasets, 0)]
    if width % datasets:
        raise InputError(
            f"encodings[{first}] must have one column for each sub-message of each of the "
            f"{datasets} datasets, so a multiple of {datasets}; got {width}"
        )
    for other, n in others:
        raise InputError(
            f"encodings[{n}] must have {width} columns, as encodings[{first}] has; got {other}"
        )
    rows = sum(matrix.size for matrix in matrices) // width
    if rows * max(rows, width) > MAX_COEFFICIENTS:
        raise PlanError(
            f"encodings must have at most {math.isqrt(MAX_COEFFICIENTS):,} rows and "
            f"{MAX_COEFFICIENTS:,} entries together; got {rows:,} rows of {width:,}"
        )
    return [matrix.reshape(-1, width // datasets, datasets) for matrix in matrices]


def _checked(design: CustomDesign, sizes: Sizes, tolerance: float) -> Check:
    def tried(tolerance: float, random_sets: int | None = None) -> Check | Failure:
        return check(design, sizes.responders, tolerance, np.random.default_rng(0), random_sets)

    outcome = design.uncovered(sizes.stragglers) or tried(tolerance)
    if isinstance(outcome, Check):
        return outcome
    complaint = _complaint(sizes, outcome, tolerance)
    # Among countless sets of a real code, ours too, a few are always somewhat ill-conditioned.
    if outcome.error_estimate < _UNLUCKY * tolerance and isinstance(tried(tolerance, 0), Check):
        lenient = tried(_UNLUCKY * tolerance)
        if isinstance(lenient, Check) and not lenient.exhaustive:
            text = f"{complaint}. A round that they answer first waits for one more reply"
            warnings.warn(text, LinsepWarning, stacklevel=4)
            return lenient
    raise PlanError(complaint)


def _complaint(sizes: Sizes, failure: Failure, tolerance: float) -> str:
    present = [n for n in range(sizes.workers) if n not in failure.stragglers]
    absent = ", ".join(map(str, failure.stragglers))
    who = f"workers {listed(present)} ({f'all but {absent}' if absent else 'all of them'})"
    what = "do not determine it"
    if failure.error_estimate <= _USELESS:
        what = (
            f"give it with an estimated error of {failure.error_estimate:.1e}, above the "
            f"tolerance of {tolerance:g}"
        )
    return (
        f"encodings must give the demand from any {sizes.responders} of the {sizes.workers} "
        f"workers; the replies of {who} {what}"
    )
