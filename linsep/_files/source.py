"""Opening a file, and the limits on what it may hold."""

import io
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from linsep._files.cells import key, listed
from linsep.coding._errors import InputError

PathLike = str | os.PathLike[str]

MIB = 2**20
MAX_TEXT_BYTES = 1024 * MIB
MAX_LINE_BYTES = 64 * MIB
MAX_COLUMNS, MAX_MIXED_LINE_BYTES = 1_000_000, 16 * MIB
"""For a line that is more than plain numbers, whose cells are looked at one by one."""
MAX_ARRAY_BYTES = 4096 * MIB
MAX_WORKBOOK_BYTES = 256 * MIB
MAX_SETTINGS_BYTES = 16 * MIB
MAX_PIPE_BYTES = 64 * MIB

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".npz", ".xlsx", ".parquet", ".pq")
PACKED = (".gz", ".bz2", ".xz", ".zip")

_inputs: ContextVar[list[Path]] = ContextVar("inputs")


def split_selector(path: PathLike) -> tuple[Path, str | None]:
    """Split `book.xlsx:Sheet` or `arrays.npz:name` into the file and the part that is meant."""
    whole = os.fspath(path)
    file, _, part = whole.rpartition(":")
    if file.lower().endswith((".xlsx", ".npz")) and not os.path.lexists(whole):
        return Path(file), part
    return Path(whole), None


def unpacked_name(path: Path) -> Path:
    """Return `part1.csv` for `part1.csv.gz`, and any name of a plain file as it is."""
    inner = path.with_suffix("") if path.suffix.lower() in PACKED else path
    return inner if inner.suffix.lower() in SUFFIXES else path


def select(path: Path, kind: str, parts: Sequence[str], selector: str | None) -> str:
    """Return the sheet or array that the selector names, or else the only one."""
    if not parts:
        raise InputError(f"{path} holds no numbers")
    if selector in parts:
        return str(selector)
    found = [part for part in parts if selector is None or key(part) == key(selector)]
    if len(found) == 1:
        return found[0]
    problem = f"has several {kind}s" if found else f"has no {kind} {selector!r}"
    example = f"{path}:{parts[0]}"
    raise InputError(f"{path} {problem}; name one of {listed(parts)}, as in {example!r}")


def check_size(path: Path, size: int, limit: int, kind: str, way_out: str = "split it") -> None:
    if size > limit:
        raise InputError(
            f"{path} holds {size // MIB:,} MiB or more, past the limit of {limit // MIB:,} MiB "
            f"for {kind}; {way_out}"
        )


def size_of(file: BinaryIO) -> int:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    return size


@contextmanager
def noting_inputs() -> Iterator[list[Path]]:
    """Yield a list that gains each file that is read, so that no output takes its place."""
    token = _inputs.set([])
    try:
        yield _inputs.get()
    finally:
        _inputs.reset(token)


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Yield the file, seekable even if it is a pipe. What the system refuses is an InputError."""
    _inputs.get([]).append(path)
    try:
        mode = path.stat().st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode)):
            kind = "a folder" if stat.S_ISDIR(mode) else "a device"
            raise InputError(f"{path} is {kind}, where a file is needed")
        with within_memory(path), path.open("rb") as file:
            yield file if file.seekable() else _drained(path, file)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from None


@contextmanager
def within_memory(path: PathLike, way_out: str = "split it") -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"{path} does not fit in the memory that is left; {way_out}") from None


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Report a damaged file in one line. The libraries raise errors of many classes for one."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path} is not a readable {kind} ({cause}); save it again") from error


def _drained(path: Path, pipe: BinaryIO) -> BinaryIO:
    data = pipe.read(MAX_PIPE_BYTES + 1)
    check_size(path, len(data), MAX_PIPE_BYTES, "a pipe", "save it as a file")
    return io.BytesIO(data)
