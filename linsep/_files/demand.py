"""The demand: one row for each result, one column for each dataset."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linsep._files import source
from linsep._files.cells import is_number, key, listed, shown
from linsep._files.reader import as_table, read
from linsep._files.rows import Expected
from linsep._files.table import Table, exact_limit
from linsep.coding._errors import InputError, LinsepWarning


def read_demand(
    path: source.PathLike, names: Sequence[source.PathLike] | None = None, exact: bool = False
) -> NDArray[Any]:
    """Return the demand as floats or, with `exact`, as Python ints and Fractions.

    `names` are the dataset files. If the header or the row labels name them, the columns come
    in their order, and otherwise in the file's.
    """
    with source.within_memory(path):
        return _read(path, [Path(name) for name in names or ()], exact)


def _read(path: source.PathLike, datasets: list[Path], exact: bool) -> NDArray[Any]:
    aliases = _aliases(datasets)
    content = read(path, Expected(aliases), exact=exact)
    table = content if isinstance(content, Table) else as_table(path, np.atleast_2d(content))
    if table.cells.shape[1] > 1 and table.holds_names(0):
        table = table.with_labels()

    header, labels = (
        _places(table, titles, datasets, aliases) for titles in (table.header, table.labels)
    )
    named = header or any(name.lower().endswith(source.SUFFIXES) for name in table.names)
    if datasets and named:
        values = table.matrix(_columns(table, header, datasets), exact=exact, finite=True)
    elif len(labels) == len(datasets) == len(table) > 1:
        if table.header is None and len(table.names) == len(table):
            raise InputError(
                f"{table.path}: the row labels name the datasets, so a result may be a row or a "
                "column; add a header that names either the datasets or the results"
            )
        values = table.matrix(exact=exact, finite=True)[[labels[k] for k in sorted(labels)]].T
    else:
        values = table.matrix(exact=exact, finite=True)
        if datasets:
            columns = _by_words(table.header, datasets)
            if columns is None:
                _check_labels(table, labels, datasets)
            _check_by_position(table, values, datasets)
            values = values if columns is None else values[:, columns]
    return _exact(table, values) if exact else values


def _aliases(datasets: list[Path]) -> dict[str, set[int]]:
    """Map each way to write a dataset's name to the datasets that it may mean."""
    aliases: dict[str, set[int]] = {}
    for k, dataset in enumerate(datasets):
        file, selector = source.split_selector(dataset)
        forms = [str(dataset), f"{dataset.parent.name}/{dataset.name}", dataset.name]
        for form in (*forms, selector or file.stem):
            for alias in (key(form), _loose(form)):
                aliases.setdefault(alias, set()).add(k)
    return aliases


