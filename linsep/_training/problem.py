"""From a table to numbers: the kind of model, the held-out rows and the features."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linsep._files import Table
from linsep._files.cells import is_number, listed, shown
from linsep._files.table import first_fraction
from linsep._files.totals import warn_of_sums
from linsep._training import cells
from linsep._training.columns import Categorical, Column, Numeric, check_size, features
from linsep._training.objective import Floats, Kind, Objective, Rows
from linsep._training.screening import (
    FEW,
    MOST_CATEGORIES,
    Content,
    content,
    screen,
    with_way_out,
)
from linsep.coding._errors import InputError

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
    others = set(range(len(table.names))) - dropped - {goal}
    used: dict[int, Content] = dict.fromkeys(others & marked, "categories")
    used |= screen(table, sorted(others - marked))
    if not used:
        raise InputError(
            f"{table.path} has no column to learn from: besides the target {target!r}, it needs "
            "numbers, text that repeats, or a column named by --categorical"
        )
    table.warn_of_empty_rows("is passed over")
    table.warn_of_encoding(_texts(table, target, [goal, *sorted(used)]))
    table = _complete(table, goal, used, marked, skip=skip_incomplete)
    numeric = [column for column in sorted(used) if used[column] == "numbers"]
    if goal not in marked and cells.is_plain_number(str(table.cells[0, goal])):
        numeric.append(goal)
    table = replace(table, numeric=numeric)

    kind, classes, targets = _read_target(table, goal, kind, marked=goal in marked)
    training, held_out = _split(targets, holdout, seed, by_class=classes is not None)
    columns = _fit_columns(table, used, training, targets if classes is None else None)
    numbers = features(table, columns)
    outputs = len(classes) if classes and kind == "softmax" else 1
    check_size("rows × classes", len(table), outputs)
    check_size("features × classes", numbers.shape[1] - 1, outputs)
    return Problem(
        Objective(kind, outputs, len(training), l2),
        table.names[goal],
        classes,
        columns,
        training=Rows(numbers[training], targets[training]),
        held_out=Rows(numbers[held_out], targets[held_out]),
    )


def _positions(table: Table, names: Sequence[str]) -> set[int]:
    """Find columns by name. Commas separate names, unless they are part of one."""
    lists = ([name] if name in table.names else name.split(",") for name in names)
    return {table.find(name) for parts in lists for name in parts}


def _texts(table: Table, target: str, columns: Sequence[int]) -> Iterator[str]:
    """Yield the text that a model will keep. The target's name was typed, and so is right."""
    for column in columns:
        texts = map(str, table.cells[:, column].tolist())
        yield from (cell for cell in texts if not cell.isascii() and not is_number(cell))
    yield from (table.names[column] for column in columns if column != table.find(target))


def _complete(
    table: Table, goal: int, used: dict[int, Content], marked: Collection[int], *, skip: bool
) -> Table:
    """Refuse or skip rows with holes. In a `marked` column, "NA" is a name like any other."""
    missing = {goal: cells.holes(table, goal, only_empty=goal in marked)}
    if missing[goal].all():
        raise InputError(f"the target {shown(table.names[goal])} has no values")
    missing |= {c: cells.holes(table, c) for c in sorted(used) if c not in marked}
    worst = max(missing, key=lambda column: int(missing[column].sum()))
    if not missing[worst].any():
        return table
    if skip:
        return cells.without_rows(table, missing)
    name = table.names[worst]
    ways = ["--skip-incomplete", *([] if worst == goal else [cells.flag("drop", name)])]
    if used.get(worst) == "categories":
        ways.append(f"{cells.flag('categorical', name)} to count it as a category")
    raise cells.hole_error(table, worst, missing[worst], f"fill it in, or use {' or '.join(ways)}")


def _fit_columns(
    table: Table, used: dict[int, Content], training: NDArray[np.intp], targets: Floats | None
) -> list[Column]:
    """Describe the columns by their training rows alone. `targets` are a linear model's."""
    columns: list[Column] = []
    measured = [] if targets is None else [targets]
    for column, holds in sorted(used.items()):
        name = table.names[column]
        if holds == "categories":
            columns.append(Categorical.fit(table, name, training))
        else:
            measured.append(_numbers(table, name))
            columns.append(_fit_numbers(name, measured[-1], training))
    if measured:
        warn_of_sums(table, np.column_stack(measured))
    return columns


def _fit_numbers(name: str, values: Floats, training: NDArray[np.intp]) -> Numeric:
    column, steps = Numeric.fit(name, values[training]), np.diff(values)
    if len(values) >= FEW and steps.min() == np.median(steps) == 1:
        cells.warn(
            f"column {shown(name)} counts the rows; if it is an identifier, use "
            + cells.flag("drop", name)
        )
    return column


def _numbers(table: Table, name: str) -> Floats:
    table.find(name)  # An error about the name needs no advice on the cells.
    try:
        return _plain_numbers(table, name)
    except InputError as error:
        raise with_way_out(error, name) from None


def _plain_numbers(table: Table, name: str) -> Floats:
    column = table.find(name)
    if at := first_fraction(table.cells[:, [column]]):
        cell = shown(table.cells[at[0], column])
        raise table.error(
            at[0], column, f"{cell} may be no quotient; write it as a decimal if it is"
        )
    return table.numbers(name)


def _read_target(
    table: Table, column: int, kind: Kind | None, *, marked: bool
) -> tuple[Kind, list[str] | None, NDArray[Any]]:
    name = table.names[column]
    holds = content(table, column) if kind is None and not marked else "categories"
    if kind == "linear" or (holds == "numbers" and _is_quantity(_numbers(table, name))):
        values = _plain_numbers(table, name)
        if values.min() == values.max():
            raise InputError(f"the target {shown(name)} must vary; every row has {values[0]:g}")
        Numeric.fit(name, values)
        return "linear", None, values

    classes, codes = cells.categories(table, column)
    count, title = len(classes), f"the target {shown(name)}"
    if count < 2:
        raise InputError(f"{title} needs two classes; every row has {shown(classes[0])}")
    if count > MOST_CATEGORIES or holds == "identifiers":
        raise InputError(
            f"{title} has {count:,} different values in {len(table):,} rows, such as "
            f"{shown(classes[0])}: too many for classes; name a column of classes or plain numbers"
        )
    if kind == "logistic" and count > 2:
        raise InputError(f"model logistic needs 2 classes, and {title} has {count}; use softmax")
    cells.warn_of_near_twins(name, classes)
    lone = [classes[code] for code in np.flatnonzero(np.bincount(codes) == 1)]
    if lone and len(table) >= FEW:
        cells.warn(f"{title} has only one row of {listed(lone)}; correct it if it is a slip")
    return kind or ("logistic" if count == 2 else "softmax"), classes, codes


def _is_quantity(values: Floats) -> bool:
    """Tell measurements from classes: two values, or a few whole numbers that repeat."""
    count = len(np.unique(values))
    few = count <= min(FEW, len(values) / _ROWS_PER_NUMBERED_CLASS)
    return count > 2 and not (few and np.all(values % 1 == 0))


def _split(
    targets: NDArray[Any], holdout: float, seed: int, *, by_class: bool
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Shuffle the rows and hold out the last ones, but never the first of a class."""
    order = np.random.default_rng(seed).permutation(len(targets))
    firsts = np.sort(np.unique(targets[order], return_index=True)[1])
    needed = firsts if by_class else firsts[:2]
    order = np.concatenate([order[needed], np.delete(order, needed)])
    kept = max(len(needed), len(order) - round(holdout * len(order)))
    return order[:kept], order[kept:]
