"""Tables in text: CSV, TSV and aligned columns."""

import csv
import re
import unicodedata
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np

from linsep._files import source
from linsep._files.cells import COMMENT, is_name
from linsep._files.conventions import stated
from linsep._files.layout import Layout, find_layout, gather, take_head
from linsep._files.marks import Form
from linsep._files.passed_over import PassedOver
from linsep._files.rows import Expected, Row
from linsep._files.separators import check_commas, separator_of, split
from linsep._files.table import Table, exact_limit
from linsep._files.text import decoded, encoding_of
from linsep.coding._errors import InputError

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2000
_FORMS: dict[str, Form] = {",": "commas", ";": "semicolons"}
_AS_ARRAY = "split it, or save it as .npy"
_HINT = re.compile(r'"?sep ?= ?([^\w"])"?[,;\t ]*\n?', re.IGNORECASE)
_WRAPPING = "```", "\x1a"  # A Markdown fence, and the end of a file on DOS.
_LIBSVM = re.compile(r"[-+\d.,]+(\s+qid:\d+)?(\s+\d+:[-+\d.eE]+)+(\s+#|\s+\d*:?$|$)")
_CLOCK = re.compile(r"\s\d\d?:\d\d(\s|$|\.\d)")
_NOT_PLAIN = re.compile(r"[^-+0-9.eE,|\s]")


def read_delimited(path: Path, file: BinaryIO, expected: Expected, exact: bool) -> Table:
    size = source.size_of(file)
    source.check_size(path, size, source.MAX_TEXT_BYTES, "text", _AS_ARRAY)
    encoding = encoding_of(path, file, expected.keys)
    with decoded(path, file, encoding.name) as text:
        hint = _HINT.fullmatch(text.readline(100))
        _check_format(path, _sample(text, without="%"))
        sample = _sample(text)
        lines = _Lines(path, text, hint[1] if hint else separator_of(sample, expected.keys))
        if table := _read_wide(lines, exact):
            return table
        head = take_head(lines.rows())
        if len(head) < 2 and not any(row.has_number for row in head):
            lines.passed.check_not_all(path, head[0].line if head else 0)
        if lines.separator == "," and not hint:
            check_commas(path, head, sample, may_be_decimals=not exact and not expected.keys)
        layout = find_layout(path, head, expected, spaced=lines.separator == " ")
        if layout.header is None:
            layout = _with_commented_header(layout, lines)
        table = _read_rows(lines, layout, head[-1].line, exact)
    table = replace(table, guessed_encoding=encoding.name if encoding.guessed else None)
    return lines.passed.account(table, layout, keep=expected.are_columns)


