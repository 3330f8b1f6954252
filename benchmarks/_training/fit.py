"""Training to convergence, in rounds on a pool."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linsep.benchmarks._training.columns import spread
from linsep.benchmarks._training.descent import Descent, Gradient, Iterate
from linsep.benchmarks._training.objective import Floats, Rows
from linsep.benchmarks._training.problem import Problem

TOLERANCE = 1e-3
"""Training ends once the loss is within this share of its minimum."""


class Fit(NamedTuple):
    weights: Floats
    rounds: int
    converged: bool
    seconds: float


class Trainer:
    """Gives a pool its `datasets` and `compute`, and then drives it."""

    def __init__(self, problem: Problem, datasets: int) -> None:
        features, targets = problem.training
        self._shift, self._scale = 0.0, 1.0
        if problem.classes is None:
            # The minimum scales with the target. In standard units the loss, which travels in
            # one message with the gradient, cannot drown it in rounding.
            self._shift, self._scale = targets.mean(), spread(problem.target, targets)
            targets = (targets - self._shift) / self._scale
        self.datasets = Rows(features, targets).blocks(datasets)
        self.compute = Gradient(problem.objective)
        self._descent = Descent(problem.objective, features)

    def fit(self, iterate: Callable[[Iterate, Descent, int], Iterate], most_rounds: int) -> Fit:
        """Call `iterate(x, update, rounds)`, as a pool has it, until the loss has converged."""
        x, done, began = self._descent.start, 0, time.perf_counter()
        while done < most_rounds and x.gap > TOLERANCE:
            # Batches spare trips to the master, and overshoot by at most a tenth.
            rounds = min(1 + done // 10, most_rounds - done)
            x = iterate(x, self._descent, rounds)
            done += rounds
        weights = x.weights * self._scale
        weights[-1] += self._shift
        return Fit(weights, done, x.gap <= TOLERANCE, time.perf_counter() - began)


def held_out_scores(problem: Problem, weights: Floats) -> dict[str, float | None]:
    """Return `accuracy` for classes, or else `rmse`. It is None if no row was held out."""
    name = "rmse" if problem.classes is None else "accuracy"
    features, targets = problem.held_out
    if not len(targets):
        return {name: None}
    scores = features @ weights
    if problem.classes is None:
        return {name: float(np.sqrt(np.mean((scores[:, 0] - targets) ** 2)))}
    chosen = scores[:, 0] > 0 if problem.objective.kind == "logistic" else scores.argmax(axis=1)
    return {name: float(np.mean(chosen == targets))}
