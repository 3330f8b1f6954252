"""A private Ray: on loopback only, contacting nothing, and gone without a trace afterwards."""

import logging
import os
import secrets
import shutil
import tempfile
import time
from contextlib import ExitStack, suppress

import psutil
import ray
from ray._private.node import Node

from linsep.coding._errors import ClusterError
from linsep.runtime._ray import patches

# Unix socket paths hold 103 characters on macOS and 107 on Linux, and Ray adds about 65.
_LONGEST_PARENT = 20


def start(undo: ExitStack) -> None:
    """Start Ray, and leave on `undo` all that stops it."""
    patches.stay_on_loopback(undo)
    patches.set_variable(undo, "RAY_USAGE_STATS_ENABLED", "0")
    patches.set_variable(undo, "RAY_USAGE_STATS_REPORT_URL", "disabled")
    # With a token of our own, Ray writes none into the home folder.
    patches.set_variable(undo, "RAY_AUTH_TOKEN", secrets.token_hex(32))
    folder = _short_folder()
    undo.callback(shutil.rmtree, folder, ignore_errors=True)
    undo.callback(_stop, folder)
    with ExitStack() as starting:
        # The dashboard process asks cloud metadata addresses where it runs, even with the
        # dashboard and usage statistics off. A private Ray has no use for an autoscaler either.
        patches.set_attribute(starting, Node, "start_api_server", _skip)
        patches.set_attribute(starting, Node, "start_monitor", _skip)
        try:
            ray.init(
                address="local",
                include_dashboard=False,
                logging_level=logging.ERROR,
                _temp_dir=folder,
                _system_config={"enable_metrics_collection": False},
            )
        except Exception as error:
            raise ClusterError(f"could not start a local Ray: {error}") from error


def _skip(*arguments: object, **options: object) -> None:
    """Stand in for the start of a process that we do without."""


def _short_folder() -> str:
    parent = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    short = len(os.fsencode(parent)) <= _LONGEST_PARENT
    return tempfile.mkdtemp(prefix="linsep-", dir=parent if short else "/tmp")


def _stop(folder: str) -> None:
    """Shut Ray down, and kill what it leaves: frozen workers, or the remains of a failed start."""
    started: list[psutil.Process] = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(folder in argument for argument in child.cmdline()):
                started += [child, *child.children(recursive=True)]
    try:
        ray.shutdown(wait_for_processes=True)
    finally:
        end_processes(started, patience=0.0)


def end_processes(processes: list[psutil.Process], patience: float) -> None:
    """Give processes of ours `patience` seconds to end, then kill those that are left."""
    for process in processes:
        with suppress(psutil.Error):
            if process.status() == psutil.STATUS_STOPPED:
                process.kill()
    for process in _wait_for_exit(processes, patience):
        with suppress(psutil.Error):
            process.kill()
    _wait_for_exit(processes, 5.0)


def _wait_for_exit(processes: list[psutil.Process], seconds: float) -> list[psutil.Process]:
    deadline = time.monotonic() + seconds
    while (processes := list(filter(_runs, processes))) and time.monotonic() < deadline:
        time.sleep(0.01)
    return processes


def _runs(process: psutil.Process) -> bool:
    """A zombie has ended, though its parent may never collect it."""
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
