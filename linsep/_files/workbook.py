"""Excel workbooks, through openpyxl."""

import unicodedata
import warnings
from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from linsep._files import source
from linsep._files.cells import COMMENT, MIDNIGHT, float_text, is_number
from linsep._files.layout import find_layout, gather, take_head
from linsep._files.passed_over import PassedOver
from linsep._files.rows import Expected, Row
from linsep._files.table import Table
from linsep.coding._errors import InputError

MAX_CELLS = 20_000_000
"""Empty cells count: a sheet can hold billions of them in a few bytes."""
_LAST_ROW = 2**20

Values = Iterator[tuple[int, tuple[object, ...]]]


def read_workbook(path: Path, file: BinaryIO, selector: str | None, expected: Expected) -> Table:
    """Read the sheet that is named, or else the only visible one with numbers."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(f"{path} needs openpyxl: pip install openpyxl") from None

    with source.parsing(path, "workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        book = load_workbook(file, read_only=True)
        computed = cache(lambda: load_workbook(file, read_only=True, data_only=True))

        def rows_of(name: str, passed: PassedOver) -> Iterator[Row]:
            return _rows(path, _values(book, name), lambda: _values(computed(), name), passed)

        names = [s.title for s in book.worksheets if selector or s.sheet_state == "visible"]
        if not selector:
            numbered = [name for name in names if _has_numbers(rows_of(name, PassedOver()))]
            names = numbered or (names if expected.are_columns else [])
        passed = PassedOver()
        rows = rows_of(source.select(path, "sheet", names, selector), passed)
        head = take_head(rows)
        margin = min(map(_indent, head), default=0)
        # A sheet does not store the empty cells at the end of a row.
        widest = max((row.width for row in head), default=0)
        head = [row._replace(cells=row.cells + [""] * (widest - len(row.cells))) for row in head]
        layout = find_layout(path, [_moved(row, margin) for row in head], expected, spaced=False)
        rest = (_moved(row, margin) for row in rows)
        table = gather(path, layout, chain(layout.data, rest), "typed")
    passed.empty = array("q", (line for line in passed.empty if line < table.lines[-1]))
    # With a margin, a comment in the first column stands beside the table.
    comments = {} if margin else passed.comments
    passed.comments = {line: cells + [""] * layout.width for line, cells in comments.items()}
    table = passed.account(table, layout, keep=expected.are_columns)
    return replace(table, places=[place + margin for place in table.places])


def _values(book: Any, name: str) -> Values:
    sheet = book[name]
    sheet.reset_dimensions()  # Some programs declare a wrong size.
    return enumerate(sheet.iter_rows(values_only=True), 1)


def _rows(
    path: Path, written: Values, computed: Callable[[], Values], passed: PassedOver
) -> Iterator[Row]:
    """Yield a sheet's rows. A formula gives its saved result, or itself if none was saved."""
    results = None
    cells = characters = widest = 0
    for line, values in written:
        if line > _LAST_ROW or (cells := cells + len(values)) > MAX_CELLS:
            raise InputError(
                f"{path} spans more than the limit of {MAX_CELLS:,} cells; delete stray cells "
                "far from the table, or save it as CSV"
            )
        if values.count(None) == len(values):
            passed.empty.append(line)
            continue
        widest = max(widest, len(values))
        cells += widest - len(values)
        texts = ["" if value is None else _text(value) for value in values]
        if any(text.startswith("=") for text in filter(None, texts)):
            results = results or computed()
            saved = next(row for number, row in results if number == line)
            texts = [t if v is None else _text(v) for t, v in zip(texts, saved, strict=True)]
        characters += sum(map(len, texts))  # One stored string can fill any number of cells.
        source.check_size(path, characters, source.MAX_WORKBOOK_BYTES, "an unpacked workbook")
        if not any(texts):
            passed.empty.append(line)
        elif texts[0] != "#" and COMMENT.match(texts[0]):
            passed.comments[line] = texts
        else:
            yield Row(line, texts)


def _text(value: object) -> str:
    if isinstance(value, int | float) and abs(value) >= 1e15:
        return f"{value:.16e}"  # Excel keeps 15 digits, so this must not pass for an exact integer.
    if isinstance(value, float):
        return float_text(value)
    if type(value).__name__.endswith("Formula"):
        return "=formula"
    return unicodedata.normalize("NFC", str(value).strip()).removesuffix(MIDNIGHT)


def _has_numbers(rows: Iterator[Row]) -> bool:
    return any(is_number(cell) or cell[:1] == "=" for row in take_head(rows) for cell in row.cells)


def _indent(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell)


def _moved(row: Row, margin: int) -> Row:
    """Drop the empty columns left of the table. A row that reaches into them is then ragged."""
    return Row(row.line, row.cells[min(margin, _indent(row)) :])
