"""Parquet tables, through pyarrow."""

import unicodedata
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from linsep._files import source
from linsep._files.cells import MIDNIGHT, float_text
from linsep._files.conventions import stated
from linsep._files.table import TEXT, Table
from linsep.coding._errors import InputError


def read_parquet(path: Path, file: BinaryIO, exact: bool) -> Table:
    try:
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(f"{path} needs pyarrow: pip install pyarrow") from None

    with source.parsing(path, "Parquet file"):
        metadata = pq.read_metadata(file)
        schema = metadata.schema.to_arrow_schema()
        _check_size(path, _unpacked_size(metadata))
        for field in schema:
            if field.type.num_fields:
                raise InputError(f"{path}: column {field.name!r} is nested; save flat columns")
        # Text stays packed, each distinct value once, until its full size is known.
        table = pq.ParquetFile(file, read_dictionary=schema.names).read(use_threads=False)
        if not table.num_rows or not table.num_columns:
            raise InputError(f"{path} is empty")
        _check_size(path, sum(_text_size(chunk) for c in table.columns for chunk in c.chunks))

        # pandas puts a saved index last here, but first in CSV.
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        names = table.column_names
        order = sorted(range(len(names)), key=lambda c: names[c] not in index)
        header = tuple(
            "" if names[c].startswith("__index_level_") else names[c].strip() for c in order
        )
        columns = [_values(table.column(c)) for c in order]
    kinds = {column.dtype.kind for column in columns}
    if "T" in kinds or (exact and len(kinds) > 1):
        columns = list(map(_as_text, columns))
    lines, places = range(1, table.num_rows + 1), [c + 1 for c in order]
    indexed = sum(name in index for name in names)
    cells, decimal = np.column_stack(columns), stated().decimal
    return Table(path, header, cells, lines, places, "typed", indexed=indexed, decimal=decimal)


def _check_size(path: Path, size: int) -> None:
    source.check_size(path, size, source.MAX_ARRAY_BYTES, "an unpacked table")


def _unpacked_size(metadata: Any) -> int:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    # A cell of text costs about 64 bytes on its way in, whatever its length.
    widths = (c.length + 64 if "BYTE" in c.physical_type else 8 for c in metadata.schema)
    return int(max(metadata.num_rows * sum(widths), sum(g.total_byte_size for g in groups)))


def _text_size(chunk: Any) -> int:
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pa.types.is_dictionary(chunk.type) or pa.types.is_primitive(chunk.type.value_type):
        return 0
    return pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0


def _values(column: Any) -> NDArray[Any]:
    """Return a column as numbers, or as text if it has holes or is not numeric."""
    import pyarrow as pa

    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
    elif pa.types.is_boolean(column.type):
        column = column.cast(pa.int64())
    numeric = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
    if numeric and not column.null_count:
        return np.asarray(column.to_numpy())
    texts = ["" if value is None else _text(value) for value in column.to_pylist()]
    return np.array(texts, TEXT)


def _as_text(column: NDArray[Any]) -> NDArray[Any]:
    if column.dtype.kind == "f":
        return np.array(list(map(float_text, column.tolist())), TEXT)
    return column.astype(TEXT)


def _text(value: object) -> str:
    if isinstance(value, float | Decimal):
        return float_text(value)
    return unicodedata.normalize("NFC", str(value).strip()).removesuffix(MIDNIGHT)
