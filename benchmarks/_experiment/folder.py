"""The run folder: what it holds, and how to read it. Times are seconds.

The classes here are the stored format. A folder of any earlier version must still open.
"""

import itertools
import json
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from linsep.benchmarks._experiment import tables
from linsep.benchmarks._experiment.tables import Key
from linsep.coding._errors import InputError

FORMAT_VERSION = 2
"""Version 2 added columns, keys and `spans.csv`. A folder keeps its version when it is resumed."""

MANIFEST = "run.json"
SETTINGS = "experiment.toml"
ROUNDS = "rounds.csv"
WARMUP = "warmup.csv"
ATTEMPTS = "attempts.csv"
SPANS = "spans.csv"
SUMMARY = "summary.json"
TIMELINE = "trace.json"
REPORT = "report.html"


def trace_name(cell: int) -> str:
    """Return the name of the file that replays the delays injected into a cell."""
    return f"trace-{cell}.csv" if cell else "trace.csv"


class RoundRow(NamedTuple):
    """One round of one scheme. A failed round has only its time and its reason."""

    cell: int
    """The point of the sweep, from 0."""
    scheme: str
    """Its label."""
    round: int
    """Its number, from 0."""
    status: str
    """ok; failed (no value); or wrong (an exact scheme missed the direct computation)."""
    seconds: float
    """Measured by the caller, injected waits included."""
    simulated: float | None = None
    """What the simulator gives under the same draws, with the scheme's `overhead` in `run.json`."""
    injected: float | None = None
    """The waits that were injected into the reply that completed the round."""
    decoding: float | None = None
    """Measured in the master."""
    bytes: int = 0
    """The payload that the master took."""
    computed: int = 0
    """Messages that the workers were asked to compute or, where calls are recorded, began."""
    error: float | None = None
    """Relative distance from the direct computation, in rounds that were checked. In a finite
    field, the share of wrong symbols."""
    loss: float | None = None
    """Of the model after this round's update."""
    detail: str = ""
    """Why it failed or is wrong."""
    block: int | None = None
    """Which stretch of rounds back to back it is in. None if schemes took turns round by round."""
    began: float = 0.0
    """From the start of its block."""
    finish: str = ""
    """`linsep.Record.finish`."""

    @property
    def reacted(self) -> bool:
        """Whether its scheme decided in mid-round who computes or sends what."""
        return self.finish not in ("", "fixed")


class AttemptRow(NamedTuple):
    """One worker's part in one round: the fields of `linsep.Attempt`, and where it belongs."""

    cell: int
    scheme: str
    round: int
    worker: int
    task: int
    state: str
    datasets: int
    started: float
    replied: float | None
    injected_delay: float
    injected_compute: float
    injected_send: float
    injected_queue: float
    computing: float
    encoding: float
    bytes: int
    detail: str
    carried: float = 0.0


class SpanRow(NamedTuple):
    """Something that held for a worker in a round, on the clock of that round's attempts."""

    cell: int
    scheme: str
    round: int
    worker: int
    kind: str
    """stall, throttle or kill: an injected fault. own or helping: calls in a row, which only
    schemes that react in mid-round record."""
    start: float
    end: float | None
    """None for calls that outlasted the round."""
    datasets: str = ""
    """Those of the calls, with spaces between."""
    used: int | None = None
    """1 if their messages went into the result, and else 0."""


TABLES: dict[str, type[RoundRow | AttemptRow | SpanRow]] = {
    ROUNDS: RoundRow,
    WARMUP: RoundRow,
    ATTEMPTS: AttemptRow,
    SPANS: SpanRow,
}
_WIDTHS_IN_VERSION_1 = {ROUNDS: 13, WARMUP: 13, ATTEMPTS: 17, SPANS: 0}


def width(table: str, version: int) -> int:
    """Return how many of a table's columns this version has. With 0, it lacks the table."""
    return _WIDTHS_IN_VERSION_1[table] if version == 1 else len(TABLES[table]._fields)


