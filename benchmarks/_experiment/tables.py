"""CSV files that grow a line at a time, and that open safely in a spreadsheet.

A row is a NamedTuple and takes exactly one line, so a killed writer can tear only the last.
"""

import csv
import operator
from collections.abc import Callable, Container, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_type_hints

from linsep.coding._errors import InputError

Row = TypeVar("Row", bound=NamedTuple)
Key = tuple[int, str, int]
"""The cell, scheme label and round, with which every row begins."""

# A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
_GUARDED = ("=", "+", "-", "@", "'")
_ROWS_AT_ONCE = 256


def lines(rows: Iterable[Iterable[object]]) -> bytes:
    """Return `rows` as CSV. White space within a text becomes single spaces."""
    return b"".join(pieces(rows))


def pieces(rows: Iterable[Iterable[object]]) -> Iterator[bytes]:
    """Yield `lines` a piece at a time."""
    rest = iter(rows)
    while columns := [*map(_cells, zip(*islice(rest, _ROWS_AT_ONCE), strict=True))]:
        text = "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"
        yield text.encode(errors="replace")


def read(
    path: Path, kind: type[Row], columns: int, wanted: Container[Key] | None = None
) -> Iterator[Row]:
    """Yield the `wanted` rows of a file, without a last line that was only partly written.

    The file has the first `columns` fields of `kind`, and the others get their defaults.
    """
    names = kind._fields[:columns]
    parsers = [_PARSERS[hint] for hint in get_type_hints(kind).values()][:columns]
    make: Callable[..., Row] = kind
    number, unwanted = 0, b"\n\n"

    def whole_lines(file: Iterable[bytes]) -> Iterator[str]:
        nonlocal number
        for line in file:
            number += 1
            if not line.startswith(unwanted) and line.endswith(b"\n"):
                yield line.decode()

    with path.open("rb") as file:
        reader = csv.reader(whole_lines(file))
        try:
            if tuple(next(reader, names)) != names:
                raise ValueError(f"the header must be {','.join(names)}")
            for cells in reader:
                if len(cells) != columns:
                    raise ValueError(f"expected {columns} cells, got {len(cells)}")
                if wanted is None or (key := _key(cells)) in wanted:
                    yield make(*map(operator.call, parsers, cells))
                else:  # The other rows of its round follow, and need no parsing.
                    unwanted = ",".join([*map(_cell, key), ""]).encode()
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path} is damaged at line {number}: {error}") from None


def _key(cells: list[str]) -> Key:
    return int(cells[0]), _text(cells[1]), int(cells[2])


def _text(cell: str) -> str:
    return cell.removeprefix("'")


def _cells(column: tuple[object, ...]) -> Iterator[str]:
    """Most columns have few distinct values, and each is formatted once."""
    return map({value: _cell(value) for value in set(column)}.__getitem__, column)


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = " ".join(value.split())
    text = f"'{text}" if text.startswith(_GUARDED) else text
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


_PARSERS: dict[object, Callable[[str], Any]] = {
    int: int,
    float: float,
    float | None: lambda cell: float(cell) if cell else None,
    int | None: lambda cell: int(cell) if cell else None,
    str: _text,
}
