"""Writes a run folder as the run goes, and picks up one that was cut short.

A scheme's turn is one round, or a block of them. Its attempts are written before its rows, and the
last row is what makes it count. So whenever the writer is killed, the files hold whole turns, and
then at most the beginning of one more.
"""

import os
import platform
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import filelock
import numpy as np
import psutil
import tomli_w

from linsep._files import write_atomically
from linsep.benchmarks._experiment import folder, tables
from linsep.benchmarks._experiment.folder import TABLES, Manifest, RoundRow, RunFolder, Session
from linsep.benchmarks._experiment.settings import CellSettings
from linsep.coding._errors import InputError, LinsepError

_LOCK = ".lock"
_DERIVED = (folder.SUMMARY, folder.TIMELINE, folder.REPORT)
_ADDED_IN_VERSION_2 = {key: CellSettings.model_fields[key].default for key in ("lasting", "blocks")}
_WAY_OUT = "choose another --out, or add --overwrite"


class WriteError(LinsepError):
    """The folder takes no more rounds. Unlike a failed cell, this ends the run."""


class RunWriter:
    """Changes nothing in the folder until `begin`, so a run that cannot start loses nothing."""

    def __init__(self, path: Path, manifest: Manifest, base: Path, earlier: list[RoundRow]) -> None:
        self.path = path
        self.manifest = manifest
        self._base = base
        self.done = {(row.cell, row.scheme, row.round) for row in earlier}
        """The cell, scheme label and number of each round that is in the folder."""

    def begin(self, nodes: int) -> None:
        """Clear away the run that is to be replaced, or mend the one that is to be resumed."""
        self.manifest.sessions[-1].nodes = nodes
        for file in [self.path / name for name in _DERIVED] if self.done else _files(self.path):
            file.unlink(missing_ok=True)
        self.save()
        with write_atomically(self.path / folder.SETTINGS) as settings:
            tomli_w.dump({"base": str(self._base.absolute())} | self.manifest.settings, settings)
        for name in filter(self._width, TABLES):
            self._mend(name)

    def add_turn(
        self,
        rounds: Sequence[RoundRow],
        attempts: Iterable[Sequence[object]] = (),
        spans: Iterable[Sequence[object]] = (),
    ) -> None:
        self._append(folder.ATTEMPTS, attempts)
        self._append(folder.SPANS, spans)
        self._append(folder.ROUNDS, rounds)
        self.done.update(row[:3] for row in rounds)

    def add_warmup(self, row: RoundRow) -> None:
        self._append(folder.WARMUP, [row])

    def write_trace(self, cell: int, delays: Iterable[Sequence[float]]) -> None:
        with write_atomically(self.path / folder.trace_name(cell)) as file:
            file.write(tables.lines([("round", "worker", "seconds")]))
            for number, row in enumerate(delays):
                file.write(tables.lines((number, *entry) for entry in enumerate(row)))

    def save(self) -> None:
        with write_atomically(self.path / folder.MANIFEST) as file:
            file.write(self.manifest.model_dump_json(indent=2).encode() + b"\n")

    def _width(self, name: str) -> int:
        return folder.width(name, self.manifest.format_version)

    def _append(self, name: str, rows: Iterable[Sequence[object]]) -> None:
        if not (width := self._width(name)):
            return
        try:
            with (self.path / name).open("ab") as file:
                file.write(tables.lines(row[:width] for row in rows))
        except OSError as error:
            raise WriteError(
                f"cannot write {self.path / name}: {error.strerror}; "
                "once that is mended, the same command resumes the run"
            ) from None

    def _mend(self, name: str) -> None:
        """Make a table fit to append to: with its header, and without what was left half done."""
        path, kind, width = self.path / name, TABLES[name], self._width(name)
        with write_atomically(path) as file:
            file.write(tables.lines([kind._fields[:width]]))
            if path.exists():
                rows = tables.read(path, kind, width, None if name == folder.WARMUP else self.done)
                file.writelines(tables.pieces(row[:width] for row in rows))


@contextmanager
def open_run(
    path: Path, manifest: Manifest, base: Path, *, cluster: bool, overwrite: bool
) -> Iterator[RunWriter]:
    """Claim `path` for a new run, or for resuming this one. No other can write there meanwhile."""
    if not (path / folder.MANIFEST).exists() and (taken := _files(path)):
        raise InputError(f"{path} is no run folder, but has {taken[0].name}; choose another --out")
    with _claimed(path):
        session = _session(cluster)
        earlier = [] if overwrite else _resume(path, manifest, session)
        manifest.sessions.append(session)
        yield RunWriter(path, manifest, base, earlier)


