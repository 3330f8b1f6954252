"""Comments and empty rows among the data. Any of them may be a row, so none goes unnoticed."""

import warnings
from array import array
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from linsep._files.cells import is_missing, is_number, shown
from linsep._files.layout import Layout
from linsep._files.table import TEXT, Table
from linsep.coding._errors import InputError, LinsepWarning


@dataclass
class PassedOver:
    """The lines that a reader left out. It may note one more than once."""

    comments: dict[int, list[str]] = field(default_factory=dict)
    """Each comment's cells, by its line."""
    empty: "array[int]" = field(default_factory=lambda: array("q"))
    """Rows whose cells are all empty."""
    blank: "array[int]" = field(default_factory=lambda: array("q"))
    """Lines with nothing on them, which is how a table of one column shows an empty cell."""

    def account(self, table: Table, layout: Layout, *, keep: bool) -> Table:
        """Note the empty rows, and warn of comments that have the shape of a row.

        With `keep`, such a comment becomes a row if its # stands in a column of text.
        """
        table = self._with_comments(table, layout, keep)
        top = layout.header_line or table.lines[0]
        empty = {line for line in self.empty if line > top}
        if layout.width == 1 and any(b == a + 1 for a, b in pairwise([top, *table.lines])):
            empty.update(line for line in self.blank if top < line < table.lines[-1])
        return replace(table, empty_lines=sorted(empty))

    def check_not_all(self, path: Path, top: int) -> None:
        """Name the cause if nothing but comments stands below the line `top`."""
        if count := sum(line > top for line in self.comments):
            raise InputError(
                f"{path} holds no rows of numbers, only comments ({count:,}); if a cell that "
                "starts with '# ' is data, put it in quotes"
            )

    def _with_comments(self, table: Table, layout: Layout, keep: bool) -> Table:
        if not self.comments:
            return table
        numeric = [
            place - 1
            for place, cells in zip(table.places, table.cells[:5].T.tolist(), strict=True)
            if any(is_number(str(cell)) for cell in cells)
        ]
        labelled = table.places[0] == 1 and 0 not in numeric
        top = layout.header_line or (0 if labelled else table.lines[0])
        rows = {
            line: cells
            for line, cells in sorted(self.comments.items())
            if line > top and _is_row(cells, layout.width, numeric)
        }
        if not rows:
            return table
        line, cells = next(iter(rows.items()))
        more = f" (like {len(rows) - 1:,} more)" * (len(rows) > 1)
        if keep := keep and labelled and not any(any(row[layout.width :]) for row in rows.values()):
            fate = f"is read as a row{more}; delete it if it is a comment, or else quote the cell"
        else:
            fate = f"is passed over as a comment{more}; delete the line, or its # if it is data"
        where = f"{table.path}, {table.line_word} {line}"
        warnings.warn(f"{where} starts with {shown(cells[0])} and {fate}", LinsepWarning, 2)
        if not keep:
            return table
        added = np.array(
            [[row[place - 1] for place in table.places] for row in rows.values()], TEXT
        )
        lines = np.concatenate([table.lines, [*rows]])
        order = lines.argsort()
        grid = np.concatenate([table.cells, added])
        return replace(table, cells=grid[order], lines=lines[order].tolist())


def _is_row(cells: list[str], width: int, numeric: list[int]) -> bool:
    """Tell whether a comment has the table's width, and numbers where the table has them."""
    first = cells[0].lstrip("# ")
    cells = cells[1:] if not first and len(cells) > width else [first, *cells[1:]]
    values = [cells[column] for column in numeric if column < len(cells)]
    if len(cells) < width or any(cells[width:]):
        return False
    return all(is_number(cell) or is_missing(cell) for cell in values) and any(cells[width > 1 :])
