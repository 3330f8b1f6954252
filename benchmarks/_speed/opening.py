"""From a new Python process to the first result, imports and planning included."""

import statistics
import subprocess
import sys
from collections.abc import Iterator

from linsep.benchmarks._speed.table import Row

_REPEATS = 5

# The baseline starts Ray as we do, without its dashboard and autoscaler.
_BARE = """
import ray
from linsep.runtime._ray.session import connected
@ray.remote(num_cpus=0, enable_task_events=False)
class Empty:
    def answer(self): pass
with connected("local"):
    actors = [Empty.remote() for _ in range(10)]
    ray.get([actor.answer.remote() for actor in actors])
    print(time.perf_counter() - start)
"""
_POOL = """
import linsep, numpy
code = linsep.plan([1] * 10, workers=10, responders=8, m=2, field={field!r})
with linsep.Pool(code, numpy.ones((10, {length}), int), address="local") as pool:
    value = pool.run().value
    print(time.perf_counter() - start)
numpy.testing.assert_allclose(value, 10)
"""


def _seconds(program: str) -> float:
    command = [sys.executable, "-c", f"import time; start = time.perf_counter(){program}"]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def rows() -> Iterator[Row]:
    # The messages are long enough to need the compiled kernels.
    pools = [_POOL.format(field=field, length=100_000) for field in ("real", 2**31 - 1)]
    _seconds(pools[1])  # The first use on a machine compiles them.
    samples = [[_seconds(program) for program in (_BARE, *pools)] for _ in range(_REPEATS)]
    bare, real, prime = map(statistics.median, zip(*samples, strict=True))
    baseline = "`ray.init` and 10 empty actors"
    yield Row("opening a pool of 10 to its first result, reals", baseline, real, bare, 1.3)
    yield Row("the same in GF(2³¹−1)", baseline, prime, bare, 1.8)
