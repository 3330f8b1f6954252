"""Runs jobs on four nodes, breaks two of them, and prints what happened as JSON."""

import json
import math
import os
import shlex
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from hosts import ADDRESS, Cluster, ip_of, listeners, name_of, sh

import linsep

LENGTH = 30_000  # Replies cross the network through the object store.
ALWAYS = "stall:every=1ms,duration=1h"
WORKER_PORTS = "10002-19999"


def command(*arguments, **variables):
    done = subprocess.run(arguments, capture_output=True, text=True, env=os.environ | variables)
    return {"status": done.returncode, "output": done.stdout + done.stderr}


def saved(path):
    """Return a command's result. When there is none, its own test shows what it printed."""
    return np.load(path).tolist() if Path(path).exists() else None


def commands(cluster):
    """Use the command line, with a function and data that only the head can see."""
    os.chdir(cluster.private)
    (cluster.private / "data").mkdir()
    for k in range(4):
        np.save(f"data/part{k}.npy", np.arange(3) + k)
    (cluster.private / "sibling.py").write_text("def twice(a):\n    return 2 * a\n")
    (cluster.private / "f.py").write_text(
        "def f(dataset, x):\n    from sibling import twice\n    return twice(dataset)\n"
    )
    job = shlex.split("linsep run --data data --function f.py:f --workers 4 --responders 3")
    joining = [*job, "--address", ADDRESS, "--out", "sum.npy"]
    seen = {
        "wrong token": command(*joining, RAY_AUTH_TOKEN="0" * 64),
        "wrong port": command(*job, "--address", "127.0.0.1:8265", "--out", "sum.npy"),
        "too many cpus": command(*joining, "--cpus", "3", "--start-timeout", "10"),
        "run": command(*joining, "--cpus", "1"),
    }
    seen["value"] = saved("sum.npy")
    # With many files, the nodes are still unpacking the working folder while the job starts.
    for number in range(3000):
        Path(f"note{number}.txt").touch()
    submit = shlex.split("ray job submit --address http://127.0.0.1:8265 --working-dir . --")
    seen["submit"] = command(*submit, *job, "--out", cluster.private / "submitted.npy")
    seen["submitted value"] = saved("submitted.npy")
    return seen


def scaled(dataset, x):
    return dataset if x is None else dataset * x


def rounds(pool):
    """Run rounds with small and with large replies, and return the largest error."""
    errors = []
    for x in [np.ones(3), np.ones(LENGTH)] * 3:
        errors.append(np.abs(pool.run(x, timeout=90).value - 10).max())
    return float(max(errors))


def sockets(cluster):
    """Use the master's socket, then lose it in mid-job, then have it blocked from the start."""

    def open_pool(transport):
        code = linsep.plan([1] * 4, workers=4)
        return linsep.Pool(code, [1, 2, 3, 4], scaled, address=ADDRESS, transport=transport)

    seen, of_ray = {}, {port for _, port in listeners()}
    with open_pool("sockets") as pool:
        port = pool._deployment.master.contact(math.inf).credentials.address.rpartition(":")[2]
        seen["socket bound to"] = [ip for ip, number in listeners() if number == port]
        seen["socket peers"] = sorted(
            line.split()[-1].rpartition(":")[0]
            for line in sh(f"ss -Htn state established sport = :{port}").splitlines()
        )
        seen["error on sockets"] = rounds(pool)
        seen |= injected(pool)
        seen["a stuck worker was ended"] = stuck(pool)
        with cluster.firewall(f"tcp dport {port}"):
            seen["error after losing the socket"] = rounds(pool)
    # As a site would: only the ports of Ray's daemons and the range for its workers are open.
    allowed = ", ".join([*of_ray, WORKER_PORTS])
    with cluster.firewall(f"tcp flags == syn tcp dport != {{ {allowed} }}"):
        with open_pool("auto") as pool:
            seen["error when blocked"] = rounds(pool)
        try:
            open_pool("sockets").close()
        except linsep.ClusterError as error:
            seen["refusal when blocked"] = str(error)
    return seen


def stopped_hosts():
    """Return the address of the host of each stopped process. Only the cluster's are visible."""
    hosts = []
    for process in psutil.process_iter(["status"]):
        if process.info["status"] == psutil.STATUS_STOPPED:
            with suppress(subprocess.CalledProcessError):
                hosts.append(ip_of(sh(f"ip netns identify {process.pid}").strip()))
    return hosts


