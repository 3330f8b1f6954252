"""Makes every cell of an experiment ready, so that all bad input is found before Ray starts."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel

from linsep.benchmarks._baselines import Contender, bounds, contender, repetition_responders, tuned
from linsep.benchmarks._experiment.file import Experiment, Table
from linsep.benchmarks._experiment.folder import CellInfo, Manifest, SchemeInfo
from linsep.benchmarks._experiment.references import References, is_reference
from linsep.benchmarks._experiment.settings import (
    FORMAT_VERSION,
    CellSettings,
    EmulationSettings,
    SchemeSettings,
    validate,
)
from linsep.benchmarks._simulator import Simulator, only_faults
from linsep.benchmarks._waiting import Pace, draw_pace
from linsep.benchmarks._workloads import WORKLOADS, Workload
from linsep.coding._code import Code
from linsep.coding._errors import ComputeError, InputError, PlanError, suggestion
from linsep.coding._fields import Field, resolve_field
from linsep.runtime._driver.arguments import duration
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import Model, Times
from linsep.runtime._master.backups import Backups
from linsep.runtime._simulation.timing import RESTART
from linsep.runtime._units import seconds

MOST_TOTAL_ROUNDS = 1_000_000
MOST_TOTAL_ATTEMPTS = 20_000_000
_DEFAULT_WORKLOAD = "synthetic"
_MOST_KEPT_BYTES = 2 * 10**9
_SECONDS_BETWEEN_BLOCKS = 1000.0
_TUNING_ATTEMPTS = 600, 4800
_FEWEST_TUNING_ROUNDS = 20


@dataclass(frozen=True)
class Cell:
    """One point of the sweep. Its workload is built again on demand, since it may be large."""

    info: CellInfo
    settings: CellSettings
    delay: Model
    emulation: Emulation
    timeout: float
    workload: Callable[[], Workload]
    codes: dict[str, Code]
    """Of the schemes that could be planned, by label."""

    @property
    def contenders(self) -> dict[str, Contender]:
        """The same, with the rules for backups that `info` holds now."""
        rules: dict[str, Any] = {scheme.label: scheme.backups for scheme in self.info.schemes}
        return {
            label: Contender(code, _backups(**rules[label]) if rules[label] else None)
            for label, code in self.codes.items()
        }

    def delays(self) -> Iterator[list[float]]:
        """Yield each round's injected delays."""
        info = self.info
        return (self.delay.draw(n, info.workers, info.seed).tolist() for n in range(info.rounds))

    def fault_clock(self, block: int) -> float:
        """Return where in the schedule of faults a block begins, which is so for every scheme."""
        return block * _SECONDS_BETWEEN_BLOCKS

    def simulator(self, entrant: Contender, seed: int, overhead: float | None) -> Simulator:
        return Simulator(
            entrant.code,
            self.info.message_length,
            delay=self.delay,
            emulation=self.emulation,
            backups=entrant.backups,
            seed=seed,
            timeout=self.timeout,
            lasting=self.info.lasting,
            overhead=overhead or 0.0,
            restart=RESTART if self.info.restart is None else self.info.restart,
        )

    def warm_simulator(self, label: str) -> Simulator:
        """Return one that has had a live run's warm-up, in which a scheme may learn."""
        overhead = next(each.overhead for each in self.info.schemes if each.label == label)
        simulator = self.simulator(self.contenders[label], self.info.seed, overhead)
        for number in range(self.settings.warmup):
            simulator.times(range(number, number + 1))
        return simulator

    def simulate(self, label: str, rounds: int | None = None) -> Times:
        """Return the times of the first rounds, or of all; inf if one fails."""
        simulator, rounds = self.warm_simulator(label), rounds or self.info.rounds
        blocks = self.info.turns() if self.info.blocks else [range(self.info.rounds)]
        parts = [
            simulator.times(range(block.start, min(block.stop, rounds)), self.fault_clock(number))
            for number, block in enumerate(blocks)
            if block.start < rounds
        ]
        return np.concatenate(parts)


def prepare(
    experiment: Experiment, *, simulated: bool = False, objects: Mapping[str, Any] | None = None
) -> tuple[Manifest, list[Cell]]:
    """`objects` are schemes and models that were given in Python, by their references."""
    references = References(experiment.base, objects or {})
    points = [(point, validate(CellSettings, keys)) for point, keys in experiment.cells()]
    _check_size([settings for _, settings in points])
    cells = [_cell(references, point, settings, simulated) for point, settings in points]
    problems = [_plan(cell, references) for cell in cells]
    # In a sweep, some combinations may break a rule. If all do, it is a mistake in the file.
    if problems[0] and all(problems):
        raise problems[0]
    for cell in () if simulated else cells:
        _check_memory(cell)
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


