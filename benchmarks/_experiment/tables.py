"""CSV files that grow a line at a time, and that open safely in a spreadsheet.

A row is a NamedTuple and takes exactly one line, so a killed writer can tear only the last.
"""

import csv
import io
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_type_hints

from linsep.coding._errors import InputError

Row = TypeVar("Row", bound=NamedTuple)

# A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
_GUARDED = ("=", "+", "-", "@", "'")


def lines(rows: Iterable[Iterable[object]]) -> bytes:
    """Return `rows` as CSV. White space within a text becomes single spaces."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return buffer.getvalue().encode(errors="replace")


def read(path: Path, kind: type[Row]) -> Iterator[Row]:
    """Yield the rows of a file, without a last line that was only partly written."""
    parsers = [_PARSERS[hint] for hint in get_type_hints(kind).values()]
    make: Callable[..., Row] = kind
    with path.open("rb") as file:
        reader = csv.reader(line.decode() for line in file if line.endswith(b"\n"))
        try:
            if tuple(next(reader, kind._fields)) != kind._fields:
                raise ValueError(f"the header must be {','.join(kind._fields)}")
            for cells in reader:
                if len(cells) != len(parsers):
                    raise ValueError(f"expected {len(parsers)} cells, got {len(cells)}")
                yield make(*(parse(cell) for parse, cell in zip(parsers, cells, strict=True)))
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path} is damaged at line {reader.line_num}: {error}") from None


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = " ".join(value.split())
    return f"'{text}" if text.startswith(_GUARDED) else text


_PARSERS: dict[object, Callable[[str], Any]] = {
    int: int,
    float: float,
    float | None: lambda cell: float(cell) if cell else None,
    str: lambda cell: cell.removeprefix("'"),
}
