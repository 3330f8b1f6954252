"""The ways to handle stragglers that an experiment compares. All of them run on the same `Pool`."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep.coding import _schemes
from linsep.coding._bounds import costs
from linsep.coding._code import Code, Decoded, Reply
from linsep.coding._errors import InputError, PlanError
from linsep.coding._fields import Array, Field
from linsep.coding._planner import plan
from linsep.coding._sizes import Sizes
from linsep.runtime._master.backups import Backups

SCHEMES = ("ignore", "backup", "auto", *_schemes.SCHEMES)

_EAGER_QUANTILES = 0.5, 0.25
_EAGER_MULTIPLIERS = 1.25, 1.0
_WORTH_A_CHANGE = 1.01


class Contender(NamedTuple):
    code: Code
    backups: Backups | None = None


def contender(
    scheme: str,
    demand: Array,
    workers: int,
    responders: int,
    m: int,
    *,
    field: Field,
    seed: int = 0,
) -> Contender:
    """Return a scheme in the form that is fair to compare with a code of these parameters.

    `ignore` drops as many workers as the code may. `backup` stores as much as the code does, and
    speculates by Spark's rule, but early enough to cover as many stragglers as the code.
    """
    if scheme not in ("uncoded", "ignore", "backup"):
        return Contender(
            plan(demand, workers, responders, m, field=field, scheme=scheme, seed=seed)
        )
    uncoded = plan(demand, workers, field=field, scheme="uncoded", seed=seed)
    if scheme == "uncoded":
        return Contender(uncoded)
    if scheme == "ignore":
        Sizes.checked(uncoded.datasets, workers, responders, len(demand), 1)
        return Contender(Ignoring(uncoded, responders))
    copies = Sizes.checked(uncoded.datasets, workers, responders, len(demand), m).held - 1
    if not copies:
        raise PlanError("with responders = workers and m = 1, the code stores no spare copies")
    return Contender(uncoded, Backups(copies, min(Backups.quantile, responders / workers)))


def repetition_responders(workers: int, responders: int, m: int) -> int:
    """Return the responders that give the largest equal teams which store no more than a code.

    >>> repetition_responders(10, 8, 1)  # Teams of three do not divide ten, so they are pairs.
    9
    """
    teams = range(workers - responders + m, max(m - 1, 1), -1)
    return next((workers - team + m for team in teams if workers % team == 0), responders)


def tuned(
    backups: Backups,
    times: Callable[[Backups], NDArray[np.float64]],
    quantile: float | None = None,
    multiplier: float | None = None,
) -> Backups:
    """Return the rule with the fewest failures and then the lowest mean, by `times(rule)`.

    A quantile or multiplier that is given stays. A more eager rule must gain 1% to be chosen.
    """
    quantiles = [backups.quantile, *(q for q in _EAGER_QUANTILES if q < backups.quantile)]
    multipliers = [backups.multiplier, *_EAGER_MULTIPLIERS]
    rules = [
        Backups(backups.copies, *rule)
        for rule in itertools.product(
            quantiles if quantile is None else [quantile],
            multipliers if multiplier is None else [multiplier],
        )
    ]
    best, record = rules[0], (math.inf, math.inf)
    for rule in rules:
        seconds = times(rule)
        failed, total = int(np.isinf(seconds).sum()), float(seconds[np.isfinite(seconds)].sum())
        if (failed, total * _WORTH_A_CHANGE) < record:
            best, record = rule, (failed, total)
    return best


def bounds(code: Code) -> dict[str, str | None]:
    """Return the costs that theory gives for a generic demand at the sizes of `code`."""
    try:
        found = vars(costs(code.datasets, code.workers, code.responders, len(code.demand), code.m))
    except InputError:  # A user's own code may have sizes that the theory does not cover.
        return {}
    names = "converse", "optimal", "paper", "baseline"
    return {name: None if found[name] is None else str(found[name]) for name in names}


class Ignoring(Code):
    """Uncoded, but takes the first `responders` replies and scales their sum up. It is not exact.

    Each row is scaled by its whole weight over the weight that arrived: N/N_r for a plain sum.
    """

    def __init__(self, uncoded: Code, responders: int) -> None:
        if uncoded.field.exact and uncoded.field.resolution is None:
            raise PlanError(f"a partial sum approximates nothing in {uncoded.field.name}")
        self.__setstate__(uncoded.__getstate__())
        self.scheme, self.responders = "ignore", responders
        rows = sorted(len(self._encoder(n).coefficients) for n in range(self.workers))
        self.cost = Fraction(sum(rows[-responders:]), self.sub_messages)
        self._weights = np.array([np.abs(self.demand[:, held]).sum(1) for held in self.assignment])
        self._zeros: dict[int, Reply] = {}

    def decodable(self, workers: Collection[int]) -> bool:
        enough = len(workers) >= self.responders and any(self.assignment[n] for n in workers)
        return enough or super().decodable(workers)

    def solve(self, replies: Mapping[int, Reply]) -> Decoded:
        shape = self._message_shape(replies)
        filled = {n: replies.get(n) or self._zero(n, shape) for n in range(self.workers)}
        arrived = self._weights[list(replies)].sum(axis=0)
        scale = self._weights.sum(axis=0) / np.where(arrived > 0, arrived, np.inf)
        value = super().solve(filled).value
        value *= scale.reshape(-1, *[1] * len(shape))
        return Decoded(value, tuple(replies), 0.0)

    def _zero(self, worker: int, shape: tuple[int, ...]) -> Reply:
        """Return what `worker` would send if all its messages were zero."""
        if worker not in self._zeros or self._zeros[worker].shape != shape:
            zeros = dict.fromkeys(self.assignment[worker], np.zeros(shape))
            self._zeros[worker] = self.encode(worker, zeros)
        return self._zeros[worker]
