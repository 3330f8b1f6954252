"""Coded distributed computation on Ray that tolerates stragglers.

The names in `__all__` are the public interface. Each loads on first use, so that
`import linsep` costs nothing and a worker imports only what its job needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from linsep._torch.pool import TorchPool
    from linsep.benchmarks._experiment.python import simulate
    from linsep.coding._bounds import Costs, costs
    from linsep.coding._code import Code, Reply
    from linsep.coding._errors import (
        ClusterError,
        ComputeError,
        DecodeError,
        InputError,
        LinsepError,
        LinsepWarning,
        PlanError,
        ReplicaError,
        RoundError,
        RoundTimeoutError,
    )
    from linsep.coding._fields.fixed_point import FixedPoint
    from linsep.coding._planner import plan
    from linsep.runtime._diagnosis.findings import Diagnosis, WorkerDiagnosis
    from linsep.runtime._injection.emulation import Emulation
    from linsep.runtime._injection.stragglers import stragglers
    from linsep.runtime._master.backups import Backups
    from linsep.runtime._pool import Pool
    from linsep.runtime._records import Attempt, Fault, Record, Result, Work, WorkerStatus
    from linsep.runtime._shipping.loader import Loader
    from linsep.runtime._worker.rng import rng

_HOMES = {
    "benchmarks._experiment.python": "simulate",
    "_torch.pool": "TorchPool",
    "coding._bounds": "Costs costs",
    "coding._code": "Code Reply",
    "coding._errors": "ClusterError ComputeError DecodeError InputError LinsepError LinsepWarning "
    "PlanError ReplicaError RoundError RoundTimeoutError",
    "coding._fields.fixed_point": "FixedPoint",
    "coding._planner": "plan",
    "runtime._diagnosis.findings": "Diagnosis WorkerDiagnosis",
    "runtime._injection.emulation": "Emulation",
    "runtime._shipping.loader": "Loader",
    "runtime._pool": "Pool",
    "runtime._records": "Attempt Fault Record Result Work WorkerStatus",
    "runtime._worker.rng": "rng",
    "runtime._master.backups": "Backups",
    "runtime._injection.stragglers": "stragglers",
}

__all__ = [
    "Attempt", "Backups", "ClusterError", "Code", "ComputeError", "Costs", "DecodeError",
    "Diagnosis", "Emulation", "Fault", "FixedPoint", "InputError", "LinsepError", "LinsepWarning",
    "Loader", "PlanError", "Pool", "Record", "ReplicaError", "Reply", "Result", "RoundError",
    "RoundTimeoutError", "TorchPool", "Work", "WorkerDiagnosis", "WorkerStatus", "costs", "plan",
    "rng", "simulate", "stragglers",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("linsep")
    if name in ("benchmarks", "coding", "runtime"):
        return import_module(f"linsep.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            value = globals()[name] = getattr(import_module(f"linsep.{home}"), name)
            return value
    raise AttributeError(f"module 'linsep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
