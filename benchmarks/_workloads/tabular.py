"""The keys that the workloads on a table share."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from linsep._files import read_table
from linsep._training.objective import Kind
from linsep._training.problem import Problem, prepare
from linsep._training.shipped import SHIPPED, TARGET, shipped_table
from linsep.benchmarks._workloads.base import Settings
from linsep.coding._errors import InputError, suggestion

_Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class Tabular(Settings):
    data: str = "digits"
    """One of scikit-learn's shipped data sets, or the path of a table."""
    target: str = TARGET
    drop: _Names = ()
    categorical: _Names = ()
    skip_incomplete: bool = False
    l2: Annotated[float, Field(gt=0)] = 1.0

    def problem(self, kind: Kind | None, seed: int, base: Path) -> Problem:
        """Prepare the table as `linsep train` does, with no rows held out."""
        name, path = self.data.strip().lower(), base / self.data
        if name in SHIPPED:
            table = shipped_table(name)
        elif not path.suffix and not path.exists():
            raise InputError(
                f"data must be a table or a shipped data set; got {self.data!r}; "
                + suggestion(name, SHIPPED)
            )
        else:
            table = read_table(path, [self.target])
        return prepare(
            table,
            self.target,
            kind=kind,
            drop=self.drop,
            categorical=self.categorical,
            skip_incomplete=self.skip_incomplete,
            holdout=0,
            l2=self.l2,
            seed=seed,
        )