class _Lines:
    """A text that can be read from any line, and remembers which lines it passed over."""

    def __init__(self, path: Path, text: TextIO, separator: str) -> None:
        self.path, self.separator = path, separator
        self.passed = PassedOver()
        self._text = text

    def numbered(self, start: int = 1) -> Iterator[tuple[int, str]]:
        self._text.seek(0)
        return enumerate(islice(self._text, start - 1, None), start)

    def filled(self, start: int = 1) -> Iterator[tuple[int, str]]:
        """Yield the numbered lines from `start` on, without blank ones and comments."""
        return ((n, line) for n, line in self.numbered(start) if not self._passes(n, line))

    def rows(self, start: int = 1) -> Iterator[Row]:
        taken: list[tuple[int, str]] = []

        def feed() -> Iterator[str]:
            for number, line in self.numbered(start):
                if not taken and self._passes(number, line):  # Inside quotes, any line is text.
                    continue
                if self.is_wide(number, line):
                    raise InputError(
                        f"{self.path}, line {number} is past the limit of {source.MAX_COLUMNS:,} "
                        f"cells and {source.MAX_MIXED_LINE_BYTES // source.MIB} MiB for a line "
                        f"that is more than plain numbers; {_AS_ARRAY}"
                    )
                taken.append((number, line))
                bare = line.replace("\t", " ").strip() if spaced else line.rstrip(" \n")
                yield unicodedata.normalize("NFC", bare) + "\n"

        spaced = self.separator == " "
        reader = csv.reader(feed(), delimiter=self.separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                number, line = taken[0]
                taken.clear()
                if any(cells := list(map(str.strip, cells))):
                    yield Row(number, cells, line)
                elif line.strip() == '""':  # How pandas writes a hole in a single column.
                    yield Row(number, ['""'])
                else:
                    self.passed.empty.append(number)
        except csv.Error:
            raise self._bad_cell(taken[0][0], sum(len(line) for _, line in taken)) from None

    def _bad_cell(self, number: int, characters: int) -> InputError:
        problem = "a cell does not end where it should"
        if characters > (limit := csv.field_size_limit()):
            problem = f"a cell is past the limit of {limit:,} characters, or its quotes are open"
        return InputError(
            f"{self.path}, line {number}: {problem}; check the quotes and the separators"
        )

    def is_wide(self, number: int, line: str) -> bool:
        """Tell whether a line has too much in it to look at each cell."""
        if len(line) <= source.MAX_COLUMNS:
            return False
        source.check_size(self.path, len(line), source.MAX_LINE_BYTES, "one line", _AS_ARRAY)
        cells = len(line.split(self.separator.strip(" ") or None, source.MAX_COLUMNS))
        if len(line.strip()) > cells * csv.field_size_limit():
            raise self._bad_cell(number, len(line))
        return cells > source.MAX_COLUMNS or len(line) > source.MAX_MIXED_LINE_BYTES

    def _passes(self, number: int, line: str) -> bool:
        if not _is_passed_over(number, line):
            return False
        if line.isspace():
            tabs = self.separator == "\t" and "\t" in line
            (self.passed.empty if tabs else self.passed.blank).append(number)
        elif COMMENT.match(line) and len(line) < csv.field_size_limit():
            self.passed.comments[number] = split(line, self.separator)
        return True


def _is_passed_over(number: int, line: str) -> bool:
    if line.isspace() or line.startswith(_WRAPPING) or ("#" in line and COMMENT.match(line)):
        return True
    return number == 1 and bool(_HINT.fullmatch(line))


def _sample(text: TextIO, without: str | tuple[()] = ()) -> list[str]:
    """Return the beginnings of the first lines, but for those that start `without`."""
    text.seek(0)
    filled = (line for n, line in enumerate(text, 1) if not _is_passed_over(n, line))
    kept = (line[:_SAMPLE_CHARACTERS] for line in filled if not line.startswith(without))
    return list(islice(kept, _SAMPLE_LINES))


def _check_format(path: Path, sample: list[str]) -> None:
    """Name the formats of machine learning that are text, but no tables."""
    lines = [line.strip() for line in sample]
    if lines and lines[0].lower().startswith("@relation"):
        raise InputError(f"{path} is in ARFF format, which is not read; save it as CSV")
    pairs = [line for line in lines if _LIBSVM.match(line)]
    if 2 * len(pairs) > len(lines) and not all(map(_CLOCK.search, pairs)):
        raise InputError(
            f"{path} is in LIBSVM format, which is not read; save the full matrix as CSV or .npy"
        )


def _with_commented_header(layout: Layout, lines: _Lines) -> Layout:
    """Take the names in a comment right above the data, where np.savetxt puts them."""
    above = layout.data[0].line - 1
    if above not in lines.passed.comments:
        return layout
    names = split(next(lines.numbered(above))[1].lstrip(" #"), lines.separator)
    if len(names) != layout.width or not all(map(is_name, names)):
        return layout
    return layout._replace(header=tuple(names), header_line=above, title=())


def _read_rows(lines: _Lines, layout: Layout, seen: int, exact: bool) -> Table:
    """Read all the data. The layout has those up to the line `seen`."""
    if next(lines.filled(seen + 1), None) and (table := _read_plain(lines, layout, exact)):
        return table
    rest = lines.rows(seen)
    next(rest)
    form = _FORMS.get(lines.separator, "text")
    return gather(lines.path, layout, chain(layout.data, rest), form)


def _read_wide(lines: _Lines, exact: bool) -> Table | None:
    """Read a file whose first line is too wide for a search for the header."""
    number, line = next(lines.filled(), (0, ""))
    if not lines.is_wide(number, line) or _NOT_PLAIN.search(line):
        return None
    return _read_plain(lines, Layout(None, 0, [Row(number, [])]), exact)


def _read_plain(lines: _Lines, layout: Layout, exact: bool) -> Table | None:
    """Read plain finite numbers with NumPy's parser. None leaves the file to the general path."""
    if lines.separator == ";" or stated().decimal == ",":  # 1.234 may be a thousand and more.
        return None
    numbers = array("q")

    def feed() -> Iterator[str]:
        for number, line in lines.filled(layout.data[0].line):
            numbers.append(number)
            yield line

    try:
        values = np.loadtxt(
            feed(), delimiter=lines.separator.strip(" ") or None, comments=None, ndmin=2
        )
    except ValueError:
        return None
    if layout.width not in (0, values.shape[1]) or not np.isfinite(values).all():
        return None
    if exact:
        if abs(values).max() >= exact_limit(values) or (values % 1).any():
            return None
        values = values.astype(np.int64)
    places = range(1, values.shape[1] + 1)
    return Table(lines.path, layout.header, values, numbers, places, title=layout.title)
