"""The cells of a training table, as category names and as holes."""

import warnings
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import InputError, LinsepWarning
from linsep.runtime._files import Table
from linsep.runtime._files.cells import parse

# "none" and "-" are left out: they are common names of categories.
_HOLES = frozenset({"", "?", "na", "n/a", "#n/a", "<na>", "nan", "null"})


class Categories(NamedTuple):
    names: list[str]
    """Numbers first, by value, and then text."""
    codes: NDArray[np.intp]
    """Each row's index into `names`."""


def categories(table: Table, name: str) -> Categories:
    """Read a column as categories. 1 and 1.0 are one category, whatever the file's format."""
    column = table.find(name)
    refuse_holes(table, [column], "fill it in or delete the row")
    cells, inverse = np.unique(table.cells[:, column], return_inverse=True)
    values = [_value(cell) for cell in cells.tolist()]
    ordered = sorted(set(values), key=lambda value: (isinstance(value, str), value))
    codes = {value: code for code, value in enumerate(ordered)}
    names = [v if isinstance(v, str) else repr(v).removesuffix(".0") for v in ordered]
    return Categories(names, np.array([codes[value] for value in values])[inverse])


def warn_of_near_twins(column: str, names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(name.casefold(), name)) != name:
            message = f"column {column!r} has both {twin!r} and {name!r}; they count as different"
            warnings.warn(message, LinsepWarning, stacklevel=2)
            return


def refuse_holes(table: Table, columns: Collection[int], way_out: str) -> None:
    for column in columns:
        if (holes := _holes(table, column)).any():
            row = int(holes.argmax())
            cell = str(table.cells[row, column])
            problem = f"{cell!r} marks a missing value" if cell else "the cell is empty"
            raise table.error(row, column, f"{problem}; {way_out}")


def complete_rows(table: Table, columns: Collection[int]) -> Table:
    """Return the table without the rows that have a hole in one of these columns."""
    kept = np.flatnonzero(~np.any([_holes(table, column) for column in columns], axis=0))
    if not len(kept):
        raise InputError(f"every row of {table.path} has a missing value; --drop empty columns")
    return replace(table, cells=table.cells[kept], lines=[table.lines[row] for row in kept])


def _holes(table: Table, column: int) -> NDArray[np.bool_]:
    cells = table.cells[:, column]
    if np.issubdtype(cells.dtype.type, np.number):
        return np.asarray(np.isnan(cells))
    return np.array([str(cell).lower() in _HOLES for cell in cells.tolist()])


def _value(cell: str | float) -> str | float:
    """Return a cell as a number if a float holds it safely, or else as text."""
    with suppress(ValueError):
        number = float(parse(cell, None, exact=False) if isinstance(cell, str) else cell)
        if abs(number) < 2**53:
            return number + 0.0  # without the sign of a negative zero
    return str(cell)
