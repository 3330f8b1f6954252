"""Rows of totals, which would be counted as one more row of data."""

import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linsep._files.cells import is_number, key, shown
from linsep._files.table import TEXT, Table
from linsep.coding._errors import LinsepWarning

_TOTALS = (
    "total", "totals", "grandtotal", "subtotal", "sub-total", "summe", "gesamt", "totale",
    "totaal", "итого", "合计", "合計",
)  # fmt: skip
_ALSO_CATEGORIES = "sum", "average", "mean"
_SUMMARIES = *_ALSO_CATEGORIES, "all"
_LAST_ROWS = 5
_WITH_TOTAL = re.compile(r"totals? .*|.* total", re.IGNORECASE)


def check_totals(table: Table) -> None:
    """Refuse a last row of totals, and warn of any other row that is labelled like one."""
    if len(table) < 2:
        return
    columns = {-1: list(table.labels)} if table.labels else {}
    if table.cells.dtype == TEXT:
        for column, cell in enumerate(table.cells[-1].tolist()):
            if not is_number(cell):
                columns[column] = table.cells[:, column].tolist()
    doubts = []
    for column, cells in columns.items():
        last, place = cells[-1], max(column, 0)
        is_total = _word(last) in _TOTALS
        if is_total or (_word(last) in _ALSO_CATEGORIES and last not in cells[:-1]):
            if column <= 0 or _sums_up(table):
                problem = "looks like a row of totals; delete it, or rename it if it is data"
                raise table.error(len(table) - 1, place, f"{last!r} {problem}")
            doubts.append((len(table) - 1, place, last))
        elif _WITH_TOTAL.fullmatch(last):
            doubts.append((len(table) - 1, place, last))
        if column <= 0:  # Such as pandas' margin, or a mean above a deviation.
            ends = (cell for cell in cells[-_LAST_ROWS:] if _word(cell) in _SUMMARIES)
            doubts += [(cells.index(end), place, end) for end in ends if cells.count(end) == 1]
        words = (cell for cell in dict.fromkeys(cells) if len(cell) < 16 and _word(cell) in _TOTALS)
        doubts += [(cells.index(word), place, word) for word in words]
    for row, column, word in doubts[:1]:
        problem = f"{shown(word)} is read as data; delete the row if it holds totals"
        table.warn(row, column, problem)


def warn_of_total_result(table: Table, names: Iterable[Sequence[str]]) -> None:
    """Speak up if a demand's result is named as a total. `names` are columns of their names."""
    for column in names:
        for n, name in enumerate(column[1:], 2):  # The first has nothing above it to add up.
            if _word(name) in _TOTALS or _WITH_TOTAL.fullmatch(name):
                message = (
                    f"{table.path}: {shown(name)} is read as weights, and gives result {n} of "
                    f"{len(column)}; delete it if it only adds up the others, or else rename it"
                )
                warnings.warn(message, LinsepWarning, stacklevel=3)
                return


def warn_of_sums(table: Table, values: NDArray[Any]) -> None:
    """Speak up if the first or last row is the sum of the others, whatever its label."""
    if values.dtype.kind not in "fi" or len(values) < 4 or not np.all(values[[0, -1]].any(axis=1)):
        return
    with np.errstate(all="ignore"):
        half = values.sum(axis=0, dtype=np.float64) / 2
        rows = [row for row in (-1, 0) if np.allclose(values[row], half, rtol=1e-9, atol=0)]
    if len(rows) == 1 and np.count_nonzero(values.any(axis=1)) > 3:
        problem = "this row is the sum of the others, but is read as data; delete it if it is not"
        table.warn(rows[0], 0, problem)


def _word(cell: str) -> str:
    return (cell.lower().replace(" ", "") if cell.isascii() else key(cell)).rstrip(":")


def _sums_up(table: Table) -> bool:
    """Tell whether some column ends with the sum or the mean of the rest, which varies."""
    for cells in table.cells.T:
        with suppress(ValueError), np.errstate(all="ignore"):
            values = np.strings.replace(cells, ",", ".").astype(np.float64)
            rest, last = values[:-1], values[-1]
            if last and np.isclose(last, rest.sum(), rtol=1e-6, atol=0):
                return True
            if np.ptp(rest) and np.isclose(last, rest.mean(), rtol=1e-6, atol=0):
                return True
    return False
