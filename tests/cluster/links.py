"""`make bench-links`: the limited-link experiment, emulated and on a link that is really limited.

Both run on one cluster of network namespaces. Replies of up to 100 KiB and larger ones take
different paths through Ray, so there is a setting for each.
"""

import json
import subprocess
import sys

from hosts import ADDRESS, Cluster, isolated, why_not

SETTINGS = [(16, 6_000), (160, 120_000)]
"""The rate into the master in Mbit/s, and the length of a message."""


def means(cluster, length, emulation):
    settings = [
        f"workload.length={length}",
        "schemes=rowwise,paper,aligned",
        "rounds=20",
        "stragglers=none",
        emulation,
    ]
    command = ["linsep", "bench", "limited-link", "--address", ADDRESS, "--json", "--overwrite"]
    command += ["--out", cluster.private, *(f"--set={setting}" for setting in settings)]
    summary = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return summary["cells"][0]["schemes"]


def compare():
    cluster = Cluster(nodes=2)
    print("| link | message | scheme | cost | emulated | real | real over emulated |")
    print("| --- | --- | --- | ---: | ---: | ---: | ---: |")
    for rate, length in SETTINGS:
        cluster.limit_inbound("10gbit")
        emulated = means(cluster, length, f"emulation.master_rate={rate}Mbit/s")
        cluster.limit_inbound(f"{rate}mbit")
        for one, real in zip(emulated, means(cluster, length, "emulation=none"), strict=True):
            times = (f"{scheme['mean'] * 1e3:.0f} ms" for scheme in (one, real))
            setting = f"{rate} Mbit/s", f"{length * 8 // 1000} kB", one["label"], one["cost"]
            row = " | ".join((*setting, *times, f"{real['mean'] / one['mean']:.2f}×"))
            print(f"| {row} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["inside"]:
        compare()
    else:
        sys.exit(why_not() or subprocess.run(isolated(__file__, "inside")).returncode)
