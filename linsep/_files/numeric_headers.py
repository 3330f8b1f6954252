"""First rows that hold numbers. They are data, unless they prove to be column names."""

import warnings
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

from linsep._files.cells import counts_from, is_name, is_number, key, shown
from linsep._files.rows import Row, recurs, usual_width
from linsep.coding._errors import InputError, LinsepWarning

_YEARS = range(1900, 2100)


def named_row(head: list[Row], keys: Collection[str]) -> int | None:
    """Return the row that has the columns that were asked for, whatever else it holds."""

    def hits(row: Row) -> list[int]:
        # Without a header, a small number asks for a position.
        width = row.width
        is_place = [cell.isdecimal() and len(cell) < 9 and int(cell) <= width for cell in row.cells]
        return [c for c, cell in enumerate(row.cells) if key(cell) in keys and not is_place[c]]

    width = usual_width(head[len(head) // 2 :])
    n = next((n for n, row in enumerate(head[:-1]) if row.width >= width and hits(row)), None)
    if n is None or any(row.width >= width and row.has_number for row in head[:n]):
        return None
    columns = hits(head[n])
    names = head[n].values(columns)
    is_value = any(row.values(columns) == names for row in head[n + 1 :])
    return None if is_value or len(hits(head[n + 1])) >= len(columns) else n


def is_numeric_header(
    first: Row, below: list[Row], numeric: list[int], wanted: Collection[str]
) -> bool:
    """Tell pandas' 0,1,2 by the empty cell above an index, or by a named column beside it.

    `wanted` are the columns that were asked for, which may be these numbers.
    """
    cells = first.cells[: first.width]
    numbers = [cell for cell in cells if is_number(cell)]
    start = counts_from(numbers)
    if start is None or not all(is_name(cell) or is_number(cell) for cell in cells[1:]):
        return False
    if cells[0]:
        asked = start == 0 and 1 < len(numbers) < len(cells) and set(numbers) & set(wanted)
        if asked and (len(numbers) > 5 or _has_float_column(below)) and not recurs(first, below):
            return True
        convincing = len(numbers) > 2 or _has_float_column(below)
        return start == 0 and convincing and any(map(is_name, first.values(numeric)))
    labels = [row.cells[0] for row in below]
    if all(map(is_name, labels)):
        return start in (0, 1) or start in _YEARS
    indexed = counts_from(labels) == 0 or (len(numbers) > 2 and all(map(str.isdecimal, labels)))
    return indexed and (start == 0 or start in _YEARS)


def check_first_row(path: Path, first: Row, below: list[Row], *, weights: bool) -> None:
    """Speak up if the first row may be column names, such as 0,1,2, years or wavelengths.

    `weights` may well be 1,2,3, so only stronger signs count for them.
    """
    labelled = bool(below) and all(is_name(row.cells[0]) for row in below)
    cornered = labelled and not first.cells[0]
    cells = first.cells[cornered or is_name(first.cells[0]) : first.width]
    if len(cells) > 2 and is_name(cells[-1]) and not recurs(first, below):
        cells.pop()
    if not below or not cells:
        return
    where = f"{path}, line {first.line}, column 1: {shown(','.join(cells[:20]))}"
    mend = "give it a label" if cornered else f"write {cells[0]}.0 for {cells[0]}"
    way_out = f"delete the line if it is a header, or {mend} if it is data"
    start = counts_from(cells)
    numbering = start == 0 or (start in _YEARS and len(cells) > 1)
    if cornered or (numbering and _has_float_column(below)):
        raise InputError(f"{where} may be column names or data; {way_out}")
    if numbering:
        doubtful = len(cells) > 1
    else:
        unlike = (labelled and start == 1) or _has_float_column(below)
        doubtful = not weights and len(below) > 1 and _rises(cells) and unlike
    if doubtful:
        message = f"{where} is read as data, but may be column names; {way_out}"
        warnings.warn(message, LinsepWarning, stacklevel=2)


def _rises(cells: list[str]) -> bool:
    """Tell whether the cells are three or more integers in equal steps."""
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(cells)}
    return len(steps) == 1 and steps.pop() > 0


def _has_float_column(rows: list[Row]) -> bool:
    """Tell whether some column has a decimal mark or an exponent in every row."""
    return any(
        all(is_number(cell) and not set(cell).isdisjoint(".,eE") for cell in column)
        for column in zip(*(row.cells for row in rows), strict=False)
    )
