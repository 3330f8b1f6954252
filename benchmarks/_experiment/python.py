"""`linsep.simulate`: an experiment on the simulator, from Python."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from linsep.benchmarks._experiment.cells import prepare
from linsep.benchmarks._experiment.file import build_experiment, tidy
from linsep.benchmarks._experiment.folder import RoundRow
from linsep.benchmarks._experiment.simulated import simulate_cells, turns
from linsep.benchmarks._experiment.writer import open_run
from linsep.benchmarks._report.report import Report
from linsep.coding._code import Code
from linsep.coding._errors import InputError, LinsepWarning
from linsep.runtime._injection.stragglers import Model

_COLUMNS = "round block began status seconds injected bytes computed finish".split()  # noqa: SIM905


def simulate(
    experiment: str | os.PathLike[str] | None = None,
    /,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Simulate an experiment as `linsep bench --simulate` does, and return a row for each round.

    No Ray starts and no message is computed. `pandas.DataFrame(rows)` makes a table of the rows.

    Args:
        experiment: A TOML file, or the name of a shipped experiment. Without it, `settings` are
            the whole experiment.
        out: A folder for the run and its report. Without it, nothing is written.
        overwrite: Replace the run that is in `out`.
        **settings: Keys of an experiment file, with dicts for its tables. Each replaces the
            file's, and a dotted name reaches inside: `**{"stragglers.delay": "1s"}`. A scheme may
            also be a `Code`, or a function like those that `file.py:name` names. A straggler
            model may be a function `(round, worker) -> seconds`, or from `linsep.stragglers`.

    Returns:
        Dicts with `cell`, each swept key, `scheme` (its label), `round`, `block`, `began`,
        `status`, `seconds`, `injected`, `bytes`, `computed` and `finish`, as in `rounds.csv`.
        The `seconds` of a failed round are NaN.

    >>> rows = simulate(workers=4, responders=3, rounds=2, schemes=["uncoded", "aligned"],
    ...                 stragglers="fixed:workers=0,delay=1s", emulation={"compute": "0.25s"})
    >>> [(row["scheme"], row["seconds"]) for row in rows]
    [('uncoded', 1.25), ('uncoded', 1.25), ('aligned', 0.5), ('aligned', 0.5)]
    """
    if not isinstance(experiment, str | os.PathLike | None):
        raise InputError(
            "experiment must be a file or a shipped experiment's name; got "
            f"{type(experiment).__name__} (a Code goes in schemes=[...])"
        )
    objects: dict[str, Any] = {}
    keys = tidy(_as_text(settings, objects))
    sweep = keys.pop("sweep") if isinstance(keys.get("sweep"), dict) else {}
    overrides = [*keys.items(), *((f"sweep.{key}", values) for key, values in sweep.items())]
    read = build_experiment(None if experiment is None else os.fspath(experiment), overrides)
    manifest, cells = prepare(read, simulated=True, objects=objects)
    for scheme in (scheme for cell in cells for scheme in cell.info.schemes if scheme.skipped):
        left_out = f"{scheme.label} is left out where it cannot be planned: {scheme.skipped}"
        warnings.warn(left_out, LinsepWarning, stacklevel=2)
    if out is None:
        rounds = [row for pair in enumerate(cells) for turn in turns(*pair) for row in turn.rounds]
    else:
        with open_run(Path(out), manifest, read.base, cluster=False, overwrite=overwrite) as writer:
            simulate_cells(cells, writer, lambda steps: None)
            report = Report(Path(out))
            report.write()
        rounds = list(report.folder.rounds())
    return [_as_dict(row, cells[row.cell].info.sweep) for row in rounds]


def _as_text(value: Any, objects: dict[str, Any]) -> Any:
    """Return what a file would hold: a reference in place of each object, kept in `objects`."""
    if isinstance(value, Mapping):
        return {str(k): _as_text(v, objects) for k, v in value.items() if v is not None}
    if isinstance(value, np.ndarray | np.generic):
        return _as_text(value.tolist(), objects)
    if isinstance(value, list | tuple | range):
        return ["none" if item is None else _as_text(item, objects) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Code | Model) or callable(value):
        name = value.scheme if isinstance(value, Code) else getattr(value, "__name__", "")
        reference = f"<object {len(objects)}>.py:{name if name.isidentifier() else 'own'}"
        objects[reference] = value
        return reference
    if not isinstance(value, str | int | float):
        raise InputError(f"a setting must be text, a number, a list or a dict; got {value!r:.80}")
    return value


def _as_dict(row: RoundRow, point: dict[str, Any]) -> dict[str, Any]:
    row = row if row.status == "ok" else row._replace(seconds=np.nan)
    fields = {name: getattr(row, name) for name in _COLUMNS}
    return {"cell": row.cell, **point, "scheme": row.scheme, **fields}
