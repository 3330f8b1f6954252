"""First rows that hold numbers. They are data, unless they prove to be column names."""

import warnings
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

from linsep._files.cells import YEARS, counts_from, is_name, is_number, is_year, key, parse, shown
from linsep._files.rows import Row, recurs, usual_width
from linsep.coding._errors import InputError, LinsepWarning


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
    # The whole header again is no sign of a value. It is refused once the table is read.
    others = (row for row in head[n + 1 :] if row.width == 1 or row.cells != head[n].cells)
    is_value = any(row.values(columns) == names for row in others)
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
        return start in (0, 1) or start in YEARS
    indexed = counts_from(labels) == 0 or (len(numbers) > 2 and all(map(str.isdecimal, labels)))
    return indexed and (start == 0 or start in YEARS)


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
    numbering = start == 0 or (start in YEARS and len(cells) > 1)
    if cornered or (numbering and _has_float_column(below)):
        raise InputError(f"{where} may be column names or data; {way_out}")
    if numbering:
        doubtful = len(cells) > 1
    else:
        unlike = (labelled and start == 1) or _has_float_column(below)
        doubtful = _are_years(first, below) or (
            not weights
            and len(below) > 1
            and ((_rises(cells) and unlike) or _stands_out(first, below))
        )
    if doubtful:
        message = f"{where} is read as data, but may be column names; {way_out}"
        warnings.warn(message, LinsepWarning, stacklevel=2)


def _are_years(first: Row, below: list[Row]) -> bool:
    """Tell whether the row's numbers are different years, in any order, and those below are not."""
    columns = [c for c, cell in enumerate(first.cells) if is_number(cell)]
    years = first.values(columns)
    if not years or not all(map(is_year, years)) or len(set(years)) < len(years):
        return False
    others = [cell for row in below for cell in row.values(columns)]
    return 2 * sum(map(is_year, others)) < len(others) and (len(years) > 1 or first.width > 1)


def _stands_out(first: Row, below: list[Row]) -> bool:
    """Tell whether the row's numbers differ from each other, and in kind from all those below.

    They are whole above decimals, or in order and far larger, as wavelengths and dates are.
    """
    columns = [c for c, cell in enumerate(first.cells) if is_number(cell)]
    cells, others = first.values(columns), [cell for row in below for cell in row.values(columns)]
    if len(set(cells)) < max(2, len(cells)) or not others:
        return False
    if all(map(str.isdecimal, cells)) and 4 * sum(map(_is_float, others)) > 3 * len(others):
        return True
    try:
        values = [float(parse(cell, ".", exact=False)) for cell in cells]
        bound = min(map(abs, values)) / 10
        far = all(abs(float(parse(cell, ".", exact=False))) < bound for cell in others)
    except ValueError:
        return False
    return far and len(values) > 2 and sorted(values) in (values, values[::-1])


def _is_float(cell: str) -> bool:
    return is_number(cell) and not set(cell).isdisjoint(".,eE")


def _rises(cells: list[str]) -> bool:
    """Tell whether the cells are three or more integers in equal steps."""
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(cells)}
    return len(steps) == 1 and steps.pop() > 0


def _has_float_column(rows: list[Row]) -> bool:
    """Tell whether some column has a decimal mark or an exponent in every row."""
    columns = zip(*(row.cells for row in rows), strict=False)
    return any(all(map(_is_float, column)) for column in columns)
