"""The run folder: what it holds, and how to read it. Times are seconds.

The classes here are the stored format. A folder of any earlier version must still open.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from linsep.benchmarks._experiment import tables
from linsep.coding._errors import InputError

FORMAT_VERSION = 1

MANIFEST = "run.json"
SETTINGS = "experiment.toml"
ROUNDS = "rounds.csv"
WARMUP = "warmup.csv"
ATTEMPTS = "attempts.csv"
SUMMARY = "summary.json"
TIMELINE = "trace.json"
REPORT = "report.html"


def trace_name(cell: int) -> str:
    """Return the name of the file that replays the delays injected into a cell."""
    return f"trace-{cell}.csv" if cell else "trace.csv"


class RoundRow(NamedTuple):
    """One round of one scheme. A failed round has only its time and its reason."""

    cell: int
    scheme: str
    round: int
    status: str
    """ok; failed (no value); or wrong (an exact scheme missed the direct computation)."""
    seconds: float
    """Measured by the caller, injected waits included."""
    simulated: float | None = None
    """What the simulator gives under the same draws, with no overhead."""
    injected: float | None = None
    """The waits that were injected into the reply that completed the round."""
    decoding: float | None = None
    bytes: int = 0
    computed: int = 0
    """Messages that the workers were asked to compute."""
    error: float | None = None
    """Relative distance from the direct computation, in rounds that were checked."""
    loss: float | None = None
    """Of the model after this round's update."""
    detail: str = ""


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


class RunFolder:
    """A finished or unfinished run, opened for reading."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = _read_manifest(path)

    def rounds(self) -> Iterator[RoundRow]:
        """Yield the measured rounds in the order in which they ran."""
        return self._read(ROUNDS, RoundRow)

    def attempts(self) -> Iterator[AttemptRow]:
        """Yield every attempt of the measured rounds that gave a value, round by round."""
        return self._read(ATTEMPTS, AttemptRow)

    def _read(self, name: str, kind: type[tables.Row]) -> Iterator[tables.Row]:
        if (self.path / name).exists():
            return tables.read(self.path / name, kind)
        if self.manifest.finished:
            raise InputError(f"{self.path} is damaged: {name} is missing")
        return iter(())


def _read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a folder of `linsep bench`: it has no {MANIFEST}")
    try:
        stored = json.loads(path.read_bytes())
        version = stored["format_version"]
        if version == FORMAT_VERSION:
            return Manifest.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise InputError(f"{path} is damaged at {where}: {first['msg']}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or was not written by `linsep bench`") from None
    raise InputError(
        f"{path} has format version {version!r} and this linsep reads {FORMAT_VERSION}; upgrade it"
    )
