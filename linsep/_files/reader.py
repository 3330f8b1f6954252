"""The one way in: tells a file's format by its content, and returns a table or an array."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from linsep._files import source
from linsep._files.arrays import read_npy, read_npz
from linsep._files.cells import counts_from, key
from linsep._files.compressed import files_in, unpacked
from linsep._files.delimited import read_delimited
from linsep._files.parquet import read_parquet
from linsep._files.rows import Expected
from linsep._files.table import TEXT, Table
from linsep._files.totals import check_totals
from linsep._files.workbook import read_workbook
from linsep.coding._errors import InputError

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed twice; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first, or use gzip",
    b"%%Matrix": "in Matrix Market format; save the full matrix as CSV or .npy",
    **{
        bytes([0x80, n]): "a pickle, which is never loaded; save it with np.save"
        for n in range(2, 6)
    },
}
_NOTHING = Expected()


def read(
    path: source.PathLike, expected: Expected = _NOTHING, *, exact: bool = False
) -> Table | NDArray[Any]:
    """Read any file."""
    path, selector = source.split_selector(path)
    with source.opened(path) as raw, unpacked(path, raw) as file:
        start = file.read(8)
        size = source.size_of(file)
        for magic, what in _REFUSED.items():
            if start.startswith(magic):
                raise InputError(f"{path} is {what}")
        if start.startswith(b"PK\x03\x04"):
            content = _read_archive(path, file, selector, expected)
        elif start.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
            content = read_npy(path, file, size)
        elif start.startswith(b"PAR1") and not start[4:].decode("latin-1").isprintable():
            content = read_parquet(path, file, exact)
        else:
            content = read_delimited(path, file, expected, exact)
        if isinstance(content, Table):
            while _starts_with_index(content):
                content = content.with_labels()
        return content


def read_table(path: source.PathLike, expected: Collection[str] = ()) -> Table:
    """Read named columns, without a saved index. `expected` names help to find the header."""
    content = read(path, Expected({key(name) for name in expected}, are_columns=bool(expected)))
    table = content if isinstance(content, Table) else as_table(path, content)
    check_totals(table)
    _check_one_header(table)
    return table


def as_table(path: source.PathLike, values: NDArray[Any]) -> Table:
    if values.ndim != 2 or not values.size or values.dtype.kind == "c":
        raise InputError(
            f"{path} must hold rows and columns of real numbers, got {values.dtype} of shape "
            f"{values.shape}"
        )
    rows, columns = values.shape
    return Table(Path(path), None, values, range(1, rows + 1), range(1, columns + 1), "typed")


def _check_one_header(table: Table) -> None:
    """Refuse the header among the rows, where joining two files leaves it."""
    if table.header and len(table.header) > 1 and table.cells.dtype == TEXT:
        for row in np.flatnonzero(table.cells[:, 0] == table.header[0]):
            if tuple(table.cells[row].tolist()) == table.header:
                raise table.error(int(row), 0, "the header stands here again; delete this line")


def counts_rows(table: Table) -> bool:
    """Tell whether the first column goes up by one from row to row."""
    first = table.cells[:, 0]
    if first.dtype == TEXT:
        return counts_from(first.tolist()) is not None
    return bool(first[0] % 1 == 0 and np.all(np.diff(first) == 1))


def _read_archive(
    path: Path, file: BinaryIO, selector: str | None, expected: Expected
) -> Table | NDArray[Any]:
    with source.parsing(path, ".npz or .xlsx file"), ZipFile(file) as archive:
        names = archive.namelist()
        if any(name.endswith(".npy") for name in names):
            return read_npz(path, archive, selector)
        if not any(name.startswith("xl/") for name in names):
            raise InputError(
                f"{path} is an archive of {len(files_in(archive))} files, and neither .npz nor "
                ".xlsx; unpack it, or save one table as CSV"
            )
        size = sum(member.file_size for member in archive.infolist())
    limit = source.MAX_WORKBOOK_BYTES
    source.check_size(path, size, limit, "an unpacked workbook", "save the sheet as CSV")
    return read_workbook(path, file, selector, expected)


def _starts_with_index(table: Table) -> bool:
    if table.header is None or len(table.header) < 2:
        return False
    name = key(table.header[0])
    if name in ("index", "row", "#"):
        return counts_rows(table)
    return not name or name.startswith("unnamed:0")
