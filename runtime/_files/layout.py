"""Finding the title, the header, a saved index and the data in rows of text.

The first rows of a file decide its layout. A row with a number in a column of numbers is data,
so that no numeric first row is lost; the few numeric headers are those that prove themselves.
"""

import re
import warnings
from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from linsep.coding._errors import InputError, LinsepWarning
from linsep.runtime._files.cells import counts_from, is_name, is_number, key, shown
from linsep.runtime._files.table import TEXT, Form, Table

_HEAD_ROWS = 200
_BLOCK_CELLS = 20_000
_YEARS = range(1900, 2100)
_REMARK = re.compile(r"(^|\s)-?\d+[.,]\d+($|\s)")  # "about 1.5" is no column name.


class Row(NamedTuple):
    """A line that is not blank, as stripped cells."""

    line: int
    cells: list[str]
    text: str = ""
    """The line as it was written."""

    @property
    def width(self) -> int:
        """The number of cells, without empty ones at the end."""
        return next((c for c in range(len(self.cells), 0, -1) if self.cells[c - 1]), 0)


class Layout(NamedTuple):
    header: tuple[str, ...] | None
    width: int
    data: list[Row]
    """The rows of the head that are data."""


def take_head(rows: Iterator[Row]) -> list[Row]:
    """Take enough rows to see the layout."""
    head, cells = [], 0
    for row in rows:
        head.append(row)
        cells += len(row.cells)
        if len(head) >= (_HEAD_ROWS if cells < _BLOCK_CELLS else 8):
            break
    return head


def find_layout(path: Path, head: list[Row], expected: Collection[str], *, spaced: bool) -> Layout:
    """Split the head into header and data.

    `expected` holds the keys of names that the header may have. With `spaced`, the words of a
    title count as cells, so a line of the wrong width proves nothing.
    """
    head = _without_rule(list(map(_regrouped, head)) if spaced else head)
    numbered = [row for row in head if any(map(is_number, row.cells))]
    if not numbered:
        raise InputError(f"{path} holds no rows of numbers" if head else f"{path} is empty")
    widths = Counter(row.width for row in numbered)
    width = max(widths, key=lambda w: (widths[w], w))
    typical = [row for row in numbered if row.width == width]
    numeric = [c for c in range(width) if any(is_number(row.cells[c]) for row in typical[-5:])]
    head = _with_corner(head, typical, width, spaced)

    start = _first_data(head, numeric, width, spaced)
    above, first, below = head[:start], head[start], head[start + 1 :]
    header = _header(path, above, first, width, expected, spaced)
    if header is None:
        if below and _is_numeric_header(first, below, numeric):
            return Layout(tuple(first.cells[:width]), width, below)
        _check_first_row(path, first, below)
        return Layout(None, width, head[start:])
    # Below the header, only a row of units is passed over.
    between = [row for row in above if row.line > header.line and not _is_names(row, numeric)]
    width = max(width, header.width)
    return Layout(tuple(_padded(header.cells, width)), width, between + head[start:])


def gather(path: Path, layout: Layout, rows: Iterable[Row], form: Form) -> Table:
    """Collect the data rows, a block at a time, since Python's strings are large."""
    width, lines = layout.width, array("q")
    blocks, block = [], []
    for row in rows:
        cells = row.cells
        if len(cells) != width:
            if row.width > width or (len(cells) < width and form != "typed"):
                raise _ragged(path, row, width, form)
            cells = _padded(cells, width)
        lines.append(row.line)
        block += cells
        if len(block) >= _BLOCK_CELLS:
            blocks.append(np.array(block, TEXT))
            block = []
    grid = np.concatenate([*blocks, np.array(block, TEXT)]).reshape(-1, width)
    places: Sequence[int] = range(1, width + 1)
    header = layout.header
    if header is not None and not all(header):
        kept = [c for c in range(width) if header[c] or any(grid[:, c])]
        header, grid, places = tuple(header[c] for c in kept), grid[:, kept], [c + 1 for c in kept]
    return Table(path, header, grid, lines, places, form)


def _regrouped(row: Row) -> Row:
    """Keep names with spaces whole, where wider gaps stand between the columns."""
    cells = re.split(r"\s{2,}", row.text.strip())
    fits = 1 < len(cells) < row.width and '"' not in row.text
    return row._replace(cells=cells) if fits and all(map(is_name, cells)) else row


def _without_rule(head: list[Row]) -> list[Row]:
    """Drop a row of dashes between the header and the numbers: a rule, or units that are none."""
    for n, row in enumerate(head):
        if any(map(is_number, row.cells)):
            break
        if n and row.width > 1 and not "".join(row.cells).strip("-—="):
            return head[:n] + head[n + 1 :]
    return head


