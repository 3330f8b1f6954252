"""The optimiser on awkward problems, with the gradients summed here."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

from linsep._training.fit import TOLERANCE, Trainer
from linsep._training.objective import Objective, Rows
from linsep._training.problem import Problem


def fit(kind, features, targets, l2, noise=0.0):
    classes = None if kind == "linear" else list(map(str, np.unique(targets)))
    rows = Rows(np.column_stack([features, np.ones(len(features))]), targets)
    objective = Objective(kind, len(classes) if kind == "softmax" else 1, len(targets), l2)
    trainer = Trainer(Problem(objective, "y", classes, [], rows, rows), datasets=4)
    rng = np.random.default_rng(1)

    def iterate(x, update, rounds):
        for _ in range(rounds):
            value = sum(trainer.compute(block, x) for block in trainer.datasets)
            x = update(x, (value + noise * np.abs(value).max() * rng.normal(size=len(value)))[None])
        return x

    result = trainer.fit(iterate, 3000)
    assert result.converged
    return result.weights, lambda weights: objective.loss(rows, weights)


def problem(shape, kind):
    rng = np.random.default_rng(0)
    rows = {"wide": 12, "three rows": 3}.get(shape, 300)
    features = rng.normal(size=(rows, 40 if shape == "wide" else 4))
    scores = features[:, :3] + (0 if shape == "separable" else rng.normal(size=(rows, 3)))
    targets = {"linear": 1e9 + 50 * scores[:, 0], "logistic": 1 * (scores[:, 0] > 0)}.get(
        kind, scores.argmax(axis=1)
    )
    if kind != "linear":
        targets *= shape != "rare class"
        targets[:3] = [0, 1, 2 if kind == "softmax" else 0]
    if shape == "collinear":
        features = np.column_stack([features, features[:, 0], np.eye(3)[np.arange(rows) % 3]])
    return features * (shape != "constant"), targets


@pytest.mark.parametrize("l2", [0.1, 1e6])
@pytest.mark.parametrize("kind", ["linear", "logistic", "softmax"])
@pytest.mark.parametrize(
    "shape", ["wide", "three rows", "separable", "rare class", "collinear", "constant"]
)
def test_converged_means_at_the_minimum_and_rounding_does_not_grow(shape, kind, l2):
    features, targets = problem(shape, kind)
    weights, loss = fit(kind, features, targets, l2)
    logistic = LogisticRegression(C=1 / l2, solver="newton-cg", tol=1e-8)
    best = (Ridge(alpha=l2) if kind == "linear" else logistic).fit(features, targets)
    minimum = loss(np.vstack([np.atleast_2d(best.coef_).T, best.intercept_]))
    assert loss(weights) == pytest.approx(minimum, rel=TOLERANCE)

    disturbed, _ = fit(kind, features, targets, l2, noise=1e-13)
    np.testing.assert_allclose(disturbed, weights, rtol=1e-12, atol=1e-8)
