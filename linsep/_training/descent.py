"""Gradient descent with Nesterov's momentum, restarted whenever it points uphill.

The step is fixed before the first round, from a bound on the curvature. There is no line search
and nothing is learnt from differences of gradients, which is how quasi-Newton methods blow
rounding errors up. So two runs whose gradients differ by rounding stay that close.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linsep._training.objective import Floats, Objective, Rows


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

    It steps as if the features were centred, which parts the intercept from the other weights.
    Plain descent takes the same step in every direction. With `precondition`, each principal axis
    of the features gets the longest step that is safe along it, which saves most of the rounds.
    """

    def __init__(self, objective: Objective, features: Floats, *, precondition: bool = True):
        self._objective = objective
        self._centre = features[:, :-1].mean(axis=0)
        triangle = np.linalg.qr(features[:, :-1] - self._centre, mode="r")
        _, spreads, axes = np.linalg.svd(triangle, full_matrices=False)
        # Where the features do not vary, the best weight is 0 and the gradient is only rounding.
        varying = spreads > spreads[0] * max(features.shape) * np.finfo(float).eps
        self._axes = axes[varying]
        bounds = spreads[varying, None] if precondition else spreads[0]
        self._steps = objective.rows / (objective.curvature * bounds**2 + objective.l2)

    @property
    def start(self) -> Iterate:
        zeros = np.zeros((len(self._centre) + 1, self._objective.outputs))
        return Iterate(zeros, zeros)

    def __call__(self, x: Iterate, value: Floats) -> Iterate:
        objective = self._objective
        loss, gradient = objective.complete(value[0], x.point)
        if objective.kind == "softmax":
            # A shift of all classes changes nothing, so rounding along it would never die down.
            gradient -= gradient.mean(axis=1, keepdims=True)
        level = gradient[-1]
        slopes = self._axes @ (gradient[:-1] - np.outer(self._centre, level))
        step = self._axes.T @ (self._steps * slopes)
        weights = x.point - np.vstack([step, level / objective.curvature - self._centre @ step])
        moved = weights - x.weights
        streak = 0 if np.vdot(gradient, moved) > 0 else x.streak + 1
        point = weights + max(0, streak - 1) / (streak + 2) * moved
        # The penalty curves the loss by l2 / rows. The intercept has none, and counts on one row.
        squares = np.sum(slopes**2) / objective.l2 + np.sum(level**2) / min(objective.l2, 1)
        excess = float(squares) * objective.rows / 2
        return Iterate(weights, point, streak, excess / loss if loss > 0 else math.inf)
