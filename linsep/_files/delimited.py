"""Tables in text: CSV, TSV and aligned columns."""

import csv
import re
import unicodedata
import warnings
from array import array
from collections.abc import Collection, Iterator
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np

from linsep._files import source
from linsep._files.cells import COMMENT, is_name, is_number, key
from linsep._files.conventions import stated
from linsep._files.layout import Layout, find_layout, gather, take_head
from linsep._files.marks import Form
from linsep._files.rows import Expected, Row
from linsep._files.table import Table, exact_limit
from linsep._files.text import decoded, encoding_of
from linsep.coding._errors import InputError, LinsepWarning

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2000
_FORMS: dict[str, Form] = {",": "commas", ";": "semicolons"}
_AS_ARRAY = "split it, or save it as .npy"
_HINT = re.compile(r'"?sep ?= ?([^\w"])"?[,;\t ]*\n?', re.IGNORECASE)
_WRAPPING = "```", "\x1a"  # A Markdown fence, and the end of a file on DOS.
_GAP = re.compile(r"\S\s\s+[-+−]?\d+$")
_THOUSANDS = re.compile(r"[-+−]?\d{1,3}( \d{3})+([.,]\d+)?")
_SPLIT_NUMBER = re.compile(r"[-+−]?\d+(\.\d{3})*(,\d+([eE][-+]?\d+)?)?")
_HARDLY_TWO_NUMBERS = re.compile(r"[-−]0,.*|.*,0\d.*|[-+−]?\d{1,3},\d{7,}.*")


def read_delimited(path: Path, file: BinaryIO, expected: Expected, exact: bool) -> Table:
    size = source.size_of(file)
    source.check_size(path, size, source.MAX_TEXT_BYTES, "text", _AS_ARRAY)
    with decoded(path, file, encoding_of(path, file, expected.keys).name) as text:
        hint = _HINT.fullmatch(text.readline(100))
        sample = [line[:_SAMPLE_CHARACTERS] for _, line in islice(_lines(text), _SAMPLE_LINES)]
        separator = hint[1] if hint else _separator(sample, expected.keys)
        head = take_head(_rows(path, text, separator))
        if separator == "," and not hint:
            _check_commas(path, head, sample, may_be_decimals=not exact and not expected.keys)
        layout = find_layout(path, head, expected, spaced=separator == " ")
        if layout.header is None:
            layout = layout._replace(header=_commented_header(text, layout, separator))

        following = next(_lines(text, head[-1].line + 1), None)
        if following and (table := _read_clean(path, text, layout, separator, exact)):
            return table
        rest = _rows(path, text, separator, head[-1].line)
        next(rest)
        return gather(path, layout, chain(layout.data, rest), _FORMS.get(separator, "text"))


def _lines(text: TextIO, start: int = 1) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines from `start` on, without blank ones and comments."""
    text.seek(0)
    for number, line in enumerate(islice(text, start - 1, None), start):
        if not _is_passed_over(number, line):
            yield number, line


def _is_passed_over(number: int, line: str) -> bool:
    if line.isspace() or line.startswith(_WRAPPING) or ("#" in line and COMMENT.match(line)):
        return True
    return number == 1 and bool(_HINT.fullmatch(line))


def _rows(path: Path, text: TextIO, separator: str, start: int = 1) -> Iterator[Row]:
    taken: list[tuple[int, str]] = []

    def feed() -> Iterator[str]:
        text.seek(0)
        for number, line in enumerate(islice(text, start - 1, None), start):
            if not taken and _is_passed_over(number, line):  # Inside quotes, any line is text.
                continue
            source.check_size(path, len(line), source.MAX_LINE_BYTES, "one line", _AS_ARRAY)
            taken.append((number, line))
            bare = line.replace("\t", " ").strip() if separator == " " else line.rstrip(" \n")
            yield unicodedata.normalize("NFC", bare) + "\n"

    try:
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=True):
            number, line = taken[0]
            taken.clear()
            if any(cells := list(map(str.strip, cells))):
                yield Row(number, cells, line)
            elif line.strip() == '""':  # How pandas writes a hole in a single column.
                yield Row(number, ['""'])
    except csv.Error as error:
        raise InputError(
            f"{path}, line {taken[0][0]}: a cell does not end where it should ({error}); "
            "check the quotes and the separators"
        ) from None


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ") if separator == " " else line
    cells = next(csv.reader([line.strip(" \n")], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _separator(sample: list[str], keys: Collection[str]) -> str:
    """Return the separator that makes numbers of the most text. csv.Sniffer cannot see that."""

    def merit(separator: str) -> int:
        rows = [_split(line, separator) for line in sample]
        found = [(row, numbers) for row in rows if (numbers := list(filter(is_number, row)))]
        divided = sum(len(row) > 1 for row, _ in found)
        if 2 * divided <= len(found) and all(len(numbers) < 2 for _, numbers in found):
            return 0
        return sum(len(number) + 1 for _, numbers in found for number in numbers)

    def names(separator: str) -> int:
        rows = (row for line in sample if len(row := _split(line, separator)) > 1)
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
        rows = [row for line in sample if len(row := _split(line, other)) > 1]
        aligned = sum(_has_aligned(row, other) for row in rows)
        named = any(key(cell) in keys for row in rows[:5] for cell in row)
        is_usual = 2 * len(rows) >= len(sample) and 2 * aligned < len(rows)
        if is_usual and (merits[other] or named or other == "\t"):
            return other
    return best if merits.get(best) else ","


def _has_aligned(cells: list[str], separator: str) -> bool:
    """Tell whether spaces part numbers in a cell. "Site 1,5" has none, but "1,5 2,5" has."""
    for cell in cells:
        if len(words := cell.split()) < 2 or (separator != "," and _THOUSANDS.fullmatch(cell)):
            continue
        if all(map(is_number, words)) or (separator == "," and _GAP.search(cell)):
            return True
    return False


def _check_commas(path: Path, head: list[Row], sample: list[str], *, may_be_decimals: bool) -> None:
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


def _commented_header(text: TextIO, layout: Layout, separator: str) -> tuple[str, ...] | None:
    """Return the names in a comment right above the data, where np.savetxt puts them."""
    text.seek(0)
    before = layout.data[0].line - 2
    line = next(islice(text, before, None)) if before >= 0 else ""
    if not COMMENT.match(line) or len(line) > csv.field_size_limit():
        return None
    names = _split(line.lstrip(" #"), separator)
    return tuple(names) if len(names) == layout.width and all(map(is_name, names)) else None


def _read_clean(
    path: Path, text: TextIO, layout: Layout, separator: str, exact: bool
) -> Table | None:
    """Read plain finite numbers with NumPy's parser. None leaves the file to the general path."""
    if separator == ";" or stated().decimal == ",":  # 1.234 may be a thousand and more.
        return None
    numbers = array("q")

    def feed() -> Iterator[str]:
        for number, line in _lines(text, layout.data[0].line):
            numbers.append(number)
            yield line

    delimiter = None if separator == " " else separator
    try:
        values = np.loadtxt(feed(), delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape[1] != layout.width or not np.isfinite(values).all():
        return None
    if exact:
        if abs(values).max() >= exact_limit(values) or (values % 1).any():
            return None
        values = values.astype(np.int64)
    return Table(path, layout.header, values, numbers, range(1, layout.width + 1))
