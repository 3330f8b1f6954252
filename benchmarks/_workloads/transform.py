"""The linear transform F·x, for a batch of vectors x.

The demand is F, and message k is entry k of the vectors. So a worker's coded rows are sparse even
where F is dense: they touch only the entries that it holds. These are Short-Dot's short products.
"""

from pathlib import Path
from typing import Annotated

import numpy as np
import pydantic

from linsep.benchmarks._remote import entry, rotate
from linsep.benchmarks._workloads.base import Settings, Workload
from linsep.benchmarks._workloads.numbers import arithmetic, random_demand, random_messages
from linsep.coding._fields import Field


class Transform(Settings):
    demands: pydantic.PositiveInt = 2
    """Rows of F."""
    vectors: pydantic.PositiveInt = 1000
    """Vectors transformed in one round."""
    density: Annotated[float, pydantic.Field(gt=0, le=1)] = 1.0
    """The share of each row of F that is not zero."""

    def build(self, datasets: int, field: Field, seed: int, base: Path) -> Workload:
        rng = np.random.default_rng(seed)
        demand = random_demand(field, self.demands, datasets, rng)
        kept = max(1, round(self.density * datasets))
        for row in demand:
            row[rng.permutation(datasets)[kept:]] = 0
        return Workload(
            description=f"F·x for {self.vectors:,} vectors; F is {self.demands} × {datasets} "
            f"with {kept} entries a row",
            demand=demand,
            datasets=list(range(datasets)),
            compute=entry,
            start=random_messages(field, (datasets, self.vectors), rng),
            update=rotate,
            expected=lambda x, round, seed: arithmetic(field).matmul(demand, x),
        )
