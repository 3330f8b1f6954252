"""Training to convergence, in rounds on a pool."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linsep._training.descent import Descent, Gradient, Iterate
from linsep._training.objective import Floats, Rows, log_probabilities
from linsep._training.problem import Problem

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
            self._shift, self._scale = targets.mean(), targets.std()
            targets = (targets - self._shift) / self._scale
        self.datasets = Rows(features, targets).blocks(datasets)
        self.compute = Gradient(problem.objective)
        self._descent = Descent(problem.objective, features)

    def fit(self, iterate: Callable[[Iterate, Descent, int], Iterate], most_rounds: int) -> Fit:
        """Call `iterate(x, update, rounds)`, as a pool has it, until the loss has converged."""
        x, done, began = self._descent.start, 0, time.perf_counter()
        while done < most_rounds and x.gap > TOLERANCE:
            x, done = iterate(x, self._descent, 1), done + 1
        weights = x.weights * self._scale
        weights[-1] += self._shift
        return Fit(weights, done, x.gap <= TOLERANCE, time.perf_counter() - began)


def held_out_scores(problem: Problem, weights: Floats) -> dict[str, float | None]:
    """Return `accuracy` for classes, or else `rmse`; None if no row was held out.

    `baseline` is the same score for always answering with the commonest class, or the mean.
    """
    features, targets = problem.held_out
    known, kind = problem.training.targets, problem.objective.kind
    names = "rmse" if kind == "linear" else "accuracy", "baseline"
    if not len(targets):
        return dict.fromkeys(names)
    scores = features @ weights
    if kind == "linear":
        found = [np.sqrt(np.mean((guess - targets) ** 2)) for guess in (scores[:, 0], known.mean())]
    else:
        chosen = log_probabilities(kind, scores).argmax(axis=1)
        found = [np.mean(guess == targets) for guess in (chosen, np.bincount(known).argmax())]
    return dict(zip(names, map(float, found), strict=True))
