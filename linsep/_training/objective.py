"""What training minimises, and the part of it that one block of rows contributes.

    loss(W, b) = (Σ_i error(x_i·W + b, y_i) + l2/2 · |W|²) / rows

The error is half the squared residual for `linear`, and the negative log-likelihood for `logistic`
and `softmax`. These are scikit-learn's Ridge(alpha=l2) and LogisticRegression(C=1/l2).
Features end in a column of ones, so the last row of the weights is the intercept b.
"""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Kind = Literal["linear", "logistic", "softmax"]


class Rows(NamedTuple):
    """Rows of a table as numbers. Targets are values for `linear`, and else class indices."""

    features: Floats
    targets: NDArray[Any]

    def blocks(self, count: int) -> list["Rows"]:
        """Cut the rows into `count` datasets of nearly equal size."""
        parts = zip(*(np.array_split(array, count) for array in self), strict=True)
        return [Rows(*part) for part in parts]


@dataclass(frozen=True)
class Objective:
    kind: Kind
    outputs: int
    """Columns of the weights: one per class for `softmax`, and else one."""
    rows: int
    l2: float

    @property
    def curvature(self) -> float:
        """A bound on the second derivative of one row's error by its scores."""
        return {"linear": 1.0, "logistic": 0.25, "softmax": 0.5}[self.kind]

    def message(self, block: Rows, weights: Floats) -> Floats:
        """Return a block's share of the loss, followed by its share of the gradient."""
        errors, slopes = _errors(self.kind, block.features @ weights, block.targets)
        return np.append(errors.sum(), block.features.T @ slopes) / self.rows

    def complete(self, total: Floats, weights: Floats) -> tuple[float, Floats]:
        """Return the loss and its gradient, given the sum of all messages."""
        penalised, strength = weights[:-1], self.l2 / self.rows
        gradient = total[1:].reshape(weights.shape).copy()
        gradient[:-1] += strength * penalised
        return float(total[0] + strength / 2 * np.sum(penalised**2)), gradient

    def loss(self, rows: Rows, weights: Floats) -> float:
        return self.complete(self.message(rows, weights), weights)[0]


def log_probabilities(kind: Kind, scores: Floats) -> Floats:
    """Return one column per class. The one score of `logistic` speaks for the second class."""
    if kind == "logistic":
        scores = np.hstack([np.zeros_like(scores), scores])
    shifted = scores - scores.max(axis=1, keepdims=True)
    result: Floats = shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))
    return result


def _errors(kind: Kind, scores: Floats, targets: NDArray[Any]) -> tuple[Floats, Floats]:
    """Return each row's error, and its derivative by the row's scores."""
    if kind == "linear":
        residuals = scores - targets[:, None]
        return residuals**2 / 2, residuals
    logs, truth = log_probabilities(kind, scores), (np.arange(len(targets)), targets)
    slopes = np.exp(logs)
    slopes[truth] -= 1
    return -logs[truth], slopes[:, -scores.shape[1] :]
