"""The jobs that an experiment can time. A new workload is one file here and one line below."""

from linsep.benchmarks._workloads.base import Settings, Workload
from linsep.benchmarks._workloads.synthetic import Synthetic

__all__ = ["WORKLOADS", "Settings", "Workload"]

WORKLOADS: dict[str, type[Settings]] = {
    "synthetic": Synthetic,
}
