"""Datasets: reading them, and lining them up with each other."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep._files.cells import key, listed
from linsep._files.conventions import Conventions, stated, stating
from linsep._files.reader import counts_rows, read
from linsep._files.source import PathLike, within_memory
from linsep._files.table import Table, exact_limit
from linsep._files.text import warn_of_guess
from linsep._files.totals import check_totals, warn_of_sums
from linsep.coding._errors import InputError, LinsepWarning

Shape = tuple[int, ...]


class Labels(NamedTuple):
    """The names of a file's columns and rows, where it has them."""

    path: Path
    columns: tuple[str, ...] | None = None
    rows: tuple[str, ...] | None = None
    title: tuple[str, ...] = ()
    guessed_encoding: str | None = None


class Dataset(NamedTuple):
    """A file that was checked, with what it takes to read the same array on another machine."""

    path: Path
    exact: bool
    like: Labels
    shape: Shape
    values: NDArray[Any] | None
    """The numbers, if they were kept."""
    conventions: Conventions

    def read(self) -> NDArray[Any]:
        if self.values is not None:
            return self.values.reshape(self.shape)
        with stating(self.conventions):
            values, _ = _read(self.path, self.exact, self.like)
        if values.squeeze().shape != _squeezed(self.shape):
            raise InputError(
                f"{self.path} had the shape {self.shape} when it was checked, but now has "
                f"{values.shape}; give every node the same file"
            )
        return values.reshape(self.shape)


def read_dataset(path: PathLike, exact: bool = False) -> NDArray[Any]:
    """Return a file's numbers: an array as it was saved, a table as np.loadtxt would shape it.

    With `exact`, whole numbers stay integers of any size.
    """
    with within_memory(path):
        values, labels = _read(Path(path), exact, Labels(Path(path)))
    return values.squeeze() if labels else values


def read_datasets(
    paths: Sequence[Path],
    exact: bool = False,
    *,
    summed: bool = False,
    keep: bool = True,
    on_read: Callable[[int, NDArray[Any]], object] | None = None,
) -> list[Dataset]:
    """Read the datasets of one job, with named columns in the order of the first that has names.

    Files that are `summed` as they stand must be finite and of one shape, and their rows go by
    name too. Without `keep`, only one is in memory at a time. `on_read` sees each in turn.
    """
    datasets: list[Dataset] = []
    tables: list[int] = []
    like = Labels(paths[0])
    orders: dict[frozenset[str], Labels] = {}
    for k, path in enumerate(paths):
        with within_memory(path):
            values, labels = _read(path, exact, like, finite=summed)
            if on_read:
                on_read(k, values)
        kept = values if keep else None
        datasets.append(Dataset(path.absolute(), exact, like, values.shape, kept, stated()))
        del values  # Or it would stay while the next file is read.
        if labels:
            tables.append(k)
            _warn_of_titles(labels, orders)
            if like.columns is None and (labels.columns or like.rows is None):
                like = labels if summed else labels._replace(rows=None)

    _flatten(datasets, tables)
    for path, dataset in zip(paths, datasets, strict=True):
        if summed and dataset.shape != datasets[0].shape:
            raise InputError(
                f"without a function all datasets must have one shape, but {paths[0]} has "
                f"{datasets[0].shape} and {path} has {dataset.shape}"
            )
    return datasets


def _flatten(datasets: list[Dataset], tables: list[int]) -> None:
    """Make vectors of single rows and columns, except in a short shard among longer ones."""
    shapes = [dataset.shape for dataset in datasets]
    for k in tables:
        shapes[k] = _squeezed(shapes[k])
    widths = {shape[1] for shape in shapes if len(shape) == 2}
    has_vectors = any(len(shape) == 1 for shape in shapes)
    for k in tables:
        if datasets[k].shape[1] not in widths:
            datasets[k] = datasets[k]._replace(shape=shapes[k] or (1,) * has_vectors)


