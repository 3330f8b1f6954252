"""Which character separates the cells of a text."""

import csv
import re
import warnings
from collections.abc import Collection
from itertools import takewhile
from pathlib import Path

from linsep._files.cells import is_name, is_number, key
from linsep._files.rows import Row
from linsep.coding._errors import InputError, LinsepWarning

_GAP = re.compile(r"\S\s\s+[-+−]?\d+$")
_THOUSANDS = re.compile(r"[-+−]?\d{1,3}( \d{3})+([.,]\d+)?")
_SPLIT_NUMBER = re.compile(r"[-+−]?\d+(\.\d{3})*(,\d+([eE][-+]?\d+)?)?")
_HARDLY_TWO_NUMBERS = re.compile(r"[-−]0,.*|.*,0\d.*|[-+−]?\d{1,3},\d{7,}.*")


def split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ") if separator == " " else line
    cells = next(csv.reader([line.strip(" \n")], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def separator_of(sample: list[str], keys: Collection[str]) -> str:
    """Return the separator that makes numbers of the most text. csv.Sniffer cannot see that."""

    def merit(separator: str) -> int:
        rows = [split(line, separator) for line in sample]
        found = [(row, numbers) for row in rows if (numbers := list(filter(is_number, row)))]
        divided = sum(len(row) > 1 for row, _ in found)
        if 2 * divided <= len(found) and all(len(numbers) < 2 for _, numbers in found):
            return 0
        return sum(len(number) + 1 for _, numbers in found for number in numbers)

    def names(separator: str) -> int:
        rows = (row for line in sample if len(row := split(line, separator)) > 1)
        return max((sum(key(c) in keys and is_name(c) for c in row) for row in rows), default=0)

    merits = {s: merit(s) for s in "\t;,| " if any(s in line.strip() for line in sample)}
    # A header with the names that were asked for outweighs whatever the cells below it hold.
    found = {s: names(s) for s in merits if s != " "} if keys else {}
    if (most := max(found.values(), default=0)) and [*found.values()].count(most) == 1:
        return max(found, key=found.__getitem__)
    best = max(merits, key=merits.__getitem__, default=",")
    if best != " " and merits.get(best):
        return best
    # Words and numbers within cells make spaces look good, and a table may have no numbers.
    for other in sorted(merits.keys() - {" "}, key=lambda s: (-merits[s], "\t;,|".index(s))):
        rows = [row for line in sample if len(row := split(line, other)) > 1]
        aligned = sum(_has_aligned(row, other) for row in rows)
        named = any(key(cell) in keys for row in rows[:5] for cell in row)
        is_usual = 2 * len(rows) >= len(sample) and 2 * aligned < len(rows)
        if is_usual and (merits[other] or named or other == "\t" or not any(merits.values())):
            return other
    if keys and not any(merits.values()) and not any(key(line) in keys for line in sample):
        widths = {len(split(line, " ")) for line in sample}
        return " " if len(widths) == 1 else ","
    return best if merits.get(best) else ","


def _has_aligned(cells: list[str], separator: str) -> bool:
    """Tell whether spaces part numbers in a cell. "Site 1,5" has none, but "1,5 2,5" has."""
    for cell in cells:
        if len(words := cell.split()) < 2 or (separator != "," and _THOUSANDS.fullmatch(cell)):
            continue
        if all(map(is_number, words)) or (separator == "," and _GAP.search(cell)):
            return True
    return False


def check_commas(path: Path, head: list[Row], sample: list[str], *, may_be_decimals: bool) -> None:
    """Refuse two columns of digits where something suggests one column, with commas in it."""
    titles = list(takewhile(lambda row: is_name(row.cells[0]), head))
    rows, lines = head[len(titles) :], [line.strip() for line in sample[len(titles) :]]
    if not rows or (titles and len(titles[-1].cells) > 1):
        return
    if not all(map(_SPLIT_NUMBER.fullmatch, lines)):
        return
    way_out = "add a first line sep=; for one column, or sep=, for two"
    split = [(row, line) for row, line in zip(rows, lines, strict=False) if "," in line]
    thousands = all(len(row.cells[1]) == 3 for row, _ in split)
    for row, line in split:
        if titles or _HARDLY_TWO_NUMBERS.fullmatch(line) or (thousands and len(row.cells[0]) < 3):
            raise InputError(
                f"{path}, line {row.line}, column 1: {line!r} may be one number or two; {way_out}"
            )
    # Among many decimals, one would have begun with a zero.
    unproven = sum(len(row.cells[1]) > 1 for row, _ in split) < 50
    if may_be_decimals and unproven and len(split) == len(rows) > 2:
        message = f"{path}, line {rows[0].line}: {lines[0]!r} is read as two numbers; {way_out}"
        warnings.warn(message, LinsepWarning, stacklevel=2)
