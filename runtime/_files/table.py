"""The cells of a file below its header, and their conversion to numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import InputError
from linsep.runtime._files import cells as spelling
from linsep.runtime._files.cells import Mark, key, listed

TEXT = np.dtypes.StringDType()
LARGEST_EXACT_FLOAT = 2**53


@dataclass(frozen=True, eq=False)
class Table:
    """Rows and columns that remember where in the file they stood."""

    path: Path
    header: tuple[str, ...] | None
    cells: NDArray[Any]
    """Rows by columns: numbers if the file held nothing else, or else stripped text."""
    lines: Sequence[int]
    """Each row's line in the file, from 1."""
    places: Sequence[int]
    """Each column's place in the file, from 1."""
    form: Literal["text", "semicolons", "typed"] = "text"
    """typed: a workbook or Parquet, whose numbers say nothing about the decimal mark of text."""
    labels: tuple[str, ...] | None = None
    """Row labels or a saved index, once they are taken out of the cells."""

    @property
    def names(self) -> tuple[str, ...]:
        """The column names; without a header, "0", "1" and so on."""
        return self.header or tuple(map(str, range(self.cells.shape[1])))

    def __len__(self) -> int:
        return len(self.cells)

    def find(self, name: str) -> int:
        """Return the position of the column with this name, ignoring case and spaces."""
        found = self._positions.get(key(name), [])
        found = [c for c in found if self.names[c] == name] or found
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns {name!r}; rename all but one")
        if not found:
            has = f"its columns are {listed(self.names)}" if self.header else "add a header line"
            raise InputError(f"{self.path} has no column {name!r}; {has}")
        return found[0]

    def column(self, name: str) -> NDArray[Any]:
        """Return a column as floats if it is mostly numbers, or else as text."""
        cells = self.cells[:, self.find(name)]
        if cells.dtype == TEXT:
            sample = [
                cell for cell in cells[:: len(cells) // 500 + 1] if not spelling.is_missing(cell)
            ]
            if not sample or 2 * sum(map(spelling.is_number, sample)) < len(sample):
                return cells.copy()
        return self.numbers(name)

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Return a column of finite floats, or raise with the line and column of the first other."""
        return self.matrix([self.find(name)], finite=True)[:, 0]

    def matrix(
        self, columns: Sequence[int] | None = None, *, exact: bool = False, finite: bool = False
    ) -> NDArray[Any]:
        """Return columns as floats or, if `exact`, as int64 or Python ints and Fractions."""
        cells = self.cells if columns is None else self.cells[:, columns]
        chosen = range(cells.shape[1]) if columns is None else columns
        if cells.dtype != TEXT:
            values = cells if exact else cells.astype(np.float64, copy=False)
        elif (cast := self._cast(cells, exact)) is not None:
            values = cast
        else:
            values = np.empty(cells.shape, object if exact else np.float64)
            for n, cell in enumerate(cells.flat):
                try:
                    values.flat[n] = spelling.parse(cell, self._mark, exact)
                except ValueError as error:
                    row, column = divmod(n, len(chosen))
                    raise self.error(row, chosen[column], str(error)) from None
        if finite and (bad := (values != values) | (abs(values) == np.inf)).any():
            row, column = divmod(int(bad.argmax()), len(chosen))
            word = "NaN" if np.isnan(values[row, column]) else "infinity"
            raise self.error(row, chosen[column], f"{word} is not allowed; write a finite number")
        return values

    def error(self, row: int, column: int, problem: str) -> InputError:
        name = f" ({spelling.shown(self.header[column])})" if self.header else ""
        unit = "row" if self.form == "typed" else "line"
        place = f"{unit} {self.lines[row]}, column {self.places[column]}{name}"
        return InputError(f"{self.path}, {place}: {problem}")

    def holds_names(self, column: int) -> bool:
        """Tell whether a column is text, with no cell that was meant as a value."""
        if self.cells.dtype != TEXT:
            return False
        cells = self.cells[:, column]
        return all(spelling.is_name(cell) or not cell for cell in cells) and any(cells)

    def with_labels(self) -> "Table":
        """Return the table with its first column taken out as row labels."""
        first = self.cells[:, 0]
        if first.dtype != TEXT and np.all(first % 1 == 0):
            first = first.astype(np.int64)
        return replace(
            self,
            header=self.header and self.header[1:],
            cells=self.cells[:, 1:],
            places=self.places[1:],
            labels=tuple(map(str, first.tolist())),
        )

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            positions.setdefault(key(name), []).append(column)
        return positions

    @cached_property
    def _mark(self) -> Mark | None:
        """The decimal mark that settles 1,234 and 1.234, if the other numbers show one."""
        commas = self.cells[np.strings.find(self.cells, ",") >= 0]
        if self.form != "semicolons" and not any(map(spelling.is_number, commas)):
            return "."
        if self.form == "typed":
            return None
        points = self.cells[np.strings.find(self.cells, ".") >= 0]
        if len(commas) and len(points):
            return spelling.decimal_mark(np.concatenate([commas, points]))
        proofs = (spelling.decimal_mark([cell]) for cell in (commas if len(commas) else points))
        return next(filter(None, proofs), None if len(commas) + len(points) else ".")

    def _cast(self, cells: NDArray[Any], exact: bool) -> NDArray[Any] | None:
        """Convert plainly written numbers all at once. None leaves the cells to `parse`."""
        # Python would read 1_2 as 12, and 1.234 with a decimal point whatever the file's mark.
        barred = "_" if self._mark == "." else "_."
        if any((np.strings.find(cells, character) >= 0).any() for character in barred):
            return None
        try:
            plain = np.strings.replace(cells, ",", ".") if self._mark == "," else cells
            with np.errstate(over="ignore"):
                values = plain.astype(np.int64 if exact else np.float64)
        except (ValueError, OverflowError):
            return None
        return None if np.isinf(values).any() else values
