"""The inputs of `linsep run`, read and checked before Ray starts."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from linsep._cli import output
from linsep.coding._errors import ComputeError, InputError, LinsepWarning
from linsep.coding._fields import Array, Field
from linsep.coding._fields.fixed_point import FixedPointField
from linsep.runtime import _files
from linsep.runtime._loader import Loader
from linsep.runtime._user_code import load_function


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
        self.inputs = [*self.files, *filter(None, [demand, x])]
        self.demand: object = [1] * len(self.files)
        if demand is not None:
            self.demand = _files.read_demand(demand, self.files, self.exact)
        self.x = None if x is None else _files.read_dataset(x, self.exact)
        self.compute = None if function is None else _compute(function, has_x=x is not None)

    def datasets(self, field: Field, *, on_workers: bool) -> list[Array | Loader]:
        """Read and check every file. `on_workers` keeps only one of them in memory at a time."""
        datasets: list[Array | Loader] = []
        like = _files.Labels(self.files[0])
        summed = self.compute is None
        with output.progress("Reading datasets", len(self.files)) as advance:
            for k, file in enumerate(self.files):
                values, labels = _files.read_labelled(file, self.exact, like, finite=summed)
                if k == 0:
                    shape = values.shape
                if summed:
                    self._check_message(k, values, shape, field)
                loader = Loader(_files.read_dataset, file.absolute(), self.exact, like)
                datasets.append(loader if on_workers else values)
                if like.columns is None and (labels.columns or like.rows is None):
                    # A function gets each file's rows as they stand.
                    like = labels if summed else labels._replace(rows=None)
                advance(1)
        return datasets

    @contextmanager
    def naming_files(self) -> Iterator[None]:
        """Add the file's name to an error that knows only the dataset's number."""
        try:
            yield
        except ComputeError as error:
            if error.dataset is not None:
                error.args = (f"{self.files[error.dataset]}: {error}",)
            raise

    def _check_message(self, k: int, values: Array, shape: tuple[int, ...], field: Field) -> None:
        if values.shape != shape:
            raise InputError(
                f"without --function all datasets must have one shape, but {self.files[0]} has "
                f"{shape} and {self.files[k]} has {values.shape}"
            )
        try:
            field.encode(field.eye(1), {k: values}, 1)
        except InputError as error:
            raise InputError(f"{self.files[k]}: {error}") from None


def same_file(one: Path, other: Path) -> bool:
    one, other = _files.split_selector(one)[0], _files.split_selector(other)[0]
    return one.exists() and other.exists() and one.samefile(other)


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
