"""How a table's columns become features. A saved model keeps these, and applies them again."""

import warnings
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

from linsep.benchmarks._training.cells import categories, warn_of_near_twins
from linsep.benchmarks._training.objective import Floats
from linsep.coding._errors import InputError, LinsepWarning
from linsep.runtime._files import Table

MOST_CATEGORIES = 1000
MOST_NUMBERS = 100_000_000


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Numeric(Stored):
    """One feature: (value − mean) / scale."""

    type: Literal["numeric"] = "numeric"
    name: str
    mean: float
    scale: PositiveFloat

    @property
    def width(self) -> int:
        return 1

    def fill(self, table: Table, out: Floats) -> None:
        out[:, 0] = (table.numbers(self.name) - self.mean) / self.scale


class Categorical(Stored):
    """One feature of 0 or 1 per category. A category that training did not see sets none."""

    type: Literal["categorical"] = "categorical"
    name: str
    categories: list[str]

    @property
    def width(self) -> int:
        return len(self.categories)

    def fill(self, table: Table, out: Floats) -> None:
        names, codes = categories(table, self.name)
        known = {name: position for position, name in enumerate(self.categories)}
        positions = np.array([known.get(name, -1) for name in names])[codes]
        seen = positions >= 0
        out[seen, positions[seen]] = 1
        if not seen.all():
            warnings.warn(
                f"column {self.name!r} is ignored in {np.sum(~seen):,} of {len(seen):,} rows, "
                f"whose category was not in the training rows, such as "
                f"{names[codes[seen.argmin()]]!r}",
                LinsepWarning,
                stacklevel=2,
            )


Column = Annotated[Numeric | Categorical, Field(discriminator="type")]


def fit_column(table: Table, name: str, training: NDArray[np.intp], *, marked: bool) -> Column:
    """Describe a column by its training rows alone. A `marked` one is categorical in any case."""
    if not marked:
        try:
            values = table.column(name)
        except InputError as error:
            raise InputError(f"{error} (or use --drop or --categorical {name!r})") from None
        if values.dtype == np.float64:
            return _numeric(name, values, training)
    names, codes = categories(table, name)
    if not marked and looks_like_identifiers(len(names), len(table)):
        raise InputError(
            f"column {name!r} has {len(names):,} different texts in {len(table):,} rows, such as "
            f"{names[0][:40]!r}, so it looks like identifiers; use --drop {name!r}, or "
            f"--categorical {name!r} if they are categories"
        )
    warn_of_near_twins(name, names)
    return Categorical(name=name, categories=[names[code] for code in np.unique(codes[training])])


def looks_like_identifiers(distinct: int, rows: int) -> bool:
    return distinct > min(MOST_CATEGORIES, max(4, rows / 2))


def features(table: Table, columns: Sequence[Column]) -> Floats:
    """Return the features of every row, and after them a column of ones."""
    width = sum(column.width for column in columns)
    if len(table) * width > MOST_NUMBERS:
        raise InputError(
            f"rows × features must be at most {MOST_NUMBERS:,}; got {len(table):,} × {width:,}"
        )
    out, start = np.zeros((len(table), width + 1)), 0
    for column in columns:
        column.fill(table, out[:, start : start + column.width])
        start += column.width
    out[:, -1] = 1
    return out


def spread(name: str, values: Floats) -> float:
    """Return the standard deviation, or 1 for a constant, whose deviations are only rounding."""
    with np.errstate(all="ignore"):
        deviation = float(values.std()) if np.ptp(values) else 1.0
    if not 0 < deviation < np.inf:
        raise InputError(f"column {name!r} has numbers too large or too small to square; scale it")
    return deviation


def _numeric(name: str, values: Floats, training: NDArray[np.intp]) -> Numeric:
    if len(values) >= 20 and np.all(np.diff(values) == 1):
        message = f"column {name!r} counts the rows; if it is an identifier, use --drop {name!r}"
        warnings.warn(message, LinsepWarning, stacklevel=2)
    scale = spread(name, values[training])
    return Numeric(name=name, mean=float(values[training].mean()), scale=scale)