def _check_memory(cell: Cell) -> None:
    """A block's values are kept until it has ended, since checking them would take time."""
    info = cell.info
    kept = math.ceil(len(info.turns()[-1]) / cell.settings.check_every)
    if kept > 1 and (size := kept * info.demands * info.message_bytes) > _MOST_KEPT_BYTES:
        raise InputError(
            "the values that a block keeps for checking must fit in "
            f"{_MOST_KEPT_BYTES / 1e9:g} GB; got {size / 1e9:.3g} GB. Raise check_every or blocks"
        )


def _cell(references: References, point: Table, settings: CellSettings, simulated: bool) -> Cell:
    """Read what can be read without building the workload."""
    delay = references.model(settings.stragglers, "stragglers")
    arguments = validate(EmulationSettings, settings.emulation, "emulation.").model_dump()
    for key in {"compute", "send"} & settings.emulation.keys():
        arguments[key] = references.model(arguments[key], f"emulation.{key}")
    emulation = Emulation(**arguments)
    delay.check(settings.workers)
    emulation.check(settings.workers)
    name = _workload_name(settings.workload)
    keys = {key: value for key, value in settings.workload.items() if key != "name"}
    _check_owner(keys, name)
    job = validate(WORKLOADS[name], keys, "workload.")
    field, datasets = resolve_field(settings.field), settings.datasets or settings.workers
    faults = str(only_faults(delay)) if delay._has_faults else None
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
        simulated=simulated,
        lasting=settings.lasting,
        faults=faults,
        restart=_time(settings.restart, "restart"),
        blocks=min(settings.blocks, settings.rounds) if settings.lasting or faults else None,
    )
    build = functools.partial(job.build, datasets, field, settings.seed, references.base)
    _schemes(settings)
    timeout = duration(math.inf if settings.timeout == "inf" else settings.timeout, "timeout")
    return Cell(info, settings, delay, emulation, timeout, build, {})


def _time(value: object, key: str) -> float | None:
    return None if value is None else seconds(value, key)


def _backups(copies: float, **rule: float) -> Backups:
    return Backups(int(copies), **rule)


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


def _plan(cell: Cell, references: References) -> Exception | None:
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
    sums = (np.abs(first.astype(float)), *_repeatable_pace(cell))
    info.fingerprint = [float(values[np.isfinite(values)].sum()) for values in sums]
    errors = [_enter(cell, each, workload, field, references) for each in _schemes(settings)]
    # That no code of some kind exists is a finding, as long as there is something else to run.
    mistakes = (e for e in errors if e and not (isinstance(e, PlanError) and cell.codes))
    return next(mistakes, None)


def _repeatable_pace(cell: Cell) -> Pace:
    """Every scheme asks the models anew, so one that answers differently would favour some."""
    info = cell.info
    models = cell.delay, cell.emulation, info.message_bytes, info.seed
    pace, again = (draw_pace(range(info.rounds), info.workers, *models) for _ in range(2))
    keys = "stragglers", "emulation.compute", "emulation.send"
    for key, first, second in zip(keys, pace, again, strict=True):
        if (differs := first != second).any():
            number, worker = np.argwhere(differs)[0]
            raise InputError(
                f"{key} must give the same seconds whenever it is asked, so that all schemes meet "
                f"the same; got {first[number, worker]:g} and then {second[number, worker]:g} for "
                f"round {number}, worker {worker}. Draw from "
                "numpy.random.default_rng([round, worker])"
            )
    return pace


def _enter(
    cell: Cell, entry: SchemeSettings, workload: Workload, field: Field, references: References
) -> InputError | None:
    settings = cell.settings
    responders = entry.responders or settings.responders or settings.workers
    m = entry.m or settings.m
    if entry.scheme == "repetition" and entry.responders is None:
        responders = repetition_responders(settings.workers, responders, m)
    info = SchemeInfo(label=entry.label, scheme=entry.scheme, responders=responders, m=m)
    info.overhead = _time(settings.overhead, "overhead")
    cell.info.schemes.append(info)
    sizes = {"workers": settings.workers, "responders": responders, "m": m, "seed": settings.seed}
    try:
        if is_reference(entry.scheme):
            code, backups = references.code(entry.scheme, workload.demand, field, **sizes), None
            info.fingerprint = code._fingerprint
        else:
            code, backups = contender(entry.scheme, workload.demand, field=field, **sizes)
    except InputError as error:
        info.skipped = str(error)
        return error
    if backups:
        # Another seed, so that the rule is not fitted to the very delays that it will meet.
        other = functools.partial(cell.simulator, seed=settings.seed + 1, overhead=info.overhead)
        fewest, most = (attempts // code.workers for attempts in _TUNING_ATTEMPTS)
        trials = range(min(max(settings.rounds, fewest), max(most, _FEWEST_TUNING_ROUNDS)))
        backups = tuned(
            backups,
            lambda rule: other(Contender(code, rule)).times(trials),
            entry.quantile,
            entry.multiplier,
        )
    cell.codes[entry.label] = code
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