@contextmanager
def _claimed(path: Path) -> Iterator[None]:
    """Make the folder and lock it. If no run begins there, take away what was made."""
    made = [each for each in (path, *path.parents) if not each.exists()]
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(path / _LOCK).acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"another run is writing to {path}; wait, or choose another --out"
        ) from None
    except OSError as error:
        raise InputError(
            f"--out must be a folder to write in; got {path}: {error.strerror}"
        ) from None
    with lock:
        try:
            yield
        finally:
            if not (path / folder.MANIFEST).exists():
                with suppress(OSError):
                    (path / _LOCK).unlink(missing_ok=True)
                    for each in made:
                        each.rmdir()


def _files(path: Path) -> list[Path]:
    """Return the files there that a run would write, other than the manifest."""
    names = folder.SETTINGS, folder.trace_name(0), *TABLES, *_DERIVED
    traces = [file for file in path.glob("trace-*.csv") if file.stem[len("trace-") :].isdigit()]
    return [path / name for name in names if (path / name).exists()] + traces


def _resume(path: Path, manifest: Manifest, session: Session) -> list[RoundRow]:
    """Return the rounds that the folder holds of this very run, and refuse any other run."""
    if not (path / folder.MANIFEST).exists():
        return []
    run = RunFolder(path)
    stored, rounds = run.manifest, _whole_turns(run)
    if not rounds:
        return []
    _keep_choices(stored, manifest)
    if difference := _difference(stored, manifest, session):
        resume = f"`linsep bench {path / folder.SETTINGS}` has the run's own settings"
        hint = "" if stored.finished else f" (to resume it, {resume})"
        raise InputError(f"{path} holds a run with {difference}; {_WAY_OUT}{hint}")
    if stored.finished and (path / folder.REPORT).exists():
        raise InputError(f"{path} holds this run, finished (see its {folder.REPORT}); {_WAY_OUT}")
    manifest.sessions = stored.sessions
    for old, new in zip(stored.cells, manifest.cells, strict=True):
        new.drift, new.finished = old.drift, old.finished
    return rounds


def _whole_turns(run: RunFolder) -> list[RoundRow]:
    """A block that was cut short runs again from its start, as its rounds depend on each other."""
    rounds = list(run.rounds())
    ends = [{turn[-1] for turn in cell.turns()} for cell in run.manifest.cells]
    while rounds and rounds[-1].round not in ends[rounds[-1].cell]:
        rounds.pop()
    return rounds


def _keep_choices(stored: Manifest, manifest: Manifest) -> None:
    """Go on in the folder's own format, and with what was tuned and calibrated for it."""
    manifest.format_version = stored.format_version
    if stored.format_version == 1:
        for key, default in _ADDED_IN_VERSION_2.items():
            if manifest.settings[key] == default:
                del manifest.settings[key]
        manifest.settings["format_version"] = 1
    for old, new in zip(stored.cells, manifest.cells, strict=False):
        new.restart = old.restart
        for before, now in zip(old.schemes, new.schemes, strict=False):
            now.overhead = before.overhead
            if before.backups and now.backups:
                now.backups = before.backups


def _difference(stored: Manifest, manifest: Manifest, session: Session) -> str | None:
    wanted = Manifest.model_validate_json(manifest.model_dump_json())
    if stored.simulated != wanted.simulated:
        return "simulated times" if stored.simulated else "measured times"
    for key in sorted({*stored.settings, *wanted.settings} - {"title", "description"}):
        if (old := stored.settings.get(key)) != (new := wanted.settings.get(key)):
            return f"other settings: {key} was {old!r:.120} and is now {new!r:.120}"
    if stored.sessions[0].cluster != session.cluster:
        return "its workers on " + ("one machine" if session.cluster else "a cluster")
    for before, now in zip(stored.cells, wanted.cells, strict=True):
        if before.fingerprint and now.fingerprint:
            if not np.allclose(before.fingerprint, now.fingerprint, rtol=1e-9, atol=0):
                return "other inputs: its data, function or trace has changed since"
            if before.schemes != now.schemes:
                return "other codes than are planned now"
    return None


def _session(cluster: bool) -> Session:
    return Session(
        started=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        versions={"python": platform.python_version()}
        | {name: version(name) for name in ("linsep", "ray", "numpy")},
        machine={
            "system": f"{platform.system()} {platform.machine()}",
            "cpus": len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else psutil.cpu_count(),
            "memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        },
        load=psutil.getloadavg()[0],
        cluster=cluster,
    )
