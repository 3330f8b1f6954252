"""From a pool's turns to a `Diagnosis`."""

from collections.abc import Mapping, Sequence
from typing import Literal

from linsep.runtime._diagnosis.findings import Diagnosis, WorkerDiagnosis
from linsep.runtime._diagnosis.history import Turn
from linsep.runtime._diagnosis.lateness import measure_lateness
from linsep.runtime._diagnosis.speeds import fit_speeds


def diagnose(
    rounds: Sequence[Sequence[Turn]], datasets: int, nodes: Mapping[int, str | None]
) -> Diagnosis:
    if not rounds:
        return Diagnosis(0, (), (), (), (), (), {})
    speeds = fit_speeds(rounds, datasets)
    undecided = {worker for k in speeds.undecided for worker in speeds.computers[k]}
    rows, slow = [], []
    for worker, lateness in enumerate(measure_lateness(rounds, speeds.usual)):
        pattern: Literal["steady", "bursts"] | None = None
        if worker in speeds.slow or worker in undecided or lateness.waits:
            pattern = "steady"
        elif lateness.stands_out or lateness.stalls:
            pattern = "steady" if lateness.usually else "bursts"
        stands_out = lateness.stands_out and worker not in undecided
        if worker in speeds.slow or lateness.waits or stands_out:
            slow.append(worker)
        times = lateness.late_rounds, lateness.late_by, lateness.worst
        slowdown = speeds.slow.get(worker)
        rows.append(WorkerDiagnosis(worker, nodes.get(worker), *times, pattern, slowdown))
    return Diagnosis(
        rounds=len(rounds),
        workers=tuple(rows),
        slow_workers=tuple(slow),
        heavy_datasets=tuple(speeds.heavy),
        undecided_workers=tuple(sorted(undecided)),
        undecided_datasets=tuple(speeds.undecided),
        dataset_weights=speeds.heavy | speeds.undecided,
    )