class SchemeInfo(BaseModel):
    """One scheme of a cell, as it was planned."""

    label: str
    scheme: str
    responders: int
    m: int
    skipped: str | None = None
    """Why it could not be planned. The fields below are then empty."""
    built: str | None = None
    exact: bool = True
    cost: str | None = None
    """Messages that the master receives in a round, as a fraction."""
    bounds: dict[str, str | None] = {}
    """`linsep.costs` at these responders and m, as fractions."""
    stored: int = 0
    """Datasets on all workers together."""
    backups: dict[str, float] | None = None
    fingerprint: int | None = None
    """Of a code from the user's own function, which tells when that has changed."""
    overhead: float | None = None
    """What the simulator adds to each round, as set or as calibrated. None counts as 0."""

    @property
    def own(self) -> bool:
        """Whether it is the user's own, from `file.py:name`."""
        return ":" in self.scheme


class CellInfo(BaseModel):
    """One point of the sweep."""

    sweep: dict[str, Any]
    workers: int
    datasets: int
    demands: int
    field: str
    seed: int
    rounds: int
    stragglers: str
    emulation: dict[str, Any]
    """The arguments of `linsep.Emulation`."""
    workload: str
    simulated: bool = False
    """Whether all of its times come from the simulator."""
    lasting: bool = False
    """Whether delays and emulated calls ran to their end, whatever became of their round."""
    faults: str | None = None
    """The terms of `stragglers` that were done to the processes, on the wall clock."""
    blocks: int | None = None
    """In how many blocks a scheme's rounds ran. None if schemes took turns round by round."""
    restart: float | None = None
    """The simulator's time to replace a worker, as set or as calibrated. None for its default."""
    message_length: int = 0
    message_bytes: int = 0
    fingerprint: list[float] = []
    """Sums over the first result and the injected times, which tell when an input file changed."""
    schemes: list[SchemeInfo] = []
    finished: bool = False
    error: str | None = None
    """Why the cell stopped early."""
    drift: dict[str, float] = {}
    """For training: each scheme's final model, as a relative distance from the baseline's."""

    def turns(self) -> list[range]:
        """Return the rounds that a scheme runs before the next one has its turn, in order."""
        count = self.blocks or self.rounds
        edges = (self.rounds * turn // count for turn in range(count + 1))
        return [range(*ends) for ends in itertools.pairwise(edges)]

    def baseline_label(self) -> str | None:
        """Return what the others are compared with: uncoded, or else the first exact scheme."""
        exact = [each for each in self.schemes if each.exact and not each.skipped]
        return min(exact, key=lambda each: each.scheme != "uncoded").label if exact else None


class Session(BaseModel):
    """One invocation that added rounds. It names no host, address or user."""

    started: str
    versions: dict[str, str]
    machine: dict[str, str | int]
    load: float
    """The load average when it began."""
    cluster: bool
    nodes: int = 1
    """How many Ray nodes held workers."""


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    title: str
    description: str
    settings: dict[str, Any]
    """The experiment file with defaults and overrides filled in."""
    sessions: list[Session] = []
    cells: list[CellInfo]
    finished: bool = False

    @property
    def simulated(self) -> bool:
        return any(cell.simulated for cell in self.cells)


class RunFolder:
    """A finished or unfinished run, opened for reading."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = _read_manifest(path)

    def rounds(self) -> Iterator[RoundRow]:
        """Yield the measured rounds in the order in which they ran."""
        return self._read(ROUNDS, RoundRow)

    def attempts(self, wanted: Container[Key] | None = None) -> Iterator[AttemptRow]:
        """Yield the attempts of the rounds that gave a value, round by round."""
        return self._read(ATTEMPTS, AttemptRow, wanted)

    def spans(self, wanted: Container[Key] | None = None) -> Iterator[SpanRow]:
        return self._read(SPANS, SpanRow, wanted)

    def _read(
        self, name: str, kind: type[tables.Row], wanted: Container[Key] | None = None
    ) -> Iterator[tables.Row]:
        columns = width(name, self.manifest.format_version)
        if columns and (self.path / name).exists():
            return tables.read(self.path / name, kind, columns, wanted)
        if columns and self.manifest.finished:
            raise InputError(f"{self.path} is damaged: {name} is missing")
        return iter(())


def _read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a folder of `linsep bench`: it has no {MANIFEST}")
    try:
        stored = json.loads(path.read_bytes())
        version = stored["format_version"]
        if version in range(1, FORMAT_VERSION + 1):
            return Manifest.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise InputError(f"{path} is damaged at {where}: {first['msg']}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or was not written by `linsep bench`") from None
    raise InputError(
        f"{path} has format version {version!r} and this linsep reads up to {FORMAT_VERSION}; "
        "upgrade it"
    )
