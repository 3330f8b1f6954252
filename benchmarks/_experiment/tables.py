"""CSV files that grow a line at a time, and that open safely in a spreadsheet.

A row is a NamedTuple and takes exactly one line, so a killed writer can tear only the last.
"""

import csv
import io
import operator
from collections.abc import Callable, Container, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_type_hints

from linsep.coding._errors import InputError

Row = TypeVar("Row", bound=NamedTuple)
Key = tuple[int, str, int]
"""The cell, scheme label and round, with which every row begins."""

# A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
_GUARDED = ("=", "+", "-", "@", "'")


def lines(rows: Iterable[Iterable[object]]) -> bytes:
    """Return `rows` as CSV. White space within a text becomes single spaces."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [_cell(value) if type(value) is str else value for value in row] for row in rows
    )
    return buffer.getvalue().encode(errors="replace")


def read(
    path: Path, kind: type[Row], columns: int, wanted: Container[Key] | None = None
) -> Iterator[Row]:
    """Yield the `wanted` rows of a file, without a last line that was only partly written.

    The file has the first `columns` fields of `kind`, and the others get their defaults.
    """
    names = kind._fields[:columns]
    parsers = [_PARSERS[hint] for hint in get_type_hints(kind).values()][:columns]
    make: Callable[..., Row] = kind
    with path.open("rb") as file:
        reader = csv.reader(line.decode() for line in file if line.endswith(b"\n"))
        try:
            if tuple(next(reader, names)) != names:
                raise ValueError(f"the header must be {','.join(names)}")
            for cells in reader:
                if len(cells) != columns:
                    raise ValueError(f"expected {columns} cells, got {len(cells)}")
                if wanted is None or (int(cells[0]), _text(cells[1]), int(cells[2])) in wanted:
                    yield make(*map(operator.call, parsers, cells))
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path} is damaged at line {reader.line_num}: {error}") from None


def _text(cell: str) -> str:
    return cell.removeprefix("'")


@lru_cache(maxsize=256)
def _cell(value: str) -> str:
    text = " ".join(value.split())
    return f"'{text}" if text.startswith(_GUARDED) else text


_PARSERS: dict[object, Callable[[str], Any]] = {
    int: int,
    float: float,
    float | None: lambda cell: float(cell) if cell else None,
    int | None: lambda cell: int(cell) if cell else None,
    str: _text,
}