def injected(host):
    """Stall, throttle and kill workers of other nodes. Return the hosts on which that was seen."""
    code, seen = linsep.plan([1] * 4, workers=4, responders=3), {}
    seen["hosts of the first workers"] = [status.node for status in host.status()[:2]]

    def until(pool, look):
        deadline = time.monotonic() + 180
        while not (found := look()) and time.monotonic() < deadline:
            np.testing.assert_allclose(pool.run(timeout=90).value, [10])
        return found

    with linsep.Pool(code, [1, 2, 3, 4], delay=f"{ALWAYS},workers=0", share=host) as pool:
        seen["stalled"] = until(pool, stopped_hosts)
    until(host, lambda: not stopped_hosts())
    with linsep.Pool(code, [1, 2, 3, 4], delay="throttle:workers=1,share=0.2", share=host) as pool:
        seen["throttled"] = until(pool, stopped_hosts)
    with linsep.Pool(code, [1, 2, 3, 4], delay="kill:every=1s,workers=2", share=host) as pool:
        seen["killed"] = until(pool, lambda: [n for n, s in enumerate(pool.status()) if s.restarts])
    seen["none left stopped"] = until(host, lambda: not stopped_hosts())
    return seen


def stuck(host):
    """Freeze a worker of another node for good, and return whether its process was ended."""
    there = sh(f"ip netns pids {name_of(host.status()[0].node)}").split()
    (process,) = [
        psutil.Process(int(pid)) for pid in there if is_known_as(pid, host.status()[0].pid)
    ]
    process.suspend()
    with suppress(linsep.RoundTimeoutError):
        host.run(timeout=0.5)
    np.testing.assert_allclose(host.run(timeout=120).value, [10])
    return not psutil.wait_procs([process], 60)[1]


def is_known_as(pid, inner):
    """Return whether a process has the number `inner` on its own host."""
    with suppress(OSError):
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
        return any(line.split()[0::2] == ["NSpid:", str(inner)] for line in lines)
    return False


def faults(cluster):
    def dataset(k):
        return np.random.default_rng(k).normal(size=LENGTH)

    def compute(dataset, x):
        time.sleep(0.01)
        return dataset * x

    demand = np.random.default_rng(0).normal(size=(2, 8))
    expected = demand @ np.array([dataset(k) for k in range(8)])
    errors, seconds, used = [], [], []

    def run(pool):
        x = len(errors) + 1
        result = pool.run(x, timeout=60)
        errors.append(float(np.abs(result.value / x - expected).max()))
        seconds.append(result.seconds)
        used.append(result.responders)

    code = linsep.plan(demand, workers=8, responders=4, m=2)
    loaders = [linsep.Loader(dataset, k) for k in range(8)]
    with linsep.Pool(code, loaders, compute, address=ADDRESS, transport="sockets") as pool:
        before = [status.node for status in pool.status()]
        killed, cut = sorted(cluster.nodes)[:2]
        for round in range(60):
            if round in (20, 40):
                fault = (cluster.kill, [killed]) if round == 20 else (cluster.cut, [cut])
                threading.Timer(0.03, *fault).start()
            run(pool)
        deadline = time.monotonic() + 240
        while time.monotonic() < deadline and any(
            status.node in (killed, cut) or status.state == "starting" for status in pool.status()
        ):
            run(pool)
        after = [status.node for status in pool.status()]
        # Only the replacements may answer this job.
        replaced = [n for n in range(8) if before[n] in (killed, cut)]
        with linsep.Pool(
            code, loaders, compute, lambda round, n: 3600 * (n not in replaced), share=pool
        ) as job:
            run(job)
        with linsep.Pool(linsep.plan([1] * 8, 8, 7), range(8), share=pool):
            pass
    return {
        "before": before,
        "after": after,
        "broken": [killed, cut],
        "errors": errors,
        "slowest round": max(seconds),
        "replaced": replaced,
        "last responders": sorted(used[-1]),
    }


if __name__ == "__main__":
    cluster = Cluster(nodes=4)
    seen = {"routes": sh("ip route").splitlines(), **commands(cluster)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", linsep.LinsepWarning)
        seen |= sockets(cluster)
        seen |= faults(cluster)
    json.dump(seen | {"warnings": [str(warning.message) for warning in caught]}, sys.stdout)
