"""How a table's columns become features. A saved model keeps these, and applies them again."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

from linsep._files import Table
from linsep._files.cells import shown
from linsep._training import cells
from linsep._training.objective import Floats
from linsep.coding._errors import InputError

MOST_NUMBERS = 100_000_000


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Numeric(Stored):
    """One feature: (value − mean) / scale."""

    type: Literal["numeric"] = "numeric"
    name: str
    mean: float
    scale: PositiveFloat

    @classmethod
    def fit(cls, name: str, values: Floats) -> "Numeric":
        if values.min() == values.max():
            # A constant's computed deviation would be rounding alone.
            return cls(name=name, mean=float(values[0]), scale=1.0)
        with np.errstate(all="ignore"):
            mean, scale = float(values.mean()), float(values.std())
        if not 1e-150 < scale < 1e150:
            raise InputError(
                f"column {shown(name)} has numbers too large or too small to square; scale it"
            )
        return cls(name=name, mean=mean, scale=scale)

    @property
    def width(self) -> int:
        return 1

    def holes(self, table: Table) -> NDArray[np.bool_]:
        return cells.holes(table, table.find(self.name))

    def fill(self, table: Table, out: Floats) -> None:
        out[:, 0] = (table.numbers(self.name) - self.mean) / self.scale


class Categorical(Stored):
    """One feature of 0 or 1 per category. A category that training did not see sets none."""

    type: Literal["categorical"] = "categorical"
    name: str
    categories: list[str]

    @classmethod
    def fit(cls, table: Table, name: str, rows: NDArray[np.intp]) -> "Categorical":
        names, codes = cells.categories(table, table.find(name))
        cells.warn_of_near_twins(name, names)
        return cls(name=name, categories=[names[code] for code in np.unique(codes[rows])])

    @property
    def width(self) -> int:
        return len(self.categories)

    def holes(self, table: Table) -> NDArray[np.bool_]:
        """Return which rows lack a value. One that training counted as a category is none."""
        column = table.find(self.name)
        names, codes = cells.categories(table, column)
        return cells.holes(table, column) & (cells.match(names, self.categories)[codes] < 0)

    def fill(self, table: Table, out: Floats) -> None:
        names, codes = cells.categories(table, table.find(self.name))
        positions = cells.match(names, self.categories)[codes]
        seen = positions >= 0
        out[seen, positions[seen]] = 1
        if not seen.all():
            cells.warn(
                f"column {shown(self.name)} is ignored in {np.sum(~seen):,} of {len(seen):,} rows, "
                "whose category was not in the training rows, such as "
                + shown(names[codes[seen.argmin()]])
            )


Column = Annotated[Numeric | Categorical, Field(discriminator="type")]


def features(table: Table, columns: Sequence[Column]) -> Floats:
    """Return the features of every row, and after them a column of ones."""
    width = sum(column.width for column in columns)
    check_size("rows × features", len(table), width)
    out, start = np.zeros((len(table), width + 1)), 0
    for column in columns:
        column.fill(table, out[:, start : start + column.width])
        start += column.width
    out[:, -1] = 1
    return out


def check_size(what: str, height: int, width: int) -> None:
    if height * width > MOST_NUMBERS:
        raise InputError(f"{what} must be at most {MOST_NUMBERS:,}; got {height:,} × {width:,}")
