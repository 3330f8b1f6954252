"""Many ridge regressions from one round, for the bootstrap or for cross-validation.

Message k is the Gram matrix of block k of the rows, and each row of the demand weighs the blocks
for one fit. The master solves the fits from the weighted sums.
"""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from linsep.benchmarks._remote import RidgeFits, gram
from linsep.benchmarks._workloads.base import Workload
from linsep.benchmarks._workloads.numbers import require_floats
from linsep.benchmarks._workloads.tabular import Tabular
from linsep.coding._errors import InputError
from linsep.coding._fields import Array, Field


class GramFits(Tabular):
    resampling: Literal["bootstrap", "folds"] = "bootstrap"
    demands: PositiveInt = 4
    """Bootstrap samples, or folds."""

    def build(self, datasets: int, field: Field, seed: int, base: Path) -> Workload:
        require_floats(field, "Gram matrices")
        demand = self._demand(datasets, seed)
        table = np.column_stack(self.problem("linear", seed, base).training)
        blocks = np.array_split(table, datasets)
        row_weights = np.repeat(demand, [len(block) for block in blocks], axis=1)
        value = np.stack([(table.T * weights) @ table for weights in row_weights])
        fits = "bootstrap" if self.resampling == "bootstrap" else "cross-validation"
        return Workload(
            description=f"{self.demands} {fits} fits on {self.data}, from Gram matrices of "
            f"{table.shape[1]} × {table.shape[1]}",
            demand=demand,
            datasets=blocks,
            compute=gram,
            update=RidgeFits(self.l2),
            expected=lambda x, round, seed: value,
        )

    def _demand(self, datasets: int, seed: int) -> Array:
        if self.resampling == "bootstrap":
            # The Bayesian bootstrap. Unlike counts, its weights are generic and so code cheaply.
            return datasets * np.random.default_rng(seed).dirichlet([1] * datasets, self.demands)
        if not 2 <= self.demands <= datasets:
            raise InputError(
                f"demands must be from 2 to the {datasets} datasets for folds; got {self.demands}"
            )
        folds = np.arange(datasets) % self.demands
        return np.where(folds == np.arange(self.demands)[:, None], 0.0, 1.0)
