"""The demand: one row for each result, one column for each dataset."""

import warnings
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linsep._files import dataset_names as naming
from linsep._files import source
from linsep._files.cells import is_number, key, listed, shown
from linsep._files.reader import as_table, read
from linsep._files.rows import Expected
from linsep._files.table import TEXT, Table, exact_limit
from linsep._files.totals import warn_of_total_result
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
    aliases = naming.aliases(datasets)
    content = read(path, Expected(aliases), exact=exact)
    table = content if isinstance(content, Table) else as_table(path, np.atleast_2d(content))
    if table.cells.shape[1] > 1 and table.holds_names(0):
        table = table.with_labels()

    weights = partial(table.matrix, exact=exact, finite=True, quotients=True)
    header, labels = (
        _places(table, titles, datasets, aliases) for titles in (table.header, table.labels)
    )
    named = header or any(
        name.lower().endswith(source.SUFFIXES + source.PACKED) for name in table.names
    )
    remarks = [c for c in range(len(table.names)) if table.holds_names(c)]
    numeric = [c for c in range(len(table.names)) if c not in remarks]
    results = [table.labels or (), *(table.cells[:, c].tolist() for c in remarks)]
    if datasets and named:
        values = weights(_columns(table, header, datasets))
    elif len(labels) == len(datasets) == len(table) > 1:
        if table.header is None and len(numeric) == len(table):
            raise InputError(
                f"{table.path}: the row labels name the datasets, so a result may be a row or a "
                "column; add a header that names either the datasets or the results"
            )
        values = weights(numeric or None)[[labels[k] for k in sorted(labels)]].T
        results = [[table.names[c] for c in numeric]]
    elif datasets and (columns := _by_words(table, numeric, datasets)):
        values = weights(columns)
    else:
        values = weights()
        if len(datasets) > 1:
            if not all(dataset.name.isascii() for dataset in datasets):
                table.warn_of_encoding([*(table.header or ()), *(table.labels or ())])
            _check_header(table, datasets)
            _check_numbers(table, datasets)
            _check_labels(table, labels, datasets)
        if datasets:
            _check_by_position(table, values, datasets)
    warn_of_total_result(table, results)
    return _exact(table, values) if exact else values


def _places(
    table: Table, titles: Sequence[str] | None, datasets: list[Path], aliases: dict[str, set[int]]
) -> dict[int, int]:
    """Map the datasets that the titles name to their positions."""
    places: dict[int, int] = {}
    if titles is None or all(map(str.isdecimal, titles)):  # pandas' numbering names nothing.
        return places
    for place, title in enumerate(titles):
        name = Path(title.replace("\\", "/")).name
        forms = key(title), key(name), naming.loose(name)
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


def _by_words(table: Table, columns: list[int], datasets: list[Path]) -> list[int] | None:
    """Return each dataset's column if words in the header tell them apart, remarks aside."""
    if table.header is None or len(columns) != len(datasets):
        return None
    order = naming.by_words([table.header[c] for c in columns], datasets)
    return order and [columns[n] for n in order]


def _check_header(table: Table, datasets: list[Path]) -> None:
    """Refuse a header that comes near to the datasets' names: position would misplace weights."""
    titles = table.header or table.title
    found = naming.near(titles, datasets, numbers=bool(table.header)) if titles else {}
    if not table.header and len(found) > 1:
        raise InputError(
            f"{table.path}: the line above the weights seems to name datasets, but has not one "
            "name for each column; put names with spaces in quotes, or start a title with '# '"
        )
    if table.header and found:
        raise _misnamed(table, "column", table.header, found, datasets)


def _check_numbers(table: Table, datasets: list[Path]) -> None:
    """Speak up if the first row or column of weights has the numbers in the datasets' names."""
    if len(table) < 2 or (table.form == "typed" and table.cells.dtype != TEXT):
        return
    edges = {table.line_of(0): table.cells[0], f"column {table.places[0]}": table.cells[:, 0]}
    for place, cells in list(edges.items())[bool(table.header) :]:
        texts = [str(cell).removesuffix(".0").lstrip("0") or "0" for cell in cells.tolist()]
        if not len(set(texts)) == len(texts) == len(datasets):
            continue
        named = naming.by_number(texts, datasets)
        small = min(map(len, texts)) < 2  # Weights such as 1,2,3 match many names by chance.
        message = (
            f"{table.path}, {place} has the numbers in the datasets' names, so it may hold names "
            f"or weights; name the datasets as {datasets[0].name} and so on"
        )
        if named == len(datasets) and not small:
            raise InputError(message)
        if place == table.line_of(0) and 2 * named >= len(datasets) * (1 + small):
            warnings.warn(f"{message}. It is read as weights", LinsepWarning, stacklevel=3)


def _check_labels(table: Table, places: dict[int, int], datasets: list[Path]) -> None:
    """Refuse row labels that name datasets, or nearly do, where each row may be meant as one.

    A row of totals or a misspelt name would otherwise have the demand read transposed.
    """
    if not table.labels:
        return
    found = naming.near(table.labels, datasets, numbers=True)
    if not len(set(found.values())) == len(table) == len(datasets):
        found = naming.near(table.labels, datasets)
    found = {row: k for row, k in found.items() if not naming.combines(table.labels[row], datasets)}
    found |= {row: k for k, row in places.items()}
    if not found or (len(table) < len(datasets) >= 2 * len(set(found.values()))):
        return
    if len(places) == len(table):
        missing = [dataset.name for k, dataset in enumerate(datasets) if k not in places]
        raise InputError(
            f"{table.path}: the rows name datasets, but not {listed(missing)}; give every dataset "
            "a row, with weights of 0 to leave it out, or else name the datasets in a header"
        )
    raise _misnamed(table, "row", table.labels, found, datasets, places.values())


def _misnamed(
    table: Table,
    axis: str,
    titles: Sequence[str],
    found: dict[int, int],
    datasets: list[Path],
    named: Collection[int] = (),
) -> InputError:
    """Return the error about the first title that is not quite a dataset's name."""
    exact = set(named) or naming.exactly(titles, datasets).keys()
    odd = [place for place in (*found, *range(len(titles))) if place not in exact]
    place = odd[0] if odd else next(iter(found))
    where = f"{table.path}, {table.line_of(place)}" if axis == "row" else table.path
    guess = f", though it is near {shown(datasets[found[place]].name)}" if place in found else ""
    way_out = "name the datasets in a header" if axis == "row" else "delete the header"
    return InputError(
        f"{where}: {shown(titles[place])} names no dataset{guess}; give each {axis} the name of "
        f"one of {listed([dataset.name for dataset in datasets])}, or else {way_out}"
    )


def _check_by_position(table: Table, values: NDArray[Any], datasets: list[Path]) -> None:
    rows, width = values.shape
    if width != len(datasets):
        way_out = "; write them in one row" if (rows, width) == (len(datasets), 1) else ""
        raise InputError(
            f"{table.path}: the demand needs one column for each of the {len(datasets)} datasets "
            f"({listed([dataset.name for dataset in datasets])}), got {width}{way_out}"
        )
    if table.header and width > 1 and not naming.are_positions(table.header):
        message = (
            f"{table.path}: the header names no dataset, so {listed(table.header)} are taken for "
            f"{listed([dataset.name for dataset in datasets])}; write these names in the header"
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
