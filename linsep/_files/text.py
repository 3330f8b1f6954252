"""From bytes to text, whatever saved them."""

import codecs
import io
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple, TextIO

from linsep._files import source
from linsep._files.cells import key, shown
from linsep._files.conventions import stated
from linsep.coding._errors import InputError, LinsepWarning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1258), 932, 949, 950)] + ["gbk"]
_SAMPLE_BYTES = 2**16


class Encoding(NamedTuple):
    name: str
    guessed: bool = False


def read_text(path: source.PathLike) -> str:
    """Return a small text file, such as an experiment, with plain line ends.

    If it is valid UTF-8 it is read so, whatever encoding the user stated for the tables.
    """
    path = Path(path)
    with source.opened(path) as file:
        source.check_size(path, source.size_of(file), source.MAX_SETTINGS_BYTES, "settings")
        encoding = _marked(file) or _unmarked(path, file, ())
        if encoding.guessed and (given := stated().encoding):
            encoding = Encoding(given)
        with decoded(path, file, encoding.name) as text:
            content = text.read()
    if encoding.guessed:
        warn_of_guess(path, encoding.name, content.split(), "save it as UTF-8")
    return content


def encoding_of(path: Path, file: BinaryIO, expected: Collection[str]) -> Encoding:
    """Return a table's encoding. Names that are `expected` in it help to tell its code page."""
    if marked := _marked(file):
        return marked
    if not (given := stated().encoding):
        return _unmarked(path, file, expected)
    sample = file.read(_SAMPLE_BYTES)
    file.seek(0)
    if not given.startswith("utf") and not sample.isascii() and _not_utf8(file) is None:
        message = f"{path} is read as {given}, as --encoding says, but it looks like UTF-8"
        warnings.warn(message, LinsepWarning, stacklevel=2)
    return Encoding(given)


def warn_of_guess(
    path: Path, guess: str, texts: Iterable[str], way_out: str = "name it with --encoding"
) -> None:
    """Speak up if any of these texts depends on the encoding that was guessed."""
    if example := next((text for text in texts if not text.isascii()), None):
        message = (
            f"{path} is not UTF-8; its encoding was guessed to be {guess}, which gives "
            f"{shown(example)}; {way_out}"
        )
        warnings.warn(message, LinsepWarning, stacklevel=2)


@contextmanager
def decoded(path: Path, file: BinaryIO, encoding: str) -> Iterator[TextIO]:
    file.seek(0)
    with io.TextIOWrapper(file, encoding) as text:
        try:
            yield text
        except UnicodeError:
            line = 1
            with suppress(UnicodeError):  # Some codecs cannot replace what is wrong.
                text.seek(0)
                text.reconfigure(errors="replace")
                line = next((n for n, line in enumerate(text, 1) if "\ufffd" in line), 1)
            raise InputError(
                f"{path}, line {line}: not valid {encoding} text; retype the line and save the "
                "file as UTF-8, or name its encoding with --encoding"
            ) from None


def _marked(file: BinaryIO) -> Encoding | None:
    start = file.read(4)
    file.seek(0)
    return next((Encoding(name) for mark, name in _MARKS if start.startswith(mark)), None)


def _unmarked(path: Path, file: BinaryIO, expected: Collection[str]) -> Encoding:
    start = file.read(_SAMPLE_BYTES)
    if 0 in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if abs(even - odd) > len(start) / 4:
            return Encoding("utf-16-le" if odd > even else "utf-16-be")
        raise InputError(f"{path} is not text; save it as CSV, .npy, .npz, .xlsx or Parquet")
    file.seek(0)
    sample = _not_utf8(file)
    name = "utf-8" if sample is None else _code_page(sample, expected)
    return Encoding(name, guessed=name != "utf-8")


def _not_utf8(file: BinaryIO) -> bytes | None:
    """Return the lines around the first bytes that are not UTF-8, if there are any."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    block = b""
    try:
        while following := file.read(_SAMPLE_BYTES):
            decoder.decode(block := following)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return block + file.readline(_SAMPLE_BYTES)
    return None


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
