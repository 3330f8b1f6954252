"""Random messages of a chosen size. They cost nothing to compute, so the coding is all there is."""

from pathlib import Path

import numpy as np
from pydantic import PositiveInt

from linsep.benchmarks._remote import count, window
from linsep.benchmarks._workloads.base import Settings, Workload
from linsep.benchmarks._workloads.numbers import arithmetic, random_demand, random_messages
from linsep.coding._fields import Field

# The messages change from round to round, so that a stale reply would give a wrong value.
_OFFSETS = 61


class Synthetic(Settings):
    length: PositiveInt = 1000
    """Symbols in one message."""
    demands: PositiveInt = 1
    """Rows of the random demand."""

    def build(self, datasets: int, field: Field, seed: int, base: Path) -> Workload:
        rng = np.random.default_rng(seed)
        demand = random_demand(field, self.demands, datasets, rng)
        symbols = random_messages(field, (datasets, self.length + _OFFSETS - 1), rng)
        product = arithmetic(field).matmul(demand, symbols)
        return Workload(
            description=f"random messages of {self.length:,} symbols, random demand",
            demand=demand,
            datasets=[(row, self.length) for row in symbols],
            compute=window,
            start=0,
            update=count,
            expected=lambda x, round, seed: window((product, self.length), x),
        )
