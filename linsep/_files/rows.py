"""Rows of text, before it is known which of them are data."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from linsep._files.cells import is_name, is_number, is_unit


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

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

    def values(self, columns: Sequence[int]) -> list[str]:
        """Return the cells of these columns that are not empty."""
        return [self.cells[c] for c in columns if c < len(self.cells) and self.cells[c]]

    def is_names(self, columns: Sequence[int]) -> bool:
        values = self.values(columns)
        return any(map(is_name, values)) and not any(map(is_number, values))

    def is_units(self, columns: Sequence[int]) -> bool:
        return bool(values := self.values(columns)) and all(map(is_unit, values))


class Expected(NamedTuple):
    """What a reader knows about the header before it looks."""

    keys: Collection[str] = ()
    """The keys of names that the file may have."""
    are_columns: bool = False
    """They cannot be row labels, so the row that has them is the header."""


def recurs(row: Row, data: list[Row]) -> bool:
    """Tell whether a word of the row is in its column again, as a category is and a unit is not."""
    words = [(c, cell) for c, cell in enumerate(row.cells) if is_name(cell)]
    others = (other.cells for other in data if other.has_number)
    return any(cells[c : c + 1] == [word] for cells in others for c, word in words)


def usual_width(rows: Iterable[Row]) -> int:
    widths = Counter(row.width for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)
