"""What `linsep run` leaves: the result file and a summary."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
from rich.filesize import decimal

from linsep import _files
from linsep._cli.job import Job, same_file
from linsep.coding._code import Code
from linsep.coding._errors import InputError
from linsep.coding._fields import Array
from linsep.runtime._records import Result


def check_out(out: Path, job: Job, others: Sequence[Path]) -> None:
    """Refuse an output that could not be written, or that would spoil this run or the next."""
    if out.suffix.lower() not in (".npy", ".csv", ".npz"):
        raise InputError(f"--out must end in .npy or .csv, or .npz for several arrays; got {out}")
    _files.check_writable(out)
    if any(same_file(out, file) for file in (*job.files, *others)):
        raise InputError(f"--out must not overwrite an input; got {out}; write it elsewhere")
    for place in (out, out.resolve()):
        if _files.is_dataset_name(place) and any(same_file(place.parent, f) for f in job.folders):
            raise InputError(
                f"--out must lie outside the --data folder, or the next run would read it as a "
                f"dataset; got {out}"
            )
    if job.exact and job.field.dtype == object and not _is_csv(out):
        raise InputError(
            f"--out must end in .csv, since .npy cannot hold the numbers of {job.field}; got {out}"
        )


def write_result(out: Path, value: Any) -> None:
    """Write .npy, .npz, or CSV with every digit: several results' matrices one below the other."""
    if out.suffix.lower() == ".npz":
        with _files.write_atomically(out) as file, ZipFile(file, "w") as archive:
            for name, array in _arrays(value).items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
        return
    if not isinstance(value, np.ndarray):
        raise InputError(
            f"--out must end in .npz, since the function returns a {type(value).__name__} and not "
            f"one array; got {out}"
        )
    with _files.write_atomically(out) as file:
        if not _is_csv(out):
            np.save(file, value, allow_pickle=False)
            return
        for row in value.reshape(-1, value.shape[-1] if value.ndim > 1 else 1):
            file.write(",".join(map(repr, row.tolist())).encode() + b"\n")


def summarise(job: Job, code: Code, result: Result, stragglers: str, out: Path) -> dict[str, Any]:
    """Return what --json prints."""
    shapes = {name: list(array.shape) for name, array in _arrays(result.value).items()}
    # A worker that helped others has several attempts.
    delays = {attempt.worker: 0.0 for attempt in result.attempts}
    for attempt in result.attempts:
        delays[attempt.worker] = max(delays[attempt.worker], attempt.injected_delay)
    return {
        "format_version": 1,
        "out": str(out),
        "shape": shapes["result"] if isinstance(result.value, np.ndarray) else shapes,
        "datasets": list(map(str, job.files)),
        "dataset_shapes": job.shapes,
        "scheme": code.scheme,
        "field": code.field.name,
        "workers": code.workers,
        "responders": code.responders,
        "m": code.m,
        "seed": code.seed,
        "cost": float(code.cost),
        "answered": [worker for worker in sorted(delays) if worker not in result.late],
        "late": list(result.late),
        "bytes_received": result.bytes_received,
        "seconds": result.seconds,
        "error_estimate": result.error_estimate,
        "stragglers": stragglers,
        "injected_delays": [
            {"worker": worker, "seconds": None if math.isinf(delay) else delay}
            for worker, delay in sorted(delays.items())
            if delay > 0
        ],
    }


def describe(summary: dict[str, Any], faults: bool = False) -> str:
    """Return the summary as a few aligned lines. `faults` tells of stalls, throttles or kills."""
    delays = [
        f"worker {d['worker']} " + ("crashed" if d["seconds"] is None else f"{d['seconds']:.3g} s")
        for d in summary["injected_delays"]
    ]
    injected = f"{_some(delays, 6)} ({summary['stragglers']})" if delays else "no delays"
    if not delays and faults:
        injected = f"faults on the wall clock ({summary['stragglers']})"
    names = [Path(file).name for file in summary["datasets"]]
    shapes = sorted(set(summary["dataset_shapes"]))
    shape = summary["shape"]
    result = f"arrays {_some([*shape], 6)}" if isinstance(shape, dict) else f"shape {tuple(shape)}"
    code = "{scheme}, field {field}, any {responders} of {workers} workers, m = {m}"
    lines = {
        "Datasets": f"{len(names)}: {_some(names, 6)}",
        "Shapes": _some(shapes, 4),
        "Scheme": code.format_map(summary),
        "Cost": f"{summary['cost']:.4g} times the size of one message",
        "Answered": _some(summary["answered"], 32),
        "Late": _some(summary["late"], 32),
        "Injected": injected,
        "Received": decimal(summary["bytes_received"]),
        "Time": f"{summary['seconds']:.3f} s for the round, without starting Ray",
        "Result": f"{summary['out']}, {result}",
    }
    if summary["diagnosis"]:
        lines["Noticed"] = summary["diagnosis"]
    return "\n".join(f"{label:<10}{_printable(text)}" for label, text in lines.items())


def _arrays(value: Any) -> dict[str, Array]:
    """Name each array of a result by the keys and positions that lead to it, as `layers.0`."""
    if isinstance(value, np.ndarray):
        return {"result": value}
    import optree

    paths, leaves, _ = optree.tree_flatten_with_path(value)
    names = (re.sub(r"[/\\\0]", "_", ".".join(map(str, path))) for path in paths)
    arrays = dict(zip(names, map(np.asarray, leaves), strict=True))
    if len(arrays) < len(leaves):
        raise InputError(f"the result's arrays must differ in name; got {_some(paths, 6)}")
    return arrays


def _printable(text: str) -> str:
    """Escape what a terminal would act on: a file's name may hold anything."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _some(items: Sequence[object], most: int) -> str:
    shown = items if len(items) <= most else [*items[: most - 2], "...", items[-1]]
    return ", ".join(map(str, shown)) or "none"


def _is_csv(out: Path) -> bool:
    return out.suffix.lower() == ".csv"
