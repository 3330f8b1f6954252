"""Decimal marks. Only cells such as 1.234 and 1,234 need one: each may be a thousand and more.

A column's own cells settle them. Failing that, the file's separator allows one reading at most.
Other columns that are read as numbers may support or question that reading, but never change it.
"""

from collections.abc import Callable, Set
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from linsep._files.cells import Mark, spellings

Form = Literal["commas", "semicolons", "text", "typed"]
"""What separates a file's cells. text: tabs, bars or spaces. typed: a workbook or Parquet."""


class Reading(NamedTuple):
    mark: Mark | None
    """None refuses a cell that needs a mark."""
    doubt: str | None = None
    """A cell whose reading the user must be told."""


def containing(cells: NDArray[Any], character: str) -> NDArray[Any]:
    return cells[np.strings.find(cells, character) >= 0]


def may_need_one(cells: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell, quickly, which columns have a cell with a mark before its last three characters."""
    return np.asarray((_before_three(cells, ".") | _before_three(cells, ",")).any(axis=0))


def shown_by(cells: NDArray[Any]) -> set[Mark]:
    """Return the marks of the cells that are numbers under only one, as 1,5 and 1,234.0 are."""
    marks: set[Mark] = set()
    for character in get_args(Mark):
        telling = containing(cells, character)
        digits = np.strings.lstrip(telling, "+-")
        short = (np.strings.str_len(digits) <= 7) & ~np.strings.startswith(digits, "0")
        telling = telling[~(short & _before_three(digits, character))]  # Spares the loop below.
        marks.update(next((found for cell in telling if len(found := spellings(cell)) == 1), ()))
    return marks


def reading(column: NDArray[Any], form: Form, others: Callable[[], Set[Mark]]) -> Reading:
    """Decide how a column is read. `others` gives the marks that the other numbers show."""
    point, comma = _undecided(column, "."), _undecided(column, ",")
    if form == "typed":  # Its numbers say nothing about the decimal mark of its text.
        return Reading(None if comma else ".")
    own = shown_by(column)
    if len(own) > 1 or (point and comma and not own):
        return Reading(None)
    if own:
        (mark,) = own
        thousands = comma if mark == "." else point
        return Reading(mark, None if thousands and _shows_groups(column, mark) else thousands)
    if point and form != "semicolons":
        # Between commas, it takes every other number to cast doubt on a point.
        questioned = others() == {","} if form == "commas" else "," in others()
        return Reading(".", point if questioned else None)
    if not point and not comma:
        return Reading(".")
    mark = "." if point or form == "commas" else ","
    if others() != {mark}:
        return Reading(None)
    return Reading(mark, comma if mark == "." else None)


def _before_three(cells: NDArray[Any], character: Mark) -> NDArray[np.bool_]:
    return np.strings.find(cells, character, -4, -3) > 0


def _undecided(column: NDArray[Any], character: Mark) -> str | None:
    """Return the first cell in which this character may be either kind of mark."""
    fitting = column[_before_three(column, character)]
    return next((cell for cell in fitting if len(set(spellings(cell).values())) > 1), None)


def _shows_groups(column: NDArray[Any], mark: Mark) -> bool:
    grouped = containing(column, "," if mark == "." else ".")
    return any(list(spellings(cell)) == [mark] for cell in grouped)
