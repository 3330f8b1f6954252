"""What an experiment needs to know of a workload."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from linsep.benchmarks._remote import keep
from linsep.coding._fields import Field


@dataclass(frozen=True, eq=False, kw_only=True)
class Workload:
    """A job that is ready for a pool. `compute` goes to the workers; `update` runs here."""

    description: str
    demand: NDArray[Any]
    datasets: Sequence[Any]
    compute: Callable[[Any, Any], Any] | None
    expected: Callable[[Any, int, int], NDArray[Any]]
    """`expected(x, round, seed)`: the round's value, computed here with no code and no Ray."""
    start: Any = None
    """The first round's `x`."""
    update: Callable[[Any, NDArray[Any]], Any] = keep
    """`update(x, value)`: the next round's `x`. It is pure: state such as momentum lives in `x`."""
    loss: Callable[[Any], float | None] = lambda x: None
    """`loss(x)`: the training loss, or None where nothing is trained."""


class Settings(BaseModel):
    """A workload's own keys in an experiment file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @abstractmethod
    def build(self, datasets: int, field: Field, seed: int, base: Path) -> Workload:
        """Make the workload with `datasets` datasets. Relative paths start from `base`."""
