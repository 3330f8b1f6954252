"""Finding the title, the header, a saved index and the data in rows of text.

The first rows of a file decide its layout. A row with a number in a column of numbers is data,
so that no numeric first row is lost; the few numeric headers are those that prove themselves.
"""

import re
import warnings
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from linsep._files.cells import counts_from, is_name, is_number, key, listed
from linsep._files.conventions import stated
from linsep._files.marks import Form
from linsep._files.numeric_headers import check_first_row, is_numeric_header, named_row
from linsep._files.rows import Expected, Row, recurs, usual_width
from linsep._files.table import TEXT, Table
from linsep.coding._errors import InputError, LinsepWarning

_HEAD_ROWS = 200
_BLOCK_CELLS = 20_000
_GAP = re.compile(r"\s{2,}")
_REMARK = re.compile(r"(^|\s)-?\d+[.,]\d+($|\s)")  # "about 1.5" is no column name.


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


def find_layout(path: Path, head: list[Row], expected: Expected, *, spaced: bool) -> Layout:
    """Split the head into header and data.

    With `spaced`, the words of a title count as cells, so a line of the wrong width proves nothing.
    """
    head = _without_rule(list(map(_regrouped, head)) if spaced else head)
    if expected.are_columns and (n := named_row(head, expected.keys)) is not None:
        names, *below = head = head[n:]
        fits = not spaced or names.width == usual_width(below)
        if fits and (names.has_number or not any(row.has_number for row in below)):
            return Layout(tuple(names.cells[: names.width]), names.width, below)
    numbered = [row for row in head if row.has_number]
    if not numbered:
        raise _no_numbers(path, head, expected)
    width = usual_width(numbered)
    typical = [row for row in numbered if row.width == width]
    numeric = [c for c in range(width) if any(is_number(row.cells[c]) for row in typical[-5:])]
    head = _with_corner(head, typical, width, spaced)

    start = _first_data(head, numeric, width, spaced)
    top = next((n for n, row in enumerate(head) if row.width >= width), start)
    start = next((n for n in range(top + 1, start) if recurs(head[n], head[start:])), start)
    above, first, below = head[:start], head[start], head[start + 1 :]
    header = _header(path, above, first, width, expected.keys, spaced)
    if header is None:
        wanted = expected.keys if expected.are_columns else ()
        if below and is_numeric_header(first, below, numeric, wanted):
            return Layout(tuple(first.cells[:width]), width, below)
        check_first_row(path, first, below, weights=bool(expected.keys))
        return Layout(None, width, head[start:])
    # Below the header, only a row of units is passed over.
    between = [row for row in above if row.line > header.line and not row.is_names(numeric)]
    doubtful = _doubtful(above, numeric, width)
    if doubtful and not expected.are_columns:
        message = (
            f"{path}, line {doubtful.line} is read as names or units; correct it if it is data, "
            "or else keep one line above the data"
        )
        warnings.warn(message, LinsepWarning, stacklevel=2)
    elif doubtful and doubtful.line > header.line:
        between = [row for row in above if row.line > header.line]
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
    return Table(path, header, grid, lines, places, form, decimal=stated().decimal)


def _regrouped(row: Row) -> Row:
    """Keep names with spaces whole, where wider gaps stand between the columns."""
    cells = _GAP.split(row.text.strip())
    fits = 1 < len(cells) < row.width and '"' not in row.text
    return row._replace(cells=cells) if fits and all(map(is_name, cells)) else row


def _without_rule(head: list[Row]) -> list[Row]:
    """Drop a row of dashes between the header and the numbers: a rule, or units that are none."""
    for n, row in enumerate(head):
        if row.has_number:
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
        row = head[n]
        values = row.values(numeric)
        numbers, names = sum(map(is_number, values)), sum(map(is_name, values))
        if not numbers or names > numbers:
            return True
        following = next((other for other in head[n + 1 :] if other.width == width), None)
        headed = following is not None and following.is_names(numeric)
        if not is_name(row.cells[0]):
            return False
        if row.width == width:
            return spaced and headed and names > 0
        return headed or (spaced and names > 0)

    start = next((n for n in range(len(head)) if not is_title(n)), len(head) - 1)
    while start and (values := head[start - 1].values(numeric)):
        if any(is_name(cell) and not (width == 1 and _REMARK.search(cell)) for cell in values):
            break
        start -= 1
    return start


def _doubtful(above: list[Row], numeric: list[int], width: int) -> Row | None:
    """Return the last line above the data if it may be a row of it, with a word for its number."""
    full = [row for row in above if row.width == width]
    if len(full) < 2 or len(numeric) == width or len(set(full[-1].values(numeric))) > 1:
        return None
    is_plain = all(is_name(cell) and cell[0] not in "([" for cell in full[-1].cells[:width])
    return full[-1] if is_plain else None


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
    if spaced and 1 < len(gapped := _GAP.split(first.text.strip())) < first.width:
        under = len(gapped) - best.width in (0, best.text.startswith(" "))
        if under and any(" " in cell and is_name(cell.split()[0]) for cell in gapped):
            raise InputError(
                f"{path}, line {first.line}, column 1: a space may part two columns or two words; "
                "put text with spaces in quotes, or separate the columns with commas"
            )
    if best.width == 1 or (spaced and not merit(best)[0]):
        return None
    raise InputError(
        f"{path}, line {best.line}, column {min(best.width, width) + 1}: the header has "
        f"{best.width} names, but the rows have {width} values; give each column one name, "
        "or start the line with '# ' if it is a title"
    )


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _no_numbers(path: Path, head: list[Row], expected: Expected) -> InputError:
    if not head:
        return InputError(f"{path} is empty")
    lacks = ", and no header with the columns that are needed" * expected.are_columns
    last = head[-1]
    return InputError(
        f"{path} holds no rows of numbers{lacks * (len(head) > 1)}; line {last.line} has "
        + listed(last.cells[: last.width])
    )


def _ragged(path: Path, row: Row, width: int, form: Form) -> InputError:
    way_out = "correct the row, or delete it if it is not data"
    if {width, row.width} == {1, 2} and form == "commas":
        way_out += "; for one column with decimal commas, add a first line sep=;"
    return InputError(
        f"{path}, line {row.line}, column {min(row.width, width) + 1}: the row has {row.width} "
        f"value{'s' * (row.width > 1)} where others have {width}; {way_out}"
    )
