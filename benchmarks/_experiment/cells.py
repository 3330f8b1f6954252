"""Makes every cell of an experiment ready, so that all bad input is found before Ray starts."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from linsep.benchmarks._baselines import Contender, bounds, contender, repetition_responders, tuned
from linsep.benchmarks._experiment.file import Experiment, Table
from linsep.benchmarks._experiment.folder import CellInfo, Manifest, SchemeInfo
from linsep.benchmarks._experiment.settings import (
    FORMAT_VERSION,
    CellSettings,
    EmulationSettings,
    SchemeSettings,
    validate,
)
from linsep.benchmarks._simulator import draw_pace, simulate
from linsep.benchmarks._workloads import WORKLOADS, Workload
from linsep.coding._errors import ComputeError, InputError, PlanError, suggestion
from linsep.coding._fields import Field, resolve_field
from linsep.runtime._driver.arguments import duration
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import Model, Times, read_model

MOST_TOTAL_ROUNDS = 1_000_000
MOST_TOTAL_ATTEMPTS = 20_000_000
_DEFAULT_WORKLOAD = "synthetic"
_TUNING_ATTEMPTS = 600
_MOST_TUNED = 64
"""With more workers than this, trying rules for backups would take too long."""


@dataclass(frozen=True)
class Cell:
    """One point of the sweep. Its workload is built again on demand, since it may be large."""

    info: CellInfo
    settings: CellSettings
    delay: Model
    emulation: Emulation
    timeout: float
    workload: Callable[[], Workload]
    contenders: dict[str, Contender]
    """The schemes that could be planned, by label."""

    def simulate(self, entrant: Contender, rounds: range, seed: int | None = None) -> Times:
        """Return the times that these rounds would take with no overhead; inf where they fail."""
        return simulate(
            entrant.code,
            self.info.message_length,
            rounds,
            delay=self.delay,
            emulation=self.emulation,
            backups=entrant.backups,
            seed=self.info.seed if seed is None else seed,
            timeout=self.timeout,
        )


def prepare(experiment: Experiment) -> tuple[Manifest, list[Cell]]:
    points = [(point, validate(CellSettings, keys)) for point, keys in experiment.cells()]
    _check_size([settings for _, settings in points])
    cells = [_cell(experiment, point, settings) for point, settings in points]
    problems = [_plan(cell) for cell in cells]
    # In a sweep, some combinations may break a rule. If all do, it is a mistake in the file.
    if problems[0] and all(problems):
        raise problems[0]
    manifest = Manifest(
        title=experiment.title,
        description=experiment.description,
        settings=_resolved(experiment),
        cells=[cell.info for cell in cells],
    )
    return manifest, cells


def _check_size(cells: list[CellSettings]) -> None:
    rounds = [(cell.rounds + cell.warmup) * len(cell.schemes) for cell in cells]
    attempts = sum(count * cell.workers for count, cell in zip(rounds, cells, strict=True))
    for what, total, most in (
        ("rounds", sum(rounds), MOST_TOTAL_ROUNDS),
        ("rounds × workers", attempts, MOST_TOTAL_ATTEMPTS),
    ):
        if total > most:
            raise InputError(
                f"{what} must be at most {most:,} over all cells and schemes; got {total:,}"
            )


def _cell(experiment: Experiment, point: Table, settings: CellSettings) -> Cell:
    """Read what can be read without building the workload."""
    delay = _model(settings.stragglers, "stragglers", experiment.base)
    arguments = validate(EmulationSettings, settings.emulation, "emulation.").model_dump()
    for key in {"compute", "send"} & settings.emulation.keys():
        arguments[key] = _model(arguments[key], f"emulation.{key}", experiment.base)
    emulation = Emulation(**arguments)
    delay.check(settings.workers)
    emulation.check(settings.workers)
    name = _workload_name(settings.workload)
    keys = {key: value for key, value in settings.workload.items() if key != "name"}
    _check_owner(keys, name)
    job = validate(WORKLOADS[name], keys, "workload.")
    field, datasets = resolve_field(settings.field), settings.datasets or settings.workers
    info = CellInfo(
        sweep=point,
        workers=settings.workers,
        datasets=datasets,
        demands=0,
        field=field.name,
        seed=settings.seed,
        rounds=settings.rounds,
        stragglers=str(delay),
        emulation=settings.emulation,
        workload=name,
    )
    build = functools.partial(job.build, datasets, field, settings.seed, experiment.base)
    _schemes(settings)
    timeout = duration(math.inf if settings.timeout == "inf" else settings.timeout, "timeout")
    return Cell(info, settings, delay, emulation, timeout, build, {})


def _model(spec: str | float, key: str, base: Path) -> Model:
    """A file may leave the path of its trace to whoever runs it."""
    if re.match(r"(?i)trace\s*:(?!.*file)", str(spec)):
        raise InputError(f"{key} replays a trace, so name its file: --set {key}.file=PATH")
    return read_model(spec, key, base=base)


def _workload_name(table: Table) -> str:
    name = str(table.get("name", _DEFAULT_WORKLOAD)).strip().lower()
    if name not in WORKLOADS:
        raise InputError(f"unknown workload.name {name!r}; {suggestion(name, WORKLOADS)}")
    return name


def _check_owner(keys: Table, name: str) -> None:
    """Changing only a workload's name leaves the keys of the one before."""
    for key in [key for key in keys if key not in WORKLOADS[name].model_fields]:
        if owners := [other for other, model in WORKLOADS.items() if key in model.model_fields]:
            raise InputError(
                f"workload.{key} is a key of {' and '.join(owners)}, not of {name}; "
                f"remove it, or replace the whole table with --set workload={name}"
            )


