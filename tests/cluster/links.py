"""`make bench-links`: an emulated link into the master against one that is really limited.

Both run on one cluster of network namespaces, with the codes of the limited-link experiment.
Rounds follow each other without a pause, so whatever one leaves on the link delays the next.
Small replies are sent at once and large ones are fetched, so there is a setting for each.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
from hosts import ADDRESS, Cluster, isolated, why_not

import linsep

SETTINGS = [(160, 120_000), (16, 6_000)]
"""The rate into the master in Mbit/s, and the length of a message."""
WORKERS, DATASETS, WARM_UP, ROUNDS = 10, 20, 2, 20
DEMAND = np.random.default_rng(0).normal(size=(3, DATASETS))


def mean_round(host, code, length, emulation=None):
    def dataset(k):
        return np.random.default_rng(k).normal(size=length)

    loaders = [linsep.Loader(dataset, k) for k in range(DATASETS)]
    with linsep.Pool(code, loaders, lambda d, x: d * x, emulation=emulation, share=host) as pool:
        for _ in range(WARM_UP):
            pool.run(1)
        start = time.perf_counter()
        values = [pool.run(x + 1).value for x in range(ROUNDS)]
        seconds = (time.perf_counter() - start) / ROUNDS
    expected = DEMAND @ [dataset(k) for k in range(DATASETS)]
    for x, value in enumerate(values):
        np.testing.assert_allclose(value / (x + 1), expected, rtol=0, atol=1e-7)
    return seconds


def compare():
    cluster = Cluster(nodes=2)
    warnings.simplefilter("ignore", linsep.LinsepWarning)  # Two nodes cannot spare one.
    print("| link | message | scheme | cost | emulated | real | real over emulated |")
    print("| --- | --- | --- | ---: | ---: | ---: | ---: |")
    idle = linsep.plan([1] * WORKERS, WORKERS)
    with linsep.Pool(idle, range(WORKERS), address=ADDRESS, transport="sockets") as host:
        for rate, length in SETTINGS:
            for scheme in "rowwise", "paper", "aligned":
                code = linsep.plan(DEMAND, WORKERS, 7, 2, scheme=scheme)
                cluster.limit_inbound("10gbit")
                emulation = linsep.Emulation(master_rate=f"{rate}Mbit/s")
                emulated = mean_round(host, code, length, emulation)
                cluster.limit_inbound(f"{rate}mbit")
                real = mean_round(host, code, length)
                print(
                    f"| {rate} Mbit/s | {length * 8 // 1000} kB | {scheme} | {code.cost} "
                    f"| {emulated * 1e3:.0f} ms | {real * 1e3:.0f} ms | {real / emulated:.2f}× |",
                    flush=True,
                )


if __name__ == "__main__":
    if sys.argv[1:] == ["inside"]:
        compare()
    else:
        sys.exit(why_not() or subprocess.run(isolated(__file__, "inside")).returncode)
