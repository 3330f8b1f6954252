"""From a table to numbers: the kind of model, the held-out rows and the features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linsep.benchmarks._training import cells
from linsep.benchmarks._training.columns import (
    MOST_CATEGORIES,
    Column,
    features,
    fit_column,
    looks_like_identifiers,
    spread,
)
from linsep.benchmarks._training.objective import Kind, Objective, Rows
from linsep.coding._errors import InputError
from linsep.runtime._files import Table

_MOST_NUMBERED_CLASSES = 20
_ROWS_PER_NUMBERED_CLASS = 5


@dataclass(frozen=True, eq=False)
class Problem:
    objective: Objective
    target: str
    classes: list[str] | None
    columns: list[Column]
    training: Rows
    held_out: Rows


def prepare(
    table: Table,
    target: str,
    *,
    kind: Kind | None = None,
    drop: Sequence[str] = (),
    categorical: Sequence[str] = (),
    skip_incomplete: bool = False,
    holdout: float = 0.2,
    l2: float = 1.0,
    seed: int = 0,
) -> Problem:
    """Check a table and turn it into a problem. With no `kind`, the target decides."""
    if not 0 <= holdout < 1:
        raise InputError(f"holdout must be at least 0 and below 1; got {holdout}")
    if not 1e-12 <= l2 <= 1e12:
        raise InputError(f"l2 must be from 1e-12 to 1e12; got {l2}")
    goal = table.find(target)
    dropped, marked = _positions(table, drop), _positions(table, categorical)
    if goal in dropped:
        raise InputError(f"the target {target!r} cannot be dropped")
    used = [c for c in range(len(table.names)) if c != goal and c not in dropped]
    if not used:
        raise InputError(f"{table.path} has no column to learn from besides the target {target!r}")
    if skip_incomplete:
        table = cells.complete_rows(table, [goal, *used])
    else:
        cells.refuse_holes(table, [goal], "fill it in, or use --skip-incomplete")
        cells.refuse_holes(table, used, "fill it in, --drop the column or use --skip-incomplete")

    target = table.names[goal]
    kind, classes, targets = _read_target(table, target, kind, marked=goal in marked)
    training, held_out = _split(targets, holdout, seed, by_class=classes is not None)
    columns = [fit_column(table, table.names[c], training, marked=c in marked) for c in used]
    numbers = features(table, columns)
    outputs = len(classes) if classes and kind == "softmax" else 1
    return Problem(
        Objective(kind, outputs, len(training), l2),
        target,
        classes,
        columns,
        training=Rows(numbers[training], targets[training]),
        held_out=Rows(numbers[held_out], targets[held_out]),
    )


def _positions(table: Table, names: Sequence[str]) -> set[int]:
    """Find columns by name. Commas separate names, unless they are part of one."""
    lists = ([name] if name in table.names else name.split(",") for name in names)
    return {table.find(name) for parts in lists for name in parts}


def _read_target(
    table: Table, name: str, kind: Kind | None, *, marked: bool
) -> tuple[Kind, list[str] | None, NDArray[Any]]:
    if kind is None and not marked and _is_quantity(table.column(name)):
        kind = "linear"
    if kind == "linear":
        values = table.numbers(name)
        if not np.ptp(values):
            raise InputError(f"the target {name!r} must vary; every row has {values[0]:g}")
        spread(name, values)
        return kind, None, values

    classes, codes = cells.categories(table, name)
    count = len(classes)
    if count < 2:
        raise InputError(f"the target {name!r} needs two classes; every row has {classes[0]!r}")
    if count > MOST_CATEGORIES or (kind is None and looks_like_identifiers(count, len(table))):
        raise InputError(
            f"the target {name!r} has {count:,} different values in {len(table):,} rows, such as "
            f"{classes[0][:40]!r}: too many for classes; name a column of classes or plain numbers"
        )
    if kind == "logistic" and count > 2:
        raise InputError(f"model logistic needs 2 classes, and {name!r} has {count}; use softmax")
    cells.warn_of_near_twins(name, classes)
    return kind or ("logistic" if count == 2 else "softmax"), classes, codes


def _is_quantity(values: NDArray[Any]) -> bool:
    """Tell measurements from classes: text, two values, or a few whole numbers that repeat."""
    if values.dtype != np.float64:
        return False
    count = len(np.unique(values))
    few = count <= min(_MOST_NUMBERED_CLASSES, len(values) / _ROWS_PER_NUMBERED_CLASS)
    return count > 2 and not (few and np.all(values % 1 == 0))


def _split(
    targets: NDArray[Any], holdout: float, seed: int, *, by_class: bool
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Shuffle the rows and hold out the last ones, but never the first of a class."""
    order = np.random.default_rng(seed).permutation(len(targets))
    needed = np.unique(targets[order], return_index=True)[1] if by_class else np.arange(2)
    order = np.concatenate([order[needed], np.delete(order, needed)])
    kept = max(len(needed), len(order) - round(holdout * len(order)))
    return order[:kept], order[kept:]
