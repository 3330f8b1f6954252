"""Which files are datasets, and in what order."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from linsep._files import source
from linsep._files.cells import listed
from linsep._files.compressed import files_in
from linsep.coding._errors import InputError, LinsepWarning

_NOTES = ("readme", "license", "licence", "notes", "requirements")
_UNREAD_DATA = (
    ".xls", ".xlsm", ".ods", ".pkl", ".pickle", ".mat", ".h5", ".pt", ".arff", ".libsvm", ".svm",
    ".zst", ".7z", ".rar", ".tar", ".tgz", *source.PACKED,
)  # fmt: skip


def is_dataset_name(path: Path) -> bool:
    """Tell whether a file of this name counts as a dataset of its folder."""
    path = source.unpacked_name(path)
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


def _in_folder(folder: Path) -> list[Path]:
    try:
        files = sorted(path for path in folder.iterdir() if not path.is_dir())
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    datasets = [file for file in files if is_dataset_name(file) or _is_zipped_dataset(file)]
    if not datasets:
        raise InputError(f"{folder} holds no dataset files ({', '.join(source.SUFFIXES)})")
    stems = {file: source.unpacked_name(file).stem for file in datasets}
    counts = Counter(stems.values())
    if twins := [file.name for file in datasets if counts[stems[file]] > 1]:
        message = f"{folder}: each of {listed(twins)} counts as a dataset; remove any copy"
        warnings.warn(message, LinsepWarning, stacklevel=3)
    others = (file for file in files if file not in stems and file.name[0] != ".")
    if unread := [file.name for file in others if file.suffix.lower() in _UNREAD_DATA]:
        message = f"{folder}: left out {listed(unread)}; the name is not of a format that is read"
        warnings.warn(message, LinsepWarning, stacklevel=3)
    return datasets


def _is_zipped_dataset(file: Path) -> bool:
    """Tell whether this is the part1.zip that a file manager makes of part1.csv."""
    if file.suffix.lower() != ".zip" or file.name[0] == "." or not file.is_file():
        return False
    try:
        with ZipFile(file) as archive:
            members = files_in(archive)
    except (BadZipFile, OSError):
        return False
    return len(members) == 1 and is_dataset_name(Path(members[0].filename))
