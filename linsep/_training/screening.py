"""What the columns of a table hold: numbers, categories, or nothing to learn from."""

from collections.abc import Callable, Collection
from typing import Literal

import numpy as np

from linsep._files import Table
from linsep._files.cells import is_name, is_number, listed, shown
from linsep._training import cells
from linsep.coding._errors import InputError

MOST_CATEGORIES = 1000
FEW = 20
"""So many different numbers may well be labels."""

Content = Literal["numbers", "categories", "identifiers", "nothing"]


def screen(table: Table, columns: Collection[int]) -> dict[int, Content]:
    """Return the content of the columns that a model can use, and warn of the others."""
    found = {column: content(table, column) for column in columns}
    if empty := [table.names[c] for c in found if found[c] == "nothing"]:
        cells.warn(f"left out for being empty: {listed(empty)}")
    if unique := [table.names[c] for c in found if found[c] == "identifiers"]:
        cells.warn(
            f"left out as identifiers or free text: {listed(unique)}; "
            f"to keep one, use {cells.flag('categorical', unique[0])}"
        )
    return {c: kind for c, kind in found.items() if kind in ("numbers", "categories")}


def content(table: Table, column: int) -> Content:
    rows = np.flatnonzero(~cells.holes(table, column))
    if not len(rows):
        return "nothing"
    if np.issubdtype(table.cells.dtype.type, np.number):
        return "numbers"
    texts = list(map(str, table.cells[rows, column].tolist()))
    distinct = list(dict.fromkeys(texts))
    plain = cells.is_plain_number
    if _mostly(plain, texts) or (len(distinct) > FEW and _mostly(plain, distinct)):
        return "numbers"
    unique = len(distinct) > min(MOST_CATEGORIES, max(4, len(texts) / 2))
    if (unique or len(distinct) > FEW) and _mostly(_has_unit, distinct):
        text = next(filter(_has_unit, distinct))
        problem = f"{shown(text)} is not a plain number; remove its unit or sign"
        error = table.error(int(rows[texts.index(text)]), column, problem)
        raise with_way_out(error, table.names[column])
    return "identifiers" if unique else "categories"


def with_way_out(error: InputError, name: str) -> InputError:
    """Add to an error about a column's numbers that they may not be meant as numbers."""
    ways = f"{cells.flag('categorical', name)} or {cells.flag('drop', name)}"
    return InputError(f"{error}; if it holds labels, use {ways}")


def _mostly(test: Callable[[str], bool], texts: list[str]) -> bool:
    sample = texts[:: len(texts) // 500 + 1]
    return 2 * sum(map(test, sample)) >= len(sample)


def _has_unit(text: str) -> bool:
    return not (is_name(text) or is_number(text))