def _loose(name: str) -> str:
    """Return a key under which `Part 01` is `part_1`."""
    return " ".join(word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", key(name)))


def _places(
    table: Table, titles: Sequence[str] | None, datasets: list[Path], aliases: dict[str, set[int]]
) -> dict[int, int]:
    """Map the datasets that the titles name to their positions."""
    places: dict[int, int] = {}
    if titles is None or all(map(str.isdecimal, titles)):  # pandas' numbering names nothing.
        return places
    for place, title in enumerate(titles):
        name = Path(title.replace("\\", "/")).name
        forms = key(title), key(name), _loose(name)
        meant = next((aliases[form] for form in forms if form and form in aliases), set())
        if len(meant) > 1:
            options = listed([str(datasets[k]) for k in sorted(meant)])
            raise InputError(f"{table.path}: {shown(title)} may be {options}; write it in full")
        for k in meant:
            if places.setdefault(k, place) != place:
                raise InputError(f"{table.path} names {datasets[k]} twice; name each dataset once")
    return places


def _columns(table: Table, places: dict[int, int], datasets: list[Path]) -> list[int]:
    """Return each dataset's column. Others may hold remarks, but no weights that would be lost."""
    if missing := [dataset.name for k, dataset in enumerate(datasets) if k not in places]:
        raise InputError(
            f"{table.path} has the columns {listed(table.names)}, but none for {listed(missing)}; "
            "name every dataset, with a weight of 0 to leave it out"
        )
    for column in sorted(set(range(len(table.names))) - set(places.values())):
        numbering = column == 0 and key(table.names[0]) in ("id", "no", "row", "demand", "index")
        if not numbering and any(is_number(str(cell)) for cell in table.cells[:, column]):
            problem = "this column names no dataset; correct its name or delete it"
            raise table.error(0, column, problem)
    return [places[k] for k in range(len(datasets))]


def _by_words(header: Sequence[str] | None, datasets: list[Path]) -> list[int] | None:
    """Return each dataset's column if the header has what sets each apart, as `north` or `w2`."""

    def apart(names: Sequence[str]) -> list[frozenset[str]]:
        words = [frozenset(_loose("_".join(name.split())).split()) for name in names]
        shared = frozenset.intersection(*words)
        return [own - shared for own in words]

    if header is None or all(map(str.isdecimal, header)):
        return None
    columns = {words: column for column, words in enumerate(apart(header))}
    wanted = apart([dataset.stem for dataset in datasets])
    if len(columns) < len(header) or columns.keys() != set(wanted):
        return None
    return [columns[words] for words in wanted]


def _check_labels(table: Table, places: dict[int, int], datasets: list[Path]) -> None:
    """Speak up if the rows name most datasets, but are not just one for each.

    A row of totals or a misspelt name would otherwise have the demand read transposed.
    """
    if table.labels is None or len(places) < 2 or 2 * len(places) <= len(datasets):
        return
    if others := sorted(set(range(len(table))) - set(places.values())):
        row = others[0]
        where = f"{table.path}, {table.line_of(row)}"
        problem = f"{shown(table.labels[row])} names no dataset, though other rows do"
        way_out = "correct or delete the row"
    else:
        missing = [dataset.name for k, dataset in enumerate(datasets) if k not in places]
        where, problem = str(table.path), f"the rows name datasets, but not {listed(missing)}"
        way_out = "give every dataset a row, with weights of 0 to leave it out"
    if len(table.names) != len(datasets):
        raise InputError(f"{where}: {problem}; {way_out}")
    way_out += ", or name the datasets in a header if each row is a result"
    if table.header:
        raise InputError(f"{where}: {problem}; {way_out}")
    message = f"{where}: {problem}, so each row is read as a result; {way_out}"
    warnings.warn(message, LinsepWarning, stacklevel=3)


def _check_by_position(table: Table, values: NDArray[Any], datasets: list[Path]) -> None:
    rows, width = values.shape
    if width != len(datasets):
        way_out = "; write them in one row" if (rows, width) == (len(datasets), 1) else ""
        raise InputError(
            f"{table.path}: the demand needs one column for each of the {len(datasets)} datasets "
            f"({listed([dataset.name for dataset in datasets])}), got {width}{way_out}"
        )
    stems = [dataset.stem for dataset in datasets]
    numbered = all(map(str.isdecimal, stems)) and table.header is None and min(rows, width) > 1
    if numbered and sorted(map(int, stems)) == sorted(values[0]):
        message = (
            f"{table.path}, line {table.lines[0]} is read as weights; to name the datasets, "
            f"write {datasets[0].name} and so on"
        )
        warnings.warn(message, LinsepWarning, stacklevel=3)


def _exact(table: Table, values: NDArray[Any]) -> NDArray[np.object_]:
    if values.dtype.kind != "f":
        return values.astype(object)
    if abs(values).max() >= exact_limit(values) or np.any(values % 1):
        raise InputError(
            f"{table.path} holds floats that are not exact integers; for a finite field "
            "save integers"
        )
    return values.astype(np.int64).astype(object)
