"""The cells of a training table, as category names and as holes."""

import re
import shlex
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep._files import Table
from linsep._files.cells import is_fraction, is_missing, is_number, key, parse, shown
from linsep.coding._errors import InputError, LinsepWarning

# Among numbers these mark a missing value. Among text they are common names of categories.
_ALSO_NAMES = frozenset({"none", "-", "--", "—", "."})
# Not 007, 1/2 or 1e3: as names of categories, those must come back as they were written.
_DECIMAL = re.compile(r"-?(0|[1-9]\d*)([.,]\d+)?")


class Categories(NamedTuple):
    names: list[str]
    """Numbers first, by value, and then text."""
    codes: NDArray[np.intp]
    """Each row's index into `names`."""


def categories(table: Table, column: int) -> Categories:
    """Read a column as categories. 1 and 1.0 are one category, whatever the file's format."""
    cells, inverse = np.unique(table.cells[:, column], return_inverse=True)
    texts = (
        "" if cell != cell else unicodedata.normalize("NFC", str(cell)) for cell in cells.tolist()
    )
    values = [_value(text) if _DECIMAL.fullmatch(text) else text for text in texts]
    ordered = sorted(set(values), key=lambda value: (isinstance(value, str), value))
    codes = {value: code for code, value in enumerate(ordered)}
    names = [v if isinstance(v, str) else repr(v).removesuffix(".0") for v in ordered]
    return Categories(names, np.array([codes[value] for value in values])[inverse])


def match(names: Sequence[str], known: Sequence[str]) -> NDArray[np.intp]:
    """Return each name's index into `known`, or -1.

    A file of numbers alone turns 007 into 7, and Excel turns True into TRUE.
    """
    by_name = {name: index for index, name in enumerate(known)}
    by_value = {_value(name): index for index, name in enumerate(known)}
    twins = Counter(map(key, known))
    by_key = {key(name): index for index, name in enumerate(known) if twins[key(name)] == 1}
    return np.array(
        [by_name.get(name, by_value.get(_value(name), by_key.get(key(name), -1))) for name in names]
    )


def is_plain_number(text: str) -> bool:
    """Tell whether a cell is a number, and not 90/60, which may be a date or a blood pressure."""
    return is_number(text) and not is_fraction(text)


def holes(table: Table, column: int, *, only_empty: bool = False) -> NDArray[np.bool_]:
    """Return which rows lack a value in this column."""
    cells = table.cells[:, column]
    if np.issubdtype(cells.dtype.type, np.number):
        return np.asarray(np.isnan(cells))
    texts = list(map(str, cells.tolist()))
    distinct = set(texts)
    words = (text for text in distinct if not text[-1:].isdigit())
    marks = {""} if only_empty else {w for w in words if w.lower() == "nan" or is_missing(w)}
    doubtful = {mark for mark in marks if mark.lower() in _ALSO_NAMES}
    if doubtful and not all(map(is_plain_number, distinct - marks)):
        marks -= doubtful
    return np.fromiter(map(marks.__contains__, texts), bool, len(texts))


def hole_error(table: Table, column: int, missing: NDArray[np.bool_], way_out: str) -> InputError:
    row, more = int(missing.argmax()), int(missing.sum()) - 1
    cell = str(table.cells[row, column])
    problem = f"{cell!r} marks a missing value" if cell else "the cell is empty"
    others = f" (and {more:,} more in this column)" if more else ""
    return table.error(row, column, f"{problem}{others}; {way_out}")


def without_rows(table: Table, missing: dict[int, NDArray[np.bool_]]) -> Table:
    """Return the table without the rows that have a hole. `missing` has each column's holes."""
    kept = np.flatnonzero(~np.any(list(missing.values()), axis=0))
    if 2 * len(kept) < len(table):
        worst = max(missing, key=lambda column: int(missing[column].sum()))
        message = (
            f"only {len(kept):,} of {len(table):,} rows are complete; column "
            f"{shown(table.names[worst])} lacks {missing[worst].sum():,} values, so consider "
            + flag("drop", table.names[worst])
        )
        if not len(kept):
            raise InputError(message)
        warn(message)
    return table.take(kept)


def warn_of_near_twins(column: str, names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(key(name).rstrip("."), name)) != name:
            both = f"{shown(twin)} and {shown(name)}"
            warn(f"column {shown(column)} has both {both}; they count as different")
            return


def flag(option: str, name: str) -> str:
    """Return an option that names a column, as it can be pasted into a shell."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return f"--{option} {shlex.quote(printable)}"


def warn(message: str) -> None:
    warnings.warn(message, LinsepWarning, stacklevel=2)


def _value(text: str) -> str | float:
    """Return a cell as a number if a float holds it safely, or else as it is."""
    if is_fraction(text):
        return text
    with suppress(ValueError):
        number = float(parse(text, "." if "." in text else None, exact=False))
        if abs(number) < 2**53:
            return number + 0.0  # without the sign of a negative zero
    return text