def _schemes(settings: CellSettings) -> list[SchemeSettings]:
    schemes = [validate(SchemeSettings, entry, "schemes.") for entry in settings.schemes]
    labels = [scheme.label for scheme in schemes]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"each scheme must have a label of its own; got {repeated[0]!r} twice")
    return schemes


def _plan(cell: Cell) -> Exception | None:
    """Build the workload and plan its schemes. Return what, if anything, the user got wrong."""
    info, settings = cell.info, cell.settings
    field = resolve_field(settings.field)
    try:
        workload = cell.workload()
        first = np.asarray(workload.expected(workload.start, 0, info.seed))
    except MemoryError:
        raise InputError(f"the workload must fit in memory; got {settings.workload}") from None
    except ComputeError as error:
        info.error = str(error)
        return error
    info.workload, info.demands, info.message_length = (
        workload.description,
        len(first),
        first[0].size,
    )
    info.message_bytes = info.message_length * field.symbol_bytes
    pace = draw_pace(
        range(info.rounds), info.workers, cell.delay, cell.emulation, info.message_bytes, info.seed
    )
    sums = (np.abs(first.astype(float)), *pace)
    info.fingerprint = [float(values[np.isfinite(values)].sum()) for values in sums]
    errors = [_enter(cell, scheme, workload, field) for scheme in _schemes(settings)]
    # That no code of some kind exists is a finding, as long as there is something else to run.
    mistakes = (e for e in errors if e and not (isinstance(e, PlanError) and cell.contenders))
    return next(mistakes, None)


def _enter(
    cell: Cell, entry: SchemeSettings, workload: Workload, field: Field
) -> InputError | None:
    settings = cell.settings
    responders = entry.responders or settings.responders or settings.workers
    m = entry.m or settings.m
    if entry.scheme == "repetition" and entry.responders is None:
        responders = repetition_responders(settings.workers, responders, m)
    info = SchemeInfo(label=entry.label, scheme=entry.scheme, responders=responders, m=m)
    cell.info.schemes.append(info)
    sizes = settings.workers, responders, m
    try:
        code, backups = contender(
            entry.scheme, workload.demand, *sizes, field=field, seed=settings.seed
        )
    except InputError as error:
        info.skipped = str(error)
        return error
    if backups:
        # Another seed, so that the rule is not fitted to the very delays that it will meet.
        trials = range(_TUNING_ATTEMPTS // code.workers if code.workers <= _MOST_TUNED else 0)
        backups = tuned(
            backups,
            lambda rule: cell.simulate(Contender(code, rule), trials, settings.seed + 1),
            entry.quantile,
            entry.multiplier,
        )
    cell.contenders[entry.label] = Contender(code, backups)
    info.built, info.responders, info.m = code.scheme, code.responders, code.m
    info.exact, info.cost = entry.scheme != "ignore", str(code.cost)
    info.bounds = bounds(code) if info.exact else {}
    info.stored = sum(map(len, code.assignment)) * (1 + (backups.copies if backups else 0))
    info.backups = vars(backups) if backups else None
    return None


def _resolved(experiment: Experiment) -> dict[str, Any]:
    """Return the file's keys with every default written out, so that it means the same for ever."""
    keys = _defaults(CellSettings) | experiment.common
    if not {"workload", "workload.name"} & experiment.sweep.keys():
        name = _workload_name(keys["workload"])
        keys["workload"] = {"name": name} | _defaults(WORKLOADS[name]) | keys["workload"]
    head = {"title": experiment.title, "description": experiment.description}
    return {"format_version": FORMAT_VERSION, **head, **keys, "sweep": experiment.sweep}


def _defaults(model: type[BaseModel]) -> dict[str, Any]:
    optional = {name: f.default for name, f in model.model_fields.items() if not f.is_required()}
    return {name: default for name, default in optional.items() if default is not None}
