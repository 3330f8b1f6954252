"""Datasets that are loaded on their workers, and so never pass through the driver."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from linsep.coding._errors import InputError


class Loader:
    """A dataset given as a path, or as `source(*args)`, which each of its holders loads.

    A path must lead to the same file on every node. A replaced worker loads it again.
    """

    def __init__(self, source: str | os.PathLike[str] | Callable[..., Any], *args: Any) -> None:
        if not callable(source) and (args or not isinstance(source, str | os.PathLike)):
            raise InputError(
                f"a Loader takes a path, or a function and its arguments; got {source!r}"
            )
        self._source = source if callable(source) else Path(source).absolute()
        self._args = args

    def __repr__(self) -> str:
        return f"Loader({', '.join(map(repr, (self._source, *self._args)))})"

    def _load(self, *, exact: bool) -> Any:
        if callable(self._source):
            return self._source(*self._args)
        from linsep._files import read_dataset

        return read_dataset(self._source, exact=exact)
