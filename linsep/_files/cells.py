"""What the text of one cell means: a number, a missing value or a name."""

import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal

Mark = Literal[".", ","]
"""A decimal mark."""

COMMENT = re.compile(r" *+#++( (?!of )|\n|$)")  # "# of rooms" is a name.
DECIMAL = "--decimal point or --decimal comma"
YEARS = range(1800, 2101)
MIDNIGHT = " 00:00:00"
"""What typed formats add to a date, and text does not."""

_SPACERS = "\u00a0\u202f\u2009'’"
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # Full-width forms.
    **str.maketrans("−–‐‑﹣⁄", "-----/", "\ufeff\u200b\u200e\u200f"),
}
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_FRACTION = re.compile(r"[+-]?\d+ ?/ ?0*[1-9]\d*")
_MISSING = {"", '""', "-", "--", "—", ".", "?", "na", "n/a", "n.a.", "<na>", "null", "none"}
_SPREADSHEET_ERROR = re.compile(r"#(n/a|[a-z/0]+[!?]|#+)")
# Meant as a value, though not one that can be read.
_DAMAGED = re.compile(
    r"""\W*\d[\d.,\s]*+(?!st|nd|rd|th|csv|tsv|txt|dat|np|pq)[a-z]{0,3}\W*  # 12kg, $5, (3), 1.2.3
    | \W*\d+[.,]\d+\ .+                              # 1.5 metres
    | [a-z]{3}\ -?\d+[.,]\d\d                        # USD 1.50
    | [-+]?[\d.]+d[-+]\d+ | 0x[\da-f]+               # 1.0D+03, 0x1F
    | \(?[-+]?\d[\d.e]*+[-+][-+\d.e]+[ij]\)?         # 1+2j
    | [\w.]*(?:float|int|tensor|array)\d*\(.*\)      # np.float64(1.5)
    | true | false""",
    re.VERBOSE,
)
_DATE = re.compile(r"\d\d?\.\d\d?\.\d{4}")
_SYMBOL = r"""(?: [kMGTcmµμun]?(?:m|g|s|[lL]|Hz|Pa|Wh?|V|J|B|bit|mol|bar|cal) | [kmµ][AN]
    | °[CF]? | [%‰$€£¥Kh] | USD | EUR | GBP | min | sec | deg | ppm | rpm | mmHg | lbs? | ft | d[lL]
    | (?:second|minute|hour|day|week|month|year)s ) (?:\^?-?[23²³])?"""
_UNIT = re.compile(rf"\(.*\) | \[.*\] | [-—] | (?:1/)?{_SYMBOL}(?:[/·*\ ]{_SYMBOL})*", re.VERBOSE)


def _number(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping}{_SPACERS}]\d{{3}})+"
    point = r"\.\d*+" if mark == "." else r",\d++"
    plain = rf"(?:\d++(?:{point})?|[{mark}]\d++)(?:[eE][+-]?\d{{1,4}})?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped}(?:{point})?)")


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _SPACERS),
    ",": str.maketrans(",", ".", "." + _SPACERS),
}


def spellings(cell: str) -> dict[Mark, str]:
    """Return the cell in Python's spelling, under each decimal mark that makes it a number."""
    if not cell.isascii():
        cell = cell.translate(_PLAIN)
    marks: tuple[Mark, Mark] = ".", ","
    found = {m: cell.translate(_TO_PYTHON[m]) for m in marks if _NUMBER[m].fullmatch(cell)}
    if not found and (_FRACTION.fullmatch(cell) or _NOT_FINITE.fullmatch(cell)):
        return dict.fromkeys(marks, cell.replace(" ", ""))
    return found


def parse(cell: str, mark: Mark | None, exact: bool) -> int | float | Fraction:
    """Return the cell's value, or raise ValueError with the problem and the way out."""
    found = spellings(cell)
    if not found:
        if is_missing(cell):
            what = f"{cell!r} marks a missing value" if cell else "the cell is empty"
            raise ValueError(f"{what}; fill in a number or delete the row")
        raise ValueError(
            f"{shown(cell)} is not a number; correct it, or delete its row or column if that "
            "is not data"
        )
    if mark is None and len(set(found.values())) > 1:
        whole, decimal = sorted(found.values(), key=len)
        raise ValueError(
            f"{cell!r} may be {whole} or {decimal}; write {whole} for the first "
            f"or {cell}0 for the second, or give {DECIMAL}"
        )
    text = found[mark] if mark in found else next(iter(found.values()))
    if _NOT_FINITE.fullmatch(text):
        return float(text)
    try:
        value = Fraction(text) if exact or "/" in text else float(text)
        if not exact and abs(value := float(value)) == float("inf"):
            raise OverflowError
    except (ValueError, OverflowError):
        raise ValueError(f"{shown(cell)} is too large; scale the numbers down") from None
    if not isinstance(value, Fraction):
        return value
    if "." in text and abs(value) >= 10**15:
        raise ValueError(
            f"{shown(cell)} was saved as a float and may have lost digits; write out the "
            "whole integer (in a workbook, as text)"
        )
    return value.numerator if value.denominator == 1 else value


def float_text(value: object) -> str:
    """Write a number of a typed format so that no decimal mark changes it: never as 1.234."""
    text = str(value)
    return text + "0" * (text[-4:-3] == ".")


def is_number(cell: str) -> bool:
    return cell.isdecimal() or bool(cell and (_NUMBER["."].fullmatch(cell) or spellings(cell)))


def is_fraction(cell: str) -> bool:
    """Tell whether the cell is a number only as a quotient. 90/60 may be something else."""
    return bool(_FRACTION.fullmatch(cell if cell.isascii() else cell.translate(_PLAIN)))


def is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isdecimal() and int(cell) in YEARS


def is_unit(cell: str) -> bool:
    """Tell whether the cell is plainly a unit: in brackets, or made of common symbols."""
    return len(cell) < 40 and bool(_UNIT.fullmatch(cell))


def is_missing(cell: str) -> bool:
    cell = cell.lower()
    return cell in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_name(cell: str) -> bool:
    """Tell whether the cell is text that nobody meant as a value."""
    if is_number(cell) or is_missing(cell) or cell.startswith("="):
        return False
    return not _DAMAGED.fullmatch(cell.lower()) or bool(_DATE.fullmatch(cell))


def counts_from(cells: Sequence[str]) -> int | None:
    """Return n if the cells are n, n + 1, n + 2 and so on, in bare digits."""
    if not cells or not cells[0].isdecimal() or len(cells[0]) > 18:
        return None
    start = int(cells[0])
    return start if all(cell == str(n) for n, cell in enumerate(cells, start)) else None


def key(name: str) -> str:
    """Return what two names share if they differ only in case, spaces or Unicode form."""
    return "".join(unicodedata.normalize("NFKC", name.translate(_PLAIN)).casefold().split())


def shown(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(map(shown, names[:8])) + more
