"""Gradient descent with Nesterov's momentum, restarted whenever it points uphill.

The step is fixed before the first round, from a bound on the curvature. There is no line search
and nothing is learnt from differences of gradients, which is how quasi-Newton methods blow
rounding errors up. So two runs whose gradients differ by rounding stay that close.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linsep.benchmarks._training.objective import Floats, Objective, Rows


class Iterate(NamedTuple):
    """A round's input."""

    weights: Floats
    point: Floats
    """Where the next gradient is taken: ahead of the weights by the momentum."""
    streak: int = 0
    """Steps since the momentum was restarted."""
    gap: float = math.inf
    """An estimate from above of how far the loss is from its minimum, as a share of the loss."""


@dataclass(frozen=True)
class Gradient:
    """The workers' function."""

    objective: Objective

    def __call__(self, block: Rows, x: Iterate) -> Floats:
        return self.objective.message(block, x.point)


class Descent:
    """The master's function.

    Plain descent takes the same step in every direction. With `precondition`, each principal axis
    of the features gets the longest step that is safe along it, which saves most of the rounds.
    """

    def __init__(self, objective: Objective, features: Floats, *, precondition: bool = True):
        self._objective = objective
        self._strength = objective.l2 / objective.rows
        _, spreads, axes = np.linalg.svd(np.linalg.qr(features, mode="r"), full_matrices=False)
        steps = 1 / (objective.curvature * spreads**2 / objective.rows + self._strength)
        # With more features than rows, no gradient but the intercept's leaves the span of the
        # axes, and outside it only the penalty curves the loss.
        wide = len(axes) < features.shape[1]
        self._step = float(1 / self._strength if precondition and wide else steps[0])
        self._axes = axes if precondition else axes[:0]
        self._extra_steps = steps[: len(self._axes), None] - self._step

    @property
    def start(self) -> Iterate:
        zeros = np.zeros((self._axes.shape[1], self._objective.outputs))
        return Iterate(zeros, zeros)

    def __call__(self, x: Iterate, value: Floats) -> Iterate:
        loss, gradient = self._objective.complete(value[0], x.point)
        if self._objective.kind == "softmax":
            # A shift of all classes changes nothing, so rounding along it would never die down.
            gradient -= gradient.mean(axis=1, keepdims=True)
        step = self._step * gradient + self._axes.T @ (self._extra_steps * (self._axes @ gradient))
        weights = x.point - step
        moved = weights - x.weights
        streak = 0 if np.vdot(gradient, moved) > 0 else x.streak + 1
        point = weights + max(0, streak - 1) / (streak + 2) * moved
        excess = float(np.sum(gradient**2)) / (2 * self._strength)
        return Iterate(weights, point, streak, excess / loss if loss > 0 else math.inf)
