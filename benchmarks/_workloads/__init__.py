"""The jobs that an experiment can time. A new workload is one file here and one entry below."""

from linsep.benchmarks._workloads import function, gradient, gram, synthetic, transform
from linsep.benchmarks._workloads.base import Settings, Workload

__all__ = ["WORKLOADS", "Settings", "Workload"]

WORKLOADS: dict[str, type[Settings]] = {
    "gradient": gradient.GradientDescent,
    "gram": gram.GramFits,
    "transform": transform.Transform,
    "synthetic": synthetic.Synthetic,
    "function": function.Function,
}
