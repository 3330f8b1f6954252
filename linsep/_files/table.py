"""The cells of a file below its header, and their conversion to numbers."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linsep._files import cells as spelling
from linsep._files import marks
from linsep._files.cells import Mark, key, listed, shown
from linsep._files.marks import Form, containing
from linsep._files.source import within_memory
from linsep._files.text import warn_of_guess
from linsep.coding._errors import InputError, LinsepWarning

TEXT = np.dtypes.StringDType()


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
    form: Form = "text"
    labels: tuple[str, ...] | None = None
    """Row labels or a saved index, once they are taken out of the cells."""
    indexed: int = 0
    """How many of the first columns the file itself declares to be an index."""
    decimal: Mark | None = None
    """The decimal mark, if the user stated it."""
    numeric: Sequence[int] = ()
    """The columns that the caller reads as numbers, if it asks for them one at a time."""
    guessed_encoding: str | None = None
    title: tuple[str, ...] = ()
    """With no header, the words of the line above the data: it may have been meant as one."""
    empty_lines: Sequence[int] = ()
    """Where rows stood that had nothing in them."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The column names; without a header, "0", "1" and so on."""
        return self.header or tuple(map(str, range(self.cells.shape[1])))

    def __len__(self) -> int:
        return len(self.cells)

    def has(self, name: str) -> bool:
        return _loose(name) in self._positions

    def find(self, name: str) -> int:
        """Return the position of the column with this name, whatever its case and spacing."""
        found = self._positions.get(_loose(name), [])
        found = [c for c in found if key(self.names[c]) == key(name)] or found
        found = [c for c in found if self.names[c] == name] or found
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns {name!r}; rename all but one")
        if not found:
            has = f"its columns are {listed(self.names)}" if self.header else "add a header line"
            if self.header and (near := get_close_matches(key(name), self._positions, 1, 0.8)):
                has = f"did you mean {shown(self.names[self._positions[near[0]][0]])}?"
            if self.guessed_encoding and not name.isascii():
                has += f" (read as {self.guessed_encoding}, a guess that --encoding corrects)"
            raise InputError(f"{self.path} has no column {name!r}; {has}")
        return found[0]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Return a column of finite floats, or raise with the place of a cell that is not."""
        return self.matrix([self.find(name)], finite=True)[:, 0]

    def matrix(
        self,
        columns: Sequence[int] | None = None,
        *,
        exact: bool = False,
        finite: bool = False,
        quotients: bool = False,
    ) -> NDArray[Any]:
        """Return columns as floats or, if `exact`, as int64 or Python ints and Fractions.

        A cell such as 1/3 brings a warning, unless `quotients` are to be expected.
        """
        chosen = range(self.cells.shape[1]) if columns is None else columns
        with within_memory(self.path):
            cells = self.cells if columns is None else self.cells[:, columns]
            if cells.dtype == TEXT:
                values = self._parse(cells, chosen, exact, quotients)
            else:
                values = cells if exact else cells.astype(np.float64, copy=False)
        if finite and (bad := (values != values) | (abs(values) == np.inf)).any():
            row, column = divmod(int(bad.argmax()), len(chosen))
            word = "NaN" if np.isnan(values[row, column]) else "infinity"
            raise self.error(row, chosen[column], f"{word} is not allowed; write a finite number")
        return values

    def error(self, row: int, column: int, problem: str) -> InputError:
        name = f" ({shown(self.header[column])})" if self.header else ""
        place = f"{self.line_of(row)}, column {self.places[column]}{name}"
        return InputError(f"{self.path}, {place}: {problem}")

    def warn(self, row: int, column: int, problem: str) -> None:
        warnings.warn(str(self.error(row, column, problem)), LinsepWarning, stacklevel=1)

    def warn_of_encoding(self, texts: Iterable[str]) -> None:
        """Speak up if the result rests on these texts, and they on a guess."""
        if self.guessed_encoding:
            warn_of_guess(self.path, self.guessed_encoding, texts)

    def warn_of_empty_rows(self, fate: str) -> None:
        """Speak up about empty rows before the last row of data."""
        if inner := [line for line in self.empty_lines if line < self.lines[-1]]:
            more = f" (like {len(inner) - 1:,} more)" * (len(inner) > 1)
            message = f"{self.path}, {self.line_word} {inner[0]} is empty{more}, and {fate}"
            warnings.warn(message, LinsepWarning, stacklevel=1)

    @property
    def line_word(self) -> str:
        return "row" if self.form == "typed" else "line"

    def line_of(self, row: int) -> str:
        """Say where in the file a row stood."""
        return f"{self.line_word} {self.lines[row]}"

    def take(self, rows: NDArray[np.intp]) -> "Table":
        """Return the table with only these rows."""
        labels = self.labels and tuple(self.labels[row] for row in rows)
        lines = np.asarray(self.lines)[rows].tolist()
        return replace(self, cells=self.cells[rows], lines=lines, labels=labels)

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
        labels = tuple(map(str, first.tolist()))
        if self.labels and not all(map(str.isdecimal, self.labels)):  # An index of several levels.
            labels = tuple(map("/".join, zip(self.labels, labels, strict=True)))
        return replace(
            self,
            header=self.header and self.header[1:],
            cells=self.cells[:, 1:],
            places=self.places[1:],
            labels=labels,
            indexed=max(0, self.indexed - 1),
        )

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            positions.setdefault(_loose(name), []).append(column)
        return positions

    @cached_property
    def _numeric_marks(self) -> set[Mark]:
        return marks.shown_by(self.cells[:, list(self.numeric)])

    def _marks(self, cells: NDArray[Any], columns: Sequence[int]) -> list[Mark | None]:
        """Return the decimal mark of each column, and warn where one is in doubt."""
        if self.decimal:
            return [self.decimal] * len(columns)
        others = cache(lambda: self._numeric_marks | marks.shown_by(cells))
        dotted = (np.strings.find(cells, ".") >= 0).any(axis=0)
        with_commas = (np.strings.find(cells, ",") >= 0).any(axis=0)
        found: list[Mark | None] = np.where(with_commas, ",", ".").tolist()
        doubts = []
        for n in np.flatnonzero(marks.may_need_one(cells) | (dotted & with_commas)).tolist():
            found[n], doubt = marks.reading(cells[:, n], self.form, others)
            if doubt:
                doubts.append((n, doubt))
        for n, cell in doubts[:1]:
            value = spelling.parse(cell, found[n], exact=False)
            problem = f"{cell!r} is read as {value:g}; say what it means with {spelling.DECIMAL}"
            self.warn(int(np.argmax(cells[:, n] == cell)), columns[n], problem)
        return found

    def _parse(
        self, cells: NDArray[Any], columns: Sequence[int], exact: bool, quotients: bool
    ) -> NDArray[Any]:
        found = self._marks(cells, columns)
        if (values := _cast(cells, found, exact)) is not None:
            return values
        values = np.empty(cells.size, object if exact else np.float64)
        for n, cell in enumerate(cells.reshape(-1)):
            row, column = divmod(n, len(columns))
            try:
                values[n] = spelling.parse(cell, found[column], exact)
            except ValueError as error:
                raise self.error(row, columns[column], str(error)) from None
        if not quotients and (at := first_fraction(cells)):
            problem = (
                f"{shown(cells[at])} is read as a quotient; write it as a decimal, or delete the "
                "column if it holds dates or labels"
            )
            self.warn(at[0], columns[at[1]], problem)
        return values.reshape(cells.shape)


def _loose(name: str) -> str:
    return key(name).replace("_", "").replace("-", "")


def first_fraction(cells: NDArray[Any]) -> tuple[int, int] | None:
    """Return the row and column of the first cell such as 1/3."""
    if cells.dtype != TEXT:
        return None
    slashed = np.any([np.strings.find(cells, slash) >= 0 for slash in "/⁄／"], axis=0)
    places = ((int(row), int(column)) for row, column in np.argwhere(slashed))
    return next((at for at in places if spelling.is_fraction(cells[at])), None)


def exact_limit(values: NDArray[Any]) -> int:
    """Return the size from which these floats, or else float64, no longer hold every integer."""
    return 1 << (np.finfo(values.dtype if values.dtype.kind == "f" else np.float64).nmant + 1)


def _cast(cells: NDArray[Any], found: list[Mark | None], exact: bool) -> NDArray[Any] | None:
    """Convert plainly written numbers all at once. None leaves the cells to `parse`."""
    # Python would read 1_2 as 12, and 1.234 with a decimal point whatever the column's mark.
    commas = np.array([mark == "," for mark in found])
    if None in found or len(containing(cells, "_")):
        return None
    if (commas & (np.strings.find(cells, ".") >= 0)).any():
        return None
    try:
        plain = np.strings.replace(cells, ",", ".", commas.astype(int)) if commas.any() else cells
        with np.errstate(over="ignore"):
            values = plain.astype(np.int64 if exact else np.float64)
    except (ValueError, OverflowError):
        return None
    return None if np.isinf(values).any() else values
