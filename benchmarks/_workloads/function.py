"""The user's own function on the user's own files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from linsep._files import find_datasets, read_dataset, read_datasets, read_demand
from linsep.benchmarks._remote import keep
from linsep.benchmarks._workloads.base import Settings, Workload
from linsep.benchmarks._workloads.numbers import arithmetic, carries_floats
from linsep.coding._errors import ComputeError, InputError
from linsep.coding._fields import Array, Field
from linsep.runtime._shipping.function_file import load_function
from linsep.runtime._worker.rng import seeded


class Function(Settings):
    function: str
    """`file.py:name` of `compute(dataset, x)`."""
    data: Path | list[Path] | None = None
    """A folder or files, one per dataset. Without it, dataset k is the integer k."""
    demand: Path | None = None
    """A file with the demand. Without it, the sum."""
    x: Path | None = None
    """A file with the first round's input."""
    update: str | None = None
    """`file.py:name` of `update(x, value)`. Without it, x never changes."""
    loss: str | None = None
    """`file.py:name` of `loss(x)`."""

    def build(self, datasets: int, field: Field, seed: int, base: Path) -> Workload:
        def load(reference: str) -> Callable[..., Any]:
            return load_function(str(base / reference.strip()))

        compute, numbers = load(self.function), arithmetic(field)
        exact = not carries_floats(field)
        files = self._files(datasets, base)
        parts = [part.read() for part in read_datasets(files, exact)] if files else range(datasets)
        rows: object = [1] * datasets
        if self.demand is not None:
            rows = read_demand(base / self.demand, files, exact=exact)
        demand = numbers.matrix(rows, "demand")
        if demand.shape[1] != datasets:
            raise InputError(
                f"demand must have one column for each of the {datasets} datasets; "
                f"{self.demand} has {demand.shape[1]}"
            )

        def expected(x: Any, round: int, seed: int) -> Array:
            messages = [_message(compute, part, x, seed, round, k) for k, part in enumerate(parts)]
            flat = np.stack([numbers.symbols(message, k) for k, message in enumerate(messages)])
            return numbers.matmul(demand, flat).reshape(len(demand), *np.shape(messages[0]))

        return Workload(
            description=f"the function {self.function}",
            demand=demand,
            datasets=list(parts),
            compute=compute,
            start=None if self.x is None else read_dataset(base / self.x, exact=exact),
            update=load(self.update) if self.update else keep,
            loss=load(self.loss) if self.loss else lambda x: None,
            expected=expected,
        )

    def _files(self, datasets: int, base: Path) -> list[Path] | None:
        if self.data is None:
            return None
        given = self.data if isinstance(self.data, list) else [self.data]
        files = find_datasets([base / path for path in given])
        if len(files) != datasets:
            raise InputError(
                f"datasets must equal the number of files in data, {len(files)}; got {datasets}"
            )
        return files


def _message(
    compute: Callable[[Any, Any], Any], dataset: Any, x: Any, seed: int, round: int, index: int
) -> Any:
    try:
        with seeded(seed, round, index):
            return compute(dataset, x)
    except Exception as error:
        raise ComputeError(
            f"the function raised {type(error).__name__} on dataset {index}: {error}", index
        ) from error
