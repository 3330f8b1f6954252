"""A trained model and its file: JSON that holds the preprocessing and the weights."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import ValidationError, model_validator

from linsep._files import Table, check_writable, read_text, write_atomically
from linsep._training.cells import hole_error
from linsep._training.columns import Categorical, Column, Numeric, Stored, features
from linsep._training.objective import Floats, Kind, log_probabilities
from linsep._training.problem import Problem
from linsep.coding._errors import InputError


class Model(Stored):
    format: Literal["linsep-model"] = "linsep-model"
    format_version: Literal[1] = 1
    model: Kind
    target: str
    classes: list[str] | None
    columns: list[Column]
    weights: list[list[float]]
    """One row per feature, and one column per score."""
    intercept: list[float]

    @classmethod
    def of(cls, problem: Problem, weights: Floats) -> Self:
        return cls(
            model=problem.objective.kind,
            target=problem.target,
            classes=problem.classes,
            columns=problem.columns,
            weights=weights[:-1].tolist(),
            intercept=weights[-1].tolist(),
        )

    @classmethod
    def load(cls, path: Path) -> Self:
        stored = _stored(read_text(path))
        if stored is None:
            raise InputError(f"{path} is not a model that `linsep train` saved")
        if (version := stored.get("format_version")) != 1:
            raise InputError(f"{path} has format version {version!r}, and this linsep reads 1")
        try:
            return cls.model_validate(stored)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"])) or "model"
            raise InputError(f"{path} is damaged: {place}: {first['msg']}") from None

    def save(self, path: Path) -> None:
        check_destination(path)
        with write_atomically(path) as file:
            file.write(self.model_dump_json(indent=1).encode() + b"\n")

    def complete_rows(self, table: Table, *, skip: bool) -> Table:
        """Return the rows that have every value that the model needs. Refuse others, or `skip`."""
        missing = {table.find(column.name): column.holes(table) for column in self.columns}
        for column, holes in missing.items():
            if holes.any() and not skip:
                raise hole_error(table, column, holes, "fill it in, or use --skip-incomplete")
        return table.take(np.flatnonzero(~np.any([*missing.values()], axis=0)))

    def predict(self, table: Table) -> Floats:
        """Return, for each complete row, the value in one column or each class's probability."""
        places = {table.find(column.name): column for column in self.columns}
        for place, column in places.items():
            if isinstance(column, Categorical):
                known = set(column.categories)
                table.warn_of_encoding(c for c in map(str, table.cells[:, place]) if c not in known)
        table = replace(table, numeric=[c for c in places if isinstance(places[c], Numeric)])
        with np.errstate(all="ignore"):
            scores = features(table, self.columns) @ np.array([*self.weights, self.intercept])
        if not (finite := np.isfinite(scores).all(axis=1)).all():
            line = table.lines[int(finite.argmin())]
            raise InputError(f"{table.path}, line {line}: its numbers are too large for the model")
        return scores if self.classes is None else np.exp(log_probabilities(self.model, scores))

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        count, width = len(self.classes or ()), sum(column.width for column in self.columns)
        fits = {"linear": self.classes is None, "logistic": count == 2, "softmax": count >= 2}
        if not fits[self.model]:
            raise ValueError(f"a {self.model} model cannot have {count} classes")
        outputs = count if self.model == "softmax" else 1
        if [len(row) for row in (*self.weights, self.intercept)] != [outputs] * (width + 1):
            raise ValueError(f"it needs {width} × {outputs} weights and {outputs} intercepts")
        return self


def check_destination(path: Path) -> None:
    """Raise unless a model can be saved there and would replace nothing but another model."""
    check_writable(path)
    if path.exists() and path.stat().st_size:
        try:
            with warnings.catch_warnings(action="ignore"):  # How it is encoded does not matter.
                is_model = _stored(read_text(path)) is not None
        except InputError:
            is_model = False
        if not is_model:
            raise InputError(f"{path} exists and is not a model; remove it or choose another --out")


def _stored(text: str) -> dict[str, Any] | None:
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return stored if isinstance(stored, dict) and stored.get("format") == "linsep-model" else None
