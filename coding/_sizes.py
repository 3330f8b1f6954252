"""The five numbers that define a problem, and the largest ones that planning accepts."""

import operator
from dataclasses import dataclass
from typing import Any

from linsep.coding._errors import InputError

MAX_WORKERS = 512
MAX_DATASETS = 100_000
MAX_DEMAND_ENTRIES = 2**22
MAX_SIDE = 3072
"""Rows or columns of a matrix that a scheme has to factor."""
MAX_COEFFICIENTS = 2**25
"""Entries of the largest matrix that a code keeps."""


def whole(value: Any, name: str, low: int, high: int | None = None, rule: str = "") -> int:
    """Return `value` as an int from `low` to `high`. `rule` says where `high` comes from."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < low or (high is not None and number > high):
        span = f", {low} or more" if high is None else f" from {low} to {high:,}{rule}"
        got = f"{value!r:.60}" if number is None else number
        raise InputError(f"{name} must be a whole number{span}; got {got}")
    return number


@dataclass(frozen=True)
class Sizes:
    """K, N, N_r, K_c and m. Where N does not divide K, virtual datasets fill the last groups."""

    datasets: int
    workers: int
    responders: int
    demands: int
    m: int

    @classmethod
    def checked(
        cls, datasets: object, workers: object, responders: object, demands: object, m: object
    ) -> "Sizes":
        """Validate a user's numbers. No `responders` means all workers."""
        total = whole(workers, "workers", 1)
        waited = total if responders is None else responders
        waited = whole(waited, "responders", 1, total, " (the number of workers)")
        return cls(
            whole(datasets, "datasets", 1),
            total,
            waited,
            whole(demands, "demands", 1),
            whole(m, "m", 1, waited, " (the number of responders)"),
        )

    def require_plannable(self) -> None:
        whole(self.workers, "workers", 1, MAX_WORKERS, " (the limit of planning)")
        whole(self.datasets, "datasets", 1, MAX_DATASETS, " (the limit of planning)")
        if self.demands * self.datasets > MAX_DEMAND_ENTRIES:
            raise InputError(
                f"demand must have at most {MAX_DEMAND_ENTRIES:,} entries (the limit of "
                f"planning); got {self.demands:,} rows of {self.datasets:,}"
            )

    @property
    def stragglers(self) -> int:
        return self.workers - self.responders

    @property
    def held(self) -> int:
        """The number of groups that a worker holds, and of workers that hold a group."""
        return self.stragglers + self.m

    @property
    def group(self) -> int:
        """g: the datasets in a group."""
        return -(-self.datasets // self.workers)

    @property
    def window(self) -> int:
        """u: the fewest groups that have as many datasets as there are demands."""
        return -(-self.demands // self.group)

    @property
    def widest(self) -> int:
        """The most adjacent groups that some worker has no part of, plus one: N_r − m + 1."""
        return self.responders - self.m + 1
