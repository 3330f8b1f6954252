"""Dataset files: finding them, reading them and lining them up with each other."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import InputError, LinsepWarning
from linsep.runtime._files import source
from linsep.runtime._files.cells import key, listed
from linsep.runtime._files.reader import check_no_total, read
from linsep.runtime._files.table import Table, exact_limit

_NOTES = ("readme", "license", "licence", "notes", "requirements")
_UNREAD_DATA = (".xls", ".xlsm", ".ods", ".gz", ".zip", ".pkl", ".pickle", ".mat", ".h5", ".pt")


class Labels(NamedTuple):
    """The names of a file's columns and rows, where it has them."""

    path: Path
    columns: tuple[str, ...] | None = None
    rows: tuple[str, ...] | None = None


def is_dataset_name(path: Path) -> bool:
    """Tell whether a file of this name counts as a dataset of its folder."""
    hidden = path.name.startswith((".", "~$"))
    note = path.suffix.lower() == ".txt" and path.stem.lower() in _NOTES
    return path.suffix.lower() in source.SUFFIXES and not hidden and not note


def find_datasets(paths: source.PathLike | Iterable[source.PathLike]) -> list[Path]:
    """Return the files that are named, and the datasets of the folders, in natural order."""
    from natsort import natsorted, ns

    found: dict[tuple[str, str | None], Path] = {}
    for given in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        for path in _in_folder(given) if given.is_dir() else [given]:
            file, selector = source.split_selector(path)
            if not file.exists():
                raise InputError(f"{file}: no such file or folder")
            if (identity := (os.path.abspath(file), selector)) in found:  # noqa: PTH100
                raise InputError(f"{path} is given twice; weights belong in the demand")
            found[identity] = path
    return natsorted(sorted(found.values()), alg=ns.PATH | ns.IGNORECASE)


def read_dataset(
    path: source.PathLike, exact: bool = False, like: Labels | None = None
) -> NDArray[Any]:
    """Return a file's numbers: an array as it was saved, a table as np.loadtxt would shape it.

    With `exact`, whole numbers stay integers of any size. Rows and columns that have the names
    of `like` are put in its order.
    """
    return read_labelled(path, exact, like)[0]


def read_labelled(
    path: source.PathLike, exact: bool = False, like: Labels | None = None, *, finite: bool = False
) -> tuple[NDArray[Any], Labels]:
    """Return a dataset and its labels. With `finite`, NaN and infinity are refused."""
    content, path = read(path, exact=exact), Path(path)
    if not isinstance(content, Table):
        if finite and not (good := np.isfinite(content)).all():
            at = tuple(map(int, np.unravel_index(good.argmin(), good.shape)))
            raise InputError(f"{path} has {content[at]} at index {at}; write a finite number")
        return _exact(path, content) if exact else content, Labels(path)

    check_no_total(content)
    if content.cells.shape[1] > 1 and content.holds_names(0):
        content = content.with_labels()
    values = content.matrix(exact=exact, finite=finite)
    labels = Labels(path, content.header, content.labels)
    if like is not None:
        values = values[_order("rows", path, labels.rows, like.path, like.rows)]
        values = values[:, _order("columns", path, labels.columns, like.path, like.columns)]
    return np.asarray(_exact(path, values) if exact else values, order="C").squeeze(), labels


def _in_folder(folder: Path) -> list[Path]:
    try:
        files = sorted(path for path in folder.iterdir() if not path.is_dir())
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    datasets = list(filter(is_dataset_name, files))
    if not datasets:
        raise InputError(f"{folder} holds no dataset files ({', '.join(source.SUFFIXES)})")
    stems = Counter(file.stem for file in datasets)
    if twins := [file.name for file in datasets if stems[file.stem] > 1]:
        message = f"{folder}: each of {listed(twins)} counts as a dataset; remove any copy"
        warnings.warn(message, LinsepWarning, stacklevel=3)
    if unread := [f.name for f in files if f.suffix.lower() in _UNREAD_DATA and f.name[0] != "."]:
        message = f"{folder}: left out {listed(unread)}; linsep does not read that format"
        warnings.warn(message, LinsepWarning, stacklevel=3)
    return datasets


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
