"""The processes of a pool on a private Ray, and their memory. Memory figures need Linux."""

import time
from contextlib import suppress
from pathlib import Path

import psutil

from linsep.coding._errors import RoundError
from linsep.runtime._pool import Pool

GONE = RoundError, psutil.NoSuchProcess
"""What asking for a process raises when the master has just died."""


def master(pool: Pool) -> psutil.Process:
    pool.status()  # Starts a master if the last one was lost.
    process = pool._deployment.master
    if process is None:
        raise RoundError("the master has just died")
    return psutil.Process(process.contact(time.monotonic() + 30).identity.pid)


def workers(pool: Pool) -> dict[int, psutil.Process]:
    """Return the process of each worker that has one now."""
    family = {process.pid: process for process in psutil.Process().children(recursive=True)}
    return {status.worker: family[status.pid] for status in pool.status() if status.pid in family}


def reset_peak(process: psutil.Process) -> int:
    """Return a process's resident bytes, from which its peak starts again."""
    Path(f"/proc/{process.pid}/clear_refs").write_text("5")
    return _status(process, "VmRSS")


def peak(process: psutil.Process) -> int:
    """Return the most bytes that were resident, pages of the object store included."""
    return _status(process, "VmHWM")


def heap(process: psutil.Process) -> int:
    return _status(process, "RssAnon")


def private_bytes() -> int:
    """Return the heap of this process and all that it started: the pool and all of Ray."""
    total, driver = 0, psutil.Process()
    for process in driver, *driver.children(recursive=True):
        with suppress(OSError):
            total += heap(process)
    return total


def store_bytes() -> int:
    """Return the memory that Ray's object store has ever touched, which it never gives back."""
    (raylet,) = (child for child in psutil.Process().children() if child.name() == "raylet")
    total = 0
    for descriptor in Path(f"/proc/{raylet.pid}/fd").iterdir():
        with suppress(OSError):
            if descriptor.readlink().name.startswith("plasma"):
                total += descriptor.stat().st_blocks * 512
    return total


def _status(process: psutil.Process, key: str) -> int:
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) * 1024 for line in lines if line.startswith(f"{key}:"))
