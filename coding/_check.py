"""Trying a design on sets of responders before anyone relies on it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from linsep.coding._accuracy import error_estimate
from linsep.coding._design import Design
from linsep.coding._errors import InputError

TOLERANCE = 1e-8

_ALL_UP_TO = 2000
_RANDOM_SETS = 200
_FEWEST_RANDOM_SETS = 8
# Multiplications to spend on one check; large codes get fewer sets.
_WORK = 2 * 10**9


@dataclass(frozen=True)
class Check:
    """The responder sets that a code decoded from before it was handed out."""

    sets: int
    """How many responder sets were tried."""
    total: int
    """How many responder sets there are."""
    error_estimate: float
    """The worst among them for messages of equal size; 0 in a finite field."""

    @property
    def exhaustive(self) -> bool:
        """Whether these were all sets. If not, they include every run of adjacent stragglers."""
        return self.sets == self.total

    def __str__(self) -> str:
        if self.exhaustive:
            return (
                f"all {self.total:,} responder sets" if self.total > 1 else "its one responder set"
            )
        total = f"{self.total:,}" if self.total < 10**9 else f"{self.total:.1e}"
        return f"{self.sets:,} of {total} responder sets, with every run of adjacent stragglers"


@dataclass(frozen=True)
class Failure:
    """A responder set that did not decode, or not within the tolerance."""

    stragglers: tuple[int, ...]
    error_estimate: float = math.inf


def check(
    design: Design,
    responders: int,
    tolerance: float,
    rng: np.random.Generator,
    random_sets: int | None = None,
) -> Check | Failure:
    """Try every responder set, or else the adjacent stragglers and `random_sets` more."""
    workers, exact = len(design.assignment), design.field.exact
    if exact and design.shortfall.any():
        return Failure(())
    most = workers + (random_sets or 0)
    if random_sets is None:
        affordable = _WORK // design.work_per_set(responders)
        random_sets = max(_FEWEST_RANDOM_SETS, min(_RANDOM_SETS, affordable))
        most = max(workers + random_sets, min(_ALL_UP_TO, affordable))
    sizes = np.ones(design.demand.shape[1]) if design.mixes else None
    count, worst = 0, 0.0
    for stragglers in _straggler_sets(workers, workers - responders, most, random_sets, rng):
        present = set(range(workers)).difference(stragglers)
        if exact:
            if not design.decodes(present):
                return Failure(stragglers)
        else:
            noise = design.noise(present)
            error = math.inf if noise is None else error_estimate(noise, design.demand, sizes)
            if error > tolerance:
                return Failure(stragglers, error)
            worst = max(worst, error)
        count += 1
    return Check(count, math.comb(workers, responders), worst)


def checked_tolerance(tolerance: float) -> float:
    if isinstance(tolerance, bool) or not (
        isinstance(tolerance, int | float | np.floating) and 0 < tolerance < 1
    ):
        raise InputError(f"tolerance must be a number above 0 and below 1; got {tolerance!r:.60}")
    return float(tolerance)


def _straggler_sets(
    workers: int, size: int, most: int, random_sets: int, rng: np.random.Generator
) -> Iterator[tuple[int, ...]]:
    """Yield distinct sets, the adjacent ones first: they are the likeliest to fail."""
    runs = (sorted((first + i) % workers for i in range(size)) for first in range(workers))
    seen = dict.fromkeys(map(tuple, runs))
    yield from seen
    if math.comb(workers, size) <= most:
        yield from (each for each in combinations(range(workers), size) if each not in seen)
        return
    while len(seen) < workers + random_sets:
        drawn = tuple(sorted(rng.choice(workers, size, replace=False).tolist()))
        if drawn not in seen:
            seen[drawn] = None
            yield drawn
