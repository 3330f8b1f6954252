"""What tests of live pools share."""

import time

import numpy as np
import psutil

FOREVER = 3600.0


def shards(count, shape=(7,), seed=0):
    return np.random.default_rng(seed).normal(size=(count, *shape))


def stalling(*workers):
    """A delay under which `workers` wait far longer than any test runs."""
    return lambda round, worker: FOREVER if worker in workers else 0.0


def eventually(condition, seconds=90):
    """Wait for something that must happen. The limit only turns a hang into a failure."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def running(processes):
    alive = []
    for process in processes:
        try:
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
        except psutil.Error:
            pass
    return alive
