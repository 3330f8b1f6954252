"""Gradient descent on a linear, logistic or softmax model. The demand is the sum of gradients."""

from pathlib import Path
from typing import Literal

import numpy as np

from linsep._training.descent import Descent, Gradient
from linsep.benchmarks._workloads.base import Workload
from linsep.benchmarks._workloads.numbers import require_floats
from linsep.benchmarks._workloads.tabular import Tabular
from linsep.coding._fields import Field


class GradientDescent(Tabular):
    model: Literal["auto", "linear", "logistic", "softmax"] = "auto"

    def build(self, datasets: int, field: Field, seed: int, base: Path) -> Workload:
        require_floats(field, "gradient descent")
        problem = self.problem(None if self.model == "auto" else self.model, seed, base)
        objective, rows = problem.objective, problem.training
        # Preconditioned, a linear model would be done in one round, leaving nothing to time.
        descent = Descent(objective, rows.features, precondition=objective.kind != "linear")
        gradient = Gradient(objective)
        return Workload(
            description=f"{objective.kind} regression on {self.data}: {objective.rows:,} rows, "
            f"{descent.start.weights.size:,} weights",
            demand=np.ones((1, datasets)),
            datasets=rows.blocks(datasets),
            compute=gradient,
            start=descent.start,
            update=descent,
            loss=lambda x: objective.loss(rows, x.weights),
            expected=lambda x, round, seed: gradient(rows, x)[None],
        )
