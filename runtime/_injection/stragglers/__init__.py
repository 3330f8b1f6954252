"""Straggler models: how long each worker is held up in each round.

A new model is a `Term` in a file of its own, with its `KEYS` and a `sample` method, and a line in
`table.py`. It takes random numbers from `chance.uniform`, so that any round can be drawn by itself.
"""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

from linsep.runtime._injection.stragglers.function import Function
from linsep.runtime._injection.stragglers.model import Model
from linsep.runtime._injection.stragglers.parser import parse
from linsep.runtime._injection.stragglers.term import Times

__all__ = ["Model", "Spec", "Times", "read_model", "stragglers"]

Spec = Model | str | float | Callable[[int, int], float] | None


def stragglers(spec: Spec, *, base: str | PathLike[str] | None = None) -> Model:
    """Return the model that `spec` describes.

    `spec` is "name:key=value,key=value", several of those joined by "+", a constant time, a
    function `(round, worker) -> seconds`, or None. A relative path in it starts from `base`.

    >>> stragglers("fixed:workers=0,3,delay=2 + constant:delay=500ms").draw(0, workers=4)
    array([2.5, 0.5, 0.5, 2.5])
    """
    return read_model(spec, "stragglers", base=base)


def read_model(
    spec: Spec, name: str, *, base: str | PathLike[str] | None = None, finite: bool = False
) -> Model:
    """`stragglers`, for the argument called `name`. If `finite`, a function may not return inf."""
    if isinstance(spec, Model):
        return spec
    if callable(spec):
        return Model([Function(spec, name, finite)])
    return Model([] if spec is None else parse(spec, name, Path(base or "")))
