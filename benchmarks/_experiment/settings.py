"""The keys of an experiment file, and their rules."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar, get_origin

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from linsep.benchmarks._baselines import SCHEMES
from linsep.benchmarks._experiment.references import is_reference
from linsep.coding._errors import InputError, suggestion
from linsep.coding._sizes import MAX_DATASETS, MAX_WORKERS

FORMAT_VERSION = 2
"""Version 2 only added keys and values, so a file of version 1 is read as it stands."""

MOST_SCHEMES = 32
MOST_ROUNDS = 100_000
MOST_BLOCKS = 100

Model = TypeVar("Model", bound=BaseModel)

_RULES = {
    "value_error": "{error}",
    "greater_than": "must be greater than {gt}",
    "greater_than_equal": "must be greater than or equal to {ge}",
    "less_than": "must be less than {lt}",
    "less_than_equal": "must be less than or equal to {le}",
    "literal_error": "must be {expected}",
    "finite_number": "must be a finite number",
    "too_short": "must have at least {min_length} entries",
    "too_long": "must have at most {max_length} entries",
    "string_too_short": "must not be empty",
    "string_too_long": "must have at most {max_length} characters",
    "string_type": "must be text",
    "path_type": "must be a path",
    "list_type": "must be a list",
    "dict_type": "must be a table",
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "must be a valid integer"),
    **dict.fromkeys(("float_type", "float_parsing"), "must be a number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false"),
}
"""By pydantic's type of error."""


def _not_a_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Whole = Annotated[int, BeforeValidator(_not_a_truth_value)]
Count = Annotated[Whole, Field(ge=1)]
Quantity = Annotated[str | int | float, BeforeValidator(_not_a_truth_value)]
"""A number, or text that another module reads: a time, a rate, a model or a field."""


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)


class SchemeSettings(_Table):
    scheme: str
    label: Annotated[str, Field(min_length=1, max_length=200)]
    responders: Count | None = None
    m: Count | None = None
    quantile: Annotated[float, Field(gt=0, le=1)] | None = None
    multiplier: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None

    @pydantic.field_validator("scheme")
    @classmethod
    def _known(cls, scheme: str) -> str:
        if is_reference(scheme):
            return scheme
        if scheme.lower() not in SCHEMES:
            raise ValueError(f"must be file.py:name or a scheme ({suggestion(scheme, SCHEMES)})")
        return scheme.lower()

    @pydantic.field_validator("label")
    @classmethod
    def _one_line(cls, label: str) -> str:
        if not (line := " ".join(label.split())).isprintable():
            raise ValueError("must hold no control characters")
        return line

    @pydantic.model_validator(mode="after")
    def _only_backups_speculate(self) -> Self:
        if self.scheme != "backup" and (self.quantile, self.multiplier) != (None, None):
            raise ValueError("may have a quantile or a multiplier only if its scheme is backup")
        return self

    @pydantic.model_validator(mode="after")
    def _no_key_without_effect(self) -> Self:
        if self.scheme == "uncoded" and (self.responders, self.m) != (None, None):
            raise ValueError("may have no responders or m if uncoded, which waits for every worker")
        if self.scheme == "ignore" and self.m is not None:
            raise ValueError("may have no m if its scheme is ignore, which does no redundant work")
        return self


class EmulationSettings(_Table):
    compute: Quantity | None = None
    send: Quantity | None = None
    worker_rate: Quantity | list[Quantity] | None = None
    master_rate: Quantity | None = None


class CellSettings(_Table):
    """Everything that a sweep may vary."""

    workers: Annotated[Count, Field(le=MAX_WORKERS)]
    datasets: Annotated[Count, Field(le=MAX_DATASETS)] | None = None
    responders: Count | None = None
    m: Count = 1
    field: Quantity = "real"
    seed: Annotated[Whole, Field(ge=0)] = 0
    rounds: Annotated[Count, Field(le=MOST_ROUNDS)] = 100
    warmup: Annotated[Whole, Field(ge=0, le=1_000)] = 2
    timeout: Quantity = 600
    check_every: Count = 1
    tolerance: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 1e-6
    stragglers: Quantity = "none"
    lasting: bool = False
    blocks: Annotated[Count, Field(le=MOST_BLOCKS)] = 5
    overhead: Quantity | None = None
    restart: Quantity | None = None
    schemes: Annotated[list[dict[str, Any]], Field(min_length=1, max_length=MOST_SCHEMES)]
    workload: dict[str, Any] = {}
    emulation: dict[str, Any] = {}


class FileSettings(_Table):
    """What holds for the whole file."""

    format_version: Whole = FORMAT_VERSION
    title: str | None = None
    description: str = ""
    base: str = ""
    sweep: dict[str, Any] = {}


def validate(model: type[Model], values: Mapping[str, Any], table: str = "") -> Model:
    """Check one table of the file. The error names the key, the rule and the value."""
    for key in values:
        if key not in model.model_fields:
            raise InputError(f"unknown key {table + key!r}; {_advice(key, model, table)}")
    choices = {k for k, f in model.model_fields.items() if get_origin(f.annotation) is Literal}
    lowered = {key: str(values[key]).strip().lower() for key in choices & values.keys()}
    try:
        return model.model_validate({**values, **lowered})
    except ValidationError as error:
        first = error.errors()[0]
        name = table + str(first["loc"][0]) if first["loc"] else table.rstrip(".")
        if first["type"] == "missing":
            raise InputError(f"{name} must be given") from None
        template = _RULES.get(first["type"])
        rule = template.format(**first.get("ctx", {})) if template else f"is wrong: {first['msg']}"
        raise InputError(f"{name} {rule}; got {first['input']!r:.200}") from None


def _advice(key: str, model: type[BaseModel], table: str) -> str:
    top = [*CellSettings.model_fields, *FileSettings.model_fields]
    if not table:
        if key in EmulationSettings.model_fields:
            return "it belongs under [emulation]"
        return suggestion(key, top)
    if key in top:
        return "it belongs at the top of the file, above the first [table]"
    return suggestion(key, model.model_fields)
