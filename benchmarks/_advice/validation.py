"""Does advice from a saved trace predict a live run? `make bench-advice` runs this.

In each setting a pool whose function really sleeps records a trace. The choice that `linsep advise`
puts first then runs live, under the same kind of stragglers with another seed.
"""

import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from linsep.benchmarks._advice import advise
from linsep.benchmarks._advice.recordings import from_trace
from linsep.benchmarks._advice.scenario import Scenario
from linsep.coding._planner import plan
from linsep.runtime._pool import Pool

WORKERS = 6
DATASETS = 18
CALL = 0.02
TOLERANCE = 0.1


class Setting(NamedTuple):
    stragglers: str
    responders: int
    """Of the code that records the trace. With spares, it has times known only as "at least"."""
    rounds: int


SETTINGS = (
    Setting("fixed:workers=0,delay=100ms", WORKERS, 30),
    Setting("stall:every=8s,duration=400ms", WORKERS, 300),  # Fewer would meet too few stalls.
    Setting("lognormal:median=10ms,sigma=1", WORKERS - 1, 80),
)


def sleep(dataset: Any, x: Any) -> Any:
    time.sleep(CALL)
    return dataset


def main() -> int:
    data, worst = np.ones((DATASETS, 1)), 0.0
    print("| stragglers | recorded | advice | predicted | measured | off by |")
    print("| --- | --- | --- | ---: | ---: | ---: |")
    with (
        Pool(plan([1] * DATASETS, WORKERS), data) as host,
        tempfile.TemporaryDirectory() as folder,
    ):

        def run(setting: Setting, scheme: str, pair: tuple[int, int], **more: Any) -> Pool:
            code = plan([1] * DATASETS, WORKERS, *pair, scheme=scheme)
            host.run()  # It ends once all workers are free.
            with Pool(
                code, data, sleep, setting.stragglers, share=host, lasting=True, **more
            ) as pool:
                for _ in range(setting.rounds):
                    pool.run()
            return pool

        for setting in SETTINGS:
            path = Path(folder, "times.csv")
            recorder = run(setting, "auto", (setting.responders, 1), seed=0)
            recorder.save_trace(path)
            scenario = Scenario(WORKERS, DATASETS, recording=from_trace(path), lasting=True)
            best = advise(scenario).choices[0]
            scheme = "uncoded" if best.backups else best.scheme
            pool = run(setting, scheme, best[:2], seed=1, backups=best.backups)
            before, after = (fmean(r.seconds for r in each.records) for each in (recorder, pool))
            worst = max(worst, abs(miss := best.mean / after - 1))
            print(
                f"| `{setting.stragglers}` | {recorder.code.scheme}, {before * 1e3:.0f} ms "
                f"| {best.scheme}, N_r = {best.responders} | {best.mean * 1e3:.1f} ms "
                f"| {after * 1e3:.1f} ms | {miss:+.1%} |",
                flush=True,
            )
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
