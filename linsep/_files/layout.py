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

from linsep._files.cells import counts_from, is_name, is_number, is_year, key, listed
from linsep._files.conventions import stated
from linsep._files.marks import Form
from linsep._files.numeric_headers import check_first_row, is_numeric_header, named_row
from linsep._files.rows import Expected, Row, recurs, usual_width
from linsep._files.table import TEXT, Table
from linsep.coding._errors import InputError, LinsepWarning

_HEAD_ROWS = 200
_BLOCK_CELLS = 20_000
_ONE_LINE = "correct it if it is data, or else keep one line above the data"
_GAP = re.compile(r"\s{2,}")
_REMARK = re.compile(r"(^|\s)-?\d+[.,]\d+($|\s)")  # "about 1.5" is no column name.


class Layout(NamedTuple):
    header: tuple[str, ...] | None
    width: int
    data: list[Row]
    """The rows of the head that are data."""
    header_line: int = 0
    title: tuple[str, ...] = ()
    """With no header, the words of the line above the data."""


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
    head = _with_whole_names(head) if spaced else head
    head = _without_rule(path, head, expected)
    if expected.are_columns and (n := named_row(head, expected.keys)) is not None:
        higher, (names, *below), head = head[:n], head[n:], head[n:]
        fits = not spaced or names.width == usual_width(below)
        if fits and (names.has_number or not any(row.has_number for row in below)):
            if lost := [row for row in higher if row.width == names.width and not row.has_number]:
                _warn(path, lost[0], "is read as a title, and passed over", _ONE_LINE)
            return Layout(tuple(names.cells[: names.width]), names.width, below, names.line)
    numbered = [row for row in head if row.has_number]
    if not numbered:
        return _text_alone(path, head, expected)
    width = usual_width(numbered)
    typical = [row for row in numbered if row.width == width]
    numeric = [c for c in range(width) if any(is_number(row.cells[c]) for row in typical[-5:])]
    head = _with_corner(path, head, typical, expected.keys, spaced)

    start = _first_data(head, numeric, width, spaced)
    top = next((n for n, row in enumerate(head) if row.width >= width), start)
    start = next((n for n in range(top + 1, start) if recurs(head[n], head[start:])), start)
    above, first, below = head[:start], head[start], head[start + 1 :]
    header = _header(path, above, first, numeric, width, expected.keys, spaced)
    if header is None:
        wanted = expected.keys if expected.are_columns else ()
        if below and is_numeric_header(first, below, numeric, wanted):
            return Layout(tuple(first.cells[:width]), width, below, first.line)
        check_first_row(path, first, below, weights=bool(expected.keys) and not wanted)
        return Layout(None, width, head[start:], title=tuple(above[-1].cells) if above else ())

    between = [row for row in above if row.line > header.line]
    if not (expected.are_columns and between and _may_be_data(between[-1], numeric, width)):
        for row in between:
            if row.is_names(numeric) and not row.is_units(numeric):
                _warn(path, row, "is read as names or units, and passed over", _ONE_LINE)
        between = [row for row in between if not row.is_names(numeric)]
    if not any(key(cell) in expected.keys for cell in header.cells):
        _check_header(path, header, above, head[start:], numeric, spaced)
    width = max(width, header.width)
    return Layout(tuple(_padded(header.cells, width)), width, between + head[start:], header.line)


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
    return Table(
        path, header, grid, lines, places, form, decimal=stated().decimal, title=layout.title
    )


def _with_whole_names(head: list[Row]) -> list[Row]:
    """Keep names with spaces whole, unless there is just one word for each column."""
    data = [row for row in head if row.has_number and _regrouped(row) is row] or head
    width = 0 if _has_phrase(data[-1]) and data[-1].has_number else usual_width(data)
    return [row if row.width == width else _regrouped(row) for row in head]


def _has_phrase(row: Row) -> bool:
    """Tell whether wide gaps set off a text with spaces, such as `Lot 1`."""
    gapped = _GAP.split(row.text.strip())
    phrases = (cell for cell in gapped if " " in cell and is_name(cell.split()[0]))
    return 1 < len(gapped) < row.width and any(phrases)


def _regrouped(row: Row) -> Row:
    """Part a row of names at its wider gaps alone."""
    cells = _GAP.split(row.text.strip())
    fits = 1 < len(cells) < row.width and '"' not in row.text
    return row._replace(cells=cells) if fits and all(map(is_name, cells)) else row