def _with_corner(head: list[Row], typical: list[Row], width: int, spaced: bool) -> list[Row]:
    """Give a header that is one cell short the empty cell above its row labels."""
    n = next((n for n, row in enumerate(head) if row.line == typical[0].line), 0) - 1
    if n < 0 or head[n].width != width - 1:
        return head
    above, labels = head[n], [row.cells[0] for row in typical]
    labelled = all(map(is_name, labels)) or counts_from(labels) in (0, 1)
    indented = spaced and above.text.startswith(" ")  # As pandas prints a frame.
    named = all(map(is_name, above.cells)) and (width > 2 or '" ' in typical[0].text)
    if labelled and (indented or (named and (not spaced or above.text.startswith('"')))):
        return [*head[:n], Row(above.line, ["", *above.cells]), *head[n + 1 :]]
    return head


def _first_data(head: list[Row], numeric: list[int], width: int, spaced: bool) -> int:
    """Return where the data begin. A spoilt first row is data too, and so gets reported."""

    def is_title(n: int) -> bool:
        row, following = head[n], head[n + 1 : n + 2]
        values = _values(row, numeric)
        numbers, names = sum(map(is_number, values)), sum(map(is_name, values))
        if not numbers or names > numbers:
            return True
        headed = any(r.width == width and _is_names(r, numeric) for r in following)
        if not is_name(row.cells[0]):
            return False
        if row.width == width:
            return spaced and headed and names > 0
        return headed or (spaced and names > 0)

    start = next((n for n in range(len(head)) if not is_title(n)), len(head) - 1)
    while start and (values := _values(head[start - 1], numeric)):
        if any(is_name(cell) and not (width == 1 and _REMARK.search(cell)) for cell in values):
            break
        start -= 1
    return start


def _values(row: Row, numeric: list[int]) -> list[str]:
    return [row.cells[c] for c in numeric if c < len(row.cells) and row.cells[c]]


def _is_names(row: Row, numeric: list[int]) -> bool:
    values = _values(row, numeric)
    return any(map(is_name, values)) and not any(map(is_number, values))


def _is_numeric_header(first: Row, below: list[Row], numeric: list[int]) -> bool:
    """Tell pandas' 0,1,2 by the empty cell above an index, or by a named column beside it."""
    cells = first.cells[: first.width]
    numbers = [cell for cell in cells if is_number(cell)]
    start = counts_from(numbers)
    if start is None or not all(is_name(cell) or is_number(cell) for cell in cells[1:]):
        return False
    if cells[0]:
        convincing = len(numbers) > 2 or _has_float_column(below)
        return start == 0 and convincing and any(map(is_name, _values(first, numeric)))
    labels = [row.cells[0] for row in below]
    if all(map(is_name, labels)):
        return start in (0, 1) or start in _YEARS
    indexed = counts_from(labels) == 0 or (len(numbers) > 2 and all(map(str.isdecimal, labels)))
    return indexed and (start == 0 or start in _YEARS)


def _header(
    path: Path, above: list[Row], first: Row, width: int, expected: Collection[str], spaced: bool
) -> Row | None:
    """Pick the header among the lines above the data; the others are titles, groups or units."""

    def merit(row: Row) -> tuple[int, bool, int]:
        names = {key(cell) for cell in row.cells if is_name(cell) and cell[0] not in "(["}
        return sum(name in expected for name in names), row.width == width, len(names)

    if not above:
        return None
    best = max(reversed(above), key=merit)
    if best.width == width or (best.width > width and len(first.cells) >= best.width):
        return best
    if best.width == 1 or (spaced and not merit(best)[0]):
        return None
    raise InputError(
        f"{path}, line {best.line}, column {min(best.width, width) + 1}: the header has "
        f"{best.width} names, but the rows have {width} values; give each column one name, "
        "or start the line with '# ' if it is a title"
    )


def _check_first_row(path: Path, first: Row, below: list[Row]) -> None:
    """Speak up if the first row is 0,1,2 or a run of years, which may be column names."""
    cells = first.cells[is_name(first.cells[0]) : first.width]
    start = counts_from(cells)
    if not below or not (start == 0 or (start in _YEARS and len(cells) > 1)):
        return
    where = f"{path}, line {first.line}, column 1: {shown(','.join(cells[:20]))}"
    way_out = f"delete the line if it is a header, or write {start}.0 for {start} if it is data"
    if _has_float_column(below):
        raise InputError(f"{where} may be column names or data; {way_out}")
    if len(cells) > 1:
        message = f"{where} is read as data, but may be column names; {way_out}"
        warnings.warn(message, LinsepWarning, stacklevel=2)


def _has_float_column(rows: list[Row]) -> bool:
    """Tell whether some column has a decimal mark or an exponent in every row."""
    return any(
        all(is_number(cell) and not set(cell).isdisjoint(".,eE") for cell in column)
        for column in zip(*(row.cells for row in rows), strict=False)
    )


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _ragged(path: Path, row: Row, width: int, form: Form) -> InputError:
    way_out = "correct the row, or delete it if it is not data"
    if {width, row.width} == {1, 2} and form == "text":
        way_out += "; for one column with decimal commas, add a first line sep=;"
    return InputError(
        f"{path}, line {row.line}, column {min(row.width, width) + 1}: the row has {row.width} "
        f"value{'s' * (row.width > 1)} where others have {width}; {way_out}"
    )