def _squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def _read(
    path: Path, exact: bool, like: Labels, *, finite: bool = False
) -> tuple[NDArray[Any], Labels | None]:
    """Return an array, or a table's rows and columns in the order of `like`, with its labels."""
    content = read(path, exact=exact)
    if not isinstance(content, Table):
        if finite and not (good := np.isfinite(content)).all():
            at = tuple(map(int, np.unravel_index(good.argmin(), good.shape)))
            raise InputError(f"{path} has {content[at]} at index {at}; write a finite number")
        return _exact(path, content) if exact else content, None

    check_totals(content)
    while content.indexed and content.cells.shape[1] > 1:
        content = content.with_labels()
    if content.cells.shape[1] > 1 and content.holds_names(0):
        content = content.with_labels()
    else:
        _warn_of_index(content)
    values = content.matrix(exact=exact, finite=finite)
    warn_of_sums(content, values)
    if content.cells.shape[1] == 1:
        content.warn_of_empty_rows("is passed over; delete it, or fill in a number")
    labels = Labels(path, content.header, content.labels, content.title, content.guessed_encoding)
    _warn_of_guess(labels, like)
    values = values[_order("rows", path, content.labels, like.path, like.rows)]
    values = values[:, _order("columns", path, content.header, like.path, like.columns)]
    values = np.asarray(_exact(path, values) if exact else values, order="C")
    return values, labels


def _warn_of_guess(ours: Labels, theirs: Labels) -> None:
    """Speak up if names that should line two files up differ, and a guess may be the cause."""
    for one, other in (ours.columns, theirs.columns), (ours.rows, theirs.rows):
        unmatched = sorted(set(one) ^ set(other)) if one and other else []
        for labels, names in (ours, one), (theirs, other):
            if labels.guessed_encoding and names:
                own = [name for name in unmatched if name in names]
                warn_of_guess(labels.path, labels.guessed_encoding, own)


def _warn_of_titles(labels: Labels, orders: dict[frozenset[str], Labels]) -> None:
    """Speak up if two files have the same words above their data, but not as two headers."""

    def words(labels: Labels) -> list[str]:
        return " ".join(labels.columns or labels.title).casefold().split()

    other = orders.setdefault(frozenset(words(labels)), labels)
    if words(other) != words(labels) and not (labels.columns and other.columns):
        titled = other if labels.columns else labels
        message = (
            f"{labels.path} and {other.path} have the same words above their data in another "
            f"order, but go by position, since {titled.path} has not one name for each column; "
            "put names with spaces in quotes"
        )
        warnings.warn(message, LinsepWarning, stacklevel=3)


def _warn_of_index(table: Table) -> None:
    """Speak up if a first column that is read as data may only number the rows."""
    if table.header:
        doubtful = key(table.header[0]) in (
            "id",
            "idx",
            "no",
            "nr",
            "...1",
            "rownames",
            "row.names",
        )
        column, way_out = f"the column {table.header[0]!r}", "name it 'index'"
    else:
        doubtful = len(table) > 4 and len(table.names) > 1 and table.cells[0, 0] in (0, "0")
        column, way_out = "the first column", "add a header that names it 'index'"
    if doubtful and counts_rows(table):
        message = f"{table.path}: {column} is read as data; {way_out} if it only numbers the rows"
        warnings.warn(message, LinsepWarning, stacklevel=4)


def _order(
    axis: str, path: Path, ours: tuple[str, ...] | None, other: Path, theirs: tuple[str, ...] | None
) -> slice | list[int]:
    """Return the index that puts our rows or columns in the other file's order."""
    if ours is None or theirs is None:
        return slice(None)
    have, want = list(map(key, ours)), list(map(key, theirs))
    shared = set(have) & set(want)
    if all(a == b or not {a, b} & shared for a, b in zip(have, want, strict=False)):
        if axis == "columns" and len(have) == len(want) > 1 and have != want:
            message = f"{path} and {other} name their columns differently; they go by position"
            warnings.warn(message, LinsepWarning, stacklevel=3)
        return slice(None)
    if not len(shared) == len(have) == len(want):
        if all(map(str.isdecimal, shared)):  # Overlapping indices of unrelated rows.
            return slice(None)
        raise InputError(
            f"{path} has the {axis} {listed(ours)}, but {other} has {listed(theirs)}; "
            "give both the same names, each name once"
        )
    position = {name: n for n, name in enumerate(have)}
    return [position[name] for name in want]


def _exact(path: Path, values: NDArray[Any]) -> NDArray[Any]:
    """Return whole numbers as integers and any others as floats, losing no digit of an integer."""
    if values.dtype == object and all(isinstance(value, int) for value in values.flat):
        fits = all(-(2**63) <= value < 2**63 for value in values.flat)
        return values.astype(np.int64) if fits else values
    if values.dtype.kind not in "fO":
        return values
    limit = exact_limit(values)
    if np.any((abs(values) >= limit) & (abs(values) != np.inf)):
        raise InputError(
            f"{path} has numbers of {limit} or more among floats, which drop digits; for a "
            "finite field, save integers only"
        )
    if values.dtype == object:
        return values.astype(np.float64)
    whole = np.isfinite(values).all() and not np.any(values % 1)
    return values.astype(np.int64) if whole else values
