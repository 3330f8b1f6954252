"""The inputs of `linsep run`, read and checked before Ray starts."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from linsep import _files
from linsep._cli import output
from linsep.coding._errors import ComputeError, InputError, LinsepWarning
from linsep.coding._fields import Array, Field
from linsep.coding._fields.fixed_point import FixedPointField
from linsep.runtime._shipping.function_file import load_function
from linsep.runtime._shipping.loader import Loader

_MOST_WARNINGS = 3


class Job:
    """The files, the demand and the function that a command line names."""

    def __init__(
        self,
        data: Sequence[Path],
        demand: Path | None,
        function: str | None,
        x: Path | None,
        field: Field,
    ) -> None:
        if x is not None and function is None:
            raise InputError(f"--x is an argument for --function, which is missing; got --x {x}")
        self.field = field
        self.exact = field.order is not None and not isinstance(field, FixedPointField)
        self.folders = [path for path in data if path.is_dir()]
        self.files = _without(_files.find_datasets(data), {"--demand": demand, "--x": x})
        self.shapes: list[tuple[int, ...]] = []
        self.demand: object = [1] * len(self.files)
        if demand is not None:
            self.demand = _files.read_demand(demand, self.files, self.exact)
            with _about(demand):
                field.bind(self.demand)
            _warn_of_order(data, self.files)
        self.x = None if x is None else _files.read_dataset(x, self.exact)
        self.compute = None if function is None else _compute(function, has_x=x is not None)

    def datasets(self, field: Field, *, on_workers: bool) -> list[Array | Loader]:
        """Read and check every file. `on_workers` keeps only one of them in memory at a time."""
        summed = self.compute is None

        def on_read(k: int, values: Array) -> None:
            if summed:
                with _about(self.files[k]):
                    field.encode(field.eye(1), {k: values}, 1)
            advance(1)

        with _few_warnings(), output.progress("Reading datasets", len(self.files)) as advance:
            datasets = _files.read_datasets(
                self.files, self.exact, summed=summed, keep=not on_workers, on_read=on_read
            )
        self.shapes = [dataset.shape for dataset in datasets]
        return [Loader(dataset.read) if on_workers else dataset.read() for dataset in datasets]

    @contextmanager
    def naming_files(self) -> Iterator[None]:
        """Add the file's name to an error that knows only the dataset's number."""
        try:
            yield
        except ComputeError as error:
            if error.dataset is not None:
                error.args = (f"{self.files[error.dataset]}: {error}",)
            elif error.datasets:
                files = ", ".join(f"dataset {k} is {self.files[k]}" for k in error.datasets)
                error.args = (f"{error} ({files})",)
            raise


def same_file(one: Path, other: Path) -> bool:
    one, other = _files.split_selector(one)[0], _files.split_selector(other)[0]
    return one.exists() and other.exists() and one.samefile(other)


@contextmanager
def _about(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


@contextmanager
def _few_warnings() -> Iterator[None]:
    """Show the first warnings and count the rest: shards share their faults."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for warning in caught[:_MOST_WARNINGS]:
        warnings.warn(warning.message, stacklevel=3)
    if (more := len(caught) - _MOST_WARNINGS) > 0:
        warnings.warn(f"and {more} more about other files", LinsepWarning, stacklevel=3)


def _warn_of_order(data: Sequence[Path], files: list[Path]) -> None:
    """Speak up if files were typed in an order that is neither natural nor a shell's."""
    kept = set(files)
    typed = [path for path in data if path in kept]
    by_locale = sorted(typed, key=lambda path: re.sub(r"[\W_]", "", str(path)).casefold())
    if len(typed) == len(files) and typed not in (files, by_locale, sorted(typed, key=str)):
        message = (
            f"datasets go in natural order, from {files[0]} to {files[-1]}, not as typed; so do "
            "the demand's columns, unless its header names the files"
        )
        warnings.warn(message, LinsepWarning, stacklevel=2)


def _without(files: list[Path], others: dict[str, Path | None]) -> list[Path]:
    """Leave out a demand or an x that lies among the datasets."""
    for option, other in others.items():
        for file in [file for file in files if other and _same_part(file, other)]:
            files.remove(file)
            if not files:
                raise InputError(f"--data must name datasets, but {file} is the {option} file")
            message = f"{file} is the {option} file, so it is not taken as a dataset"
            warnings.warn(message, LinsepWarning, stacklevel=2)
    return files


def _same_part(one: Path, other: Path) -> bool:
    parts = _files.split_selector(one)[1], _files.split_selector(other)[1]
    return same_file(one, other) and parts[0] == parts[1]


def _compute(reference: str, *, has_x: bool) -> Callable[[Any, Any], Any]:
    """Return the user's function as `compute(dataset, x)`. Without --x, its own default holds."""
    function = load_function(reference)
    if not has_x and _takes(function, 1):
        return lambda dataset, x: function(dataset)
    if not _takes(function, 2):
        wanted = "(dataset, x), since --x is given" if has_x else "(dataset) or (dataset, x)"
        raise InputError(f"{reference} must take {wanted}; it takes {inspect.signature(function)}")
    return function


def _takes(function: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:  # A built-in that does not say.
        pass
    return True
