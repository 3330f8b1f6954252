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
from hosts import ADDRESS, Cluster, isolated, received, why_not

import linsep

SETTINGS = {"large": (160, 120_000), "small": (16, 6_000)}
"""The rate into the master in Mbit/s, and the length of a message."""
WORKERS, DATASETS, WARM_UP, ROUNDS = 10, 20, 2, 20
DEMAND = np.random.default_rng(0).normal(size=(3, DATASETS))


def mean_round(host, code, length, emulation=None):
    """Return a round's seconds, and the bytes that it brings to the head in units of a message."""

    def dataset(k):
        return np.random.default_rng(k).normal(size=length)

    loaders = [linsep.Loader(dataset, k) for k in range(DATASETS)]
    with linsep.Pool(code, loaders, lambda d, x: d * x, emulation=emulation, share=host) as pool:
        for _ in range(WARM_UP):
            pool.run(1)
        before, start = received(), time.perf_counter()
        values = [pool.run(x + 1).value for x in range(ROUNDS)]
        seconds = (time.perf_counter() - start) / ROUNDS
        carried = (received() - before) / ROUNDS / (8 * length)
    expected = DEMAND @ [dataset(k) for k in range(DATASETS)]
    for x, value in enumerate(values):
        np.testing.assert_allclose(value / (x + 1), expected, rtol=0, atol=1e-7)
    return seconds, carried


def compare(parts):
    cluster = Cluster(nodes=2)
    warnings.simplefilter("ignore", linsep.LinsepWarning)  # Two nodes cannot spare one.
    print("| link | message | scheme | cost | carried | emulated | real | real over emulated |")
    print("| --- | --- | --- | ---: | ---: | ---: | ---: | ---: |")
    idle = linsep.plan([1] * WORKERS, WORKERS)
    with linsep.Pool(idle, range(WORKERS), address=ADDRESS, transport="sockets") as host:
        for rate, length in map(SETTINGS.get, parts):
            for scheme in "rowwise", "paper", "aligned":
                code = linsep.plan(DEMAND, WORKERS, 7, 2, scheme=scheme)
                cluster.limit_inbound("10gbit")
                emulation = linsep.Emulation(master_rate=f"{rate}Mbit/s")
                emulated, _ = mean_round(host, code, length, emulation)
                cluster.limit_inbound(f"{rate}mbit")
                real, carried = mean_round(host, code, length)
                print(
                    f"| {rate} Mbit/s | {length * 8 // 1000} kB | {scheme} | {code.cost} "
                    f"| {carried:.1f} "
                    f"| {emulated * 1e3:.0f} ms | {real * 1e3:.0f} ms | {real / emulated:.2f}× |",
                    flush=True,
                )


if __name__ == "__main__":
    parts = sys.argv[1:] or list(SETTINGS)
    if parts[0] == "inside":
        compare(parts[1:])
    elif unknown := set(parts) - set(SETTINGS):
        sys.exit(f"the parts are {' and '.join(SETTINGS)}; got {', '.join(unknown)}")
    else:
        sys.exit(why_not() or subprocess.run(isolated(__file__, "inside", *parts)).returncode)