def _without_rule(path: Path, head: list[Row], expected: Expected) -> list[Row]:
    """Drop a row of dashes between the header and the numbers: a rule, or units that are none."""
    for n, row in enumerate(head):
        if row.has_number:
            break
        if n and row.width > 1 and not "".join(row.cells).strip("-—="):
            if expected.are_columns and max(map(len, row.cells)) == 1:
                _warn(path, row, "is read as units, and passed over", "write NA for a hole")
            return head[:n] + head[n + 1 :]
    return head


def _text_alone(path: Path, head: list[Row], expected: Expected) -> Layout:
    """Lay out rows with no number and no name that was asked for: positions were asked for."""
    if not (head and expected.are_columns and all(map(str.isdecimal, expected.keys))):
        raise _no_numbers(path, head, expected)
    first, *below = head
    again = sum(
        any(row.cells[c : c + 1] == [cell] for row in below) for c, cell in enumerate(first.cells)
    )
    if below and 2 * again <= first.width:
        way_out = "if it is a header, ask for columns by its names"
        _warn(path, first, "is read as data, but may be column names", way_out)
    return Layout(None, max(row.width for row in head), head)


def _with_corner(
    path: Path, head: list[Row], typical: list[Row], expected: Collection[str], spaced: bool
) -> list[Row]:
    """Give a header that is one cell short, as R writes it, the empty cell above the row names."""
    n = next((n for n, row in enumerate(head) if row.line == typical[0].line), 0) - 1
    width = typical[0].width
    if n < 0 or head[n].width != width - 1:
        return head
    above, labels = head[n], [row.cells[0] for row in typical]
    counted, worded = counts_from(labels) in (0, 1), all(map(is_name, labels))
    distinct = len(set(labels)) == len(labels) and all(map(str.isdecimal, labels))
    named = all(map(is_name, above.cells)) and len(above.cells) < len(typical[0].cells)
    quoted = above.text.startswith('"') and typical[0].text.startswith('"')
    asked = any(key(cell) in expected for cell in above.cells)
    indented = spaced and above.text.startswith(" ")  # As pandas prints a frame.
    if counted or worded:
        is_header = indented or (named and (quoted or asked or (width > 2 and not spaced)))
    else:
        is_header = distinct and named and (quoted or (indented and width > 2))
    if is_header:
        return [*head[:n], Row(above.line, ["", *above.cells]), *head[n + 1 :]]
    if named and distinct and len(labels) > 1 and (spaced or width == 2):
        way_out = "start it with the name 'index' if it is a header, or else with '# '"
        _warn(path, above, "is read as a title, and the first column as data", way_out)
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


def _may_be_data(row: Row, numeric: list[int], width: int) -> bool:
    """Tell a row of data with one word for its numbers, as `Bob,unknown` is, from units."""
    if row.width != width or len(numeric) == width or len(set(row.values(numeric))) > 1:
        return False
    return all(map(is_name, row.cells[:width])) and not row.is_units(numeric)


def _check_header(
    path: Path, header: Row, above: list[Row], data: list[Row], numeric: list[int], spaced: bool
) -> None:
    """Speak up if the line that was taken for the header may be a row of data."""
    numbers = [cell for cell in header.values(numeric) if is_number(cell) and not is_year(cell)]
    higher = (row for row in above if row.line < header.line and not (spaced and row.has_number))
    if any(row.width == header.width for row in higher):
        _warn(path, header, "is read as names or units", _ONE_LINE)
    elif recurs(header, data) or (numbers and counts_from(numbers) != 0):
        _warn(path, header, "is read as column names", "correct it if it is data")


def _warn(path: Path, row: Row, fate: str, way_out: str) -> None:
    warnings.warn(f"{path}, line {row.line} {fate}; {way_out}", LinsepWarning, stacklevel=2)


def _header(
    path: Path,
    above: list[Row],
    first: Row,
    numeric: list[int],
    width: int,
    expected: Collection[str],
    spaced: bool,
) -> Row | None:
    """Pick the header among the lines above the data; the others are titles, groups or units."""

    def merit(row: Row) -> tuple[int, bool, bool, int]:
        names = {key(cell) for cell in row.cells if is_name(cell) and cell[0] not in "(["}
        asked = sum(name in expected for name in names)
        return asked, row.width == width, not row.is_units(numeric), len(names)

    if not above:
        return None
    best = max(reversed(above), key=merit)
    if best.width == width or (best.width > width and len(first.cells) >= best.width):
        return best
    surplus = len(_GAP.split(first.text.strip())) - best.width
    if spaced and _has_phrase(first) and surplus in (0, best.text.startswith(" ")):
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
