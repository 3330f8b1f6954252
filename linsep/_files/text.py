"""From bytes to text, whatever saved them."""

import codecs
import io
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from linsep._files import source
from linsep._files.cells import key
from linsep.coding._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1258), 932, 949, 950)] + ["gbk"]
_SAMPLE_BYTES = 2**16


def read_text(path: source.PathLike) -> str:
    """Return a small text file, such as an experiment, with plain line ends."""
    path = Path(path)
    with source.opened(path) as file:
        source.check_size(path, source.size_of(file), source.MAX_SETTINGS_BYTES, "settings")
        with decoded(path, file) as text:
            return text.read()


@contextmanager
def decoded(path: Path, file: BinaryIO, expected: Collection[str] = ()) -> Iterator[TextIO]:
    """Yield the file as text. Names that are `expected` in it help to tell its code page."""
    encoding = _encoding(path, file, expected)
    file.seek(0)
    with io.TextIOWrapper(file, encoding) as text:
        try:
            yield text
        except UnicodeError:
            text.seek(0)
            text.reconfigure(errors="replace")
            line = next((n for n, line in enumerate(text, 1) if "\ufffd" in line), 1)
            problem = f"not valid {encoding} text; retype the line, and save the file as UTF-8"
            raise InputError(f"{path}, line {line}: {problem}") from None


def _encoding(path: Path, file: BinaryIO, expected: Collection[str]) -> str:
    start = file.read(_SAMPLE_BYTES)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if 0 in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if abs(even - odd) > len(start) / 4:
            return "utf-16-le" if odd > even else "utf-16-be"
        raise InputError(f"{path} is not text; save it as CSV, .npy, .npz, .xlsx or Parquet")

    decoder = codecs.getincrementaldecoder("utf-8")()
    block = start
    try:
        while block:
            decoder.decode(block)
            block = file.read(_SAMPLE_BYTES)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return _code_page((block or start) + file.readline(_SAMPLE_BYTES), expected)
    return "utf-8"


def _code_page(sample: bytes, expected: Collection[str]) -> str:
    """Pick a Windows code page. They agree on digits and separators, so only names are at stake."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    as_utf8 = sample.decode("utf-8", "replace")
    if sum(not character.isascii() for character in as_utf8) > 4 * as_utf8.count("\ufffd"):
        return "utf-8"  # Damaged, which reading it will report.
    names = [name for name in expected if not name.isascii()]
    for page in _CODE_PAGES if names else ():
        text = key(sample.decode(page, "replace"))
        if any(name in text for name in names):
            return page
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A few accented letters fit many pages, and then the commonest is the best guess.
    if best is None or any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    return best.encoding
