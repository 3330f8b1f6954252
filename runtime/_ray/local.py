"""A private Ray: on loopback only, contacting nothing, and gone without a trace afterwards."""

import json
import logging
import os
import shutil
import tempfile
import time
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from pathlib import Path

import psutil
import ray
from ray._private import node

from linsep.coding._errors import ClusterError
from linsep.runtime._ray import patches, tokens

# Unix socket paths hold 103 characters on macOS and 107 on Linux, and Ray adds about 65.
_LONGEST_PARENT = 20
_SILENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_REDIS_ADDRESS": None,
    "RAY_DASHBOARD_AGGREGATOR_AGENT_EVENTS_EXPORT_ADDR": None,
}
"""The environment in which Ray has nobody to report to."""


def start(undo: ExitStack) -> None:
    """Start Ray, and leave on `undo` all that stops it."""
    with ExitStack() as starting:
        _make_private(undo, starting)
        try:
            folder, spilling = _folders(undo)
            undo.callback(_stop, folder)
            ray.init(
                address="local",
                include_dashboard=False,
                logging_level=logging.ERROR,
                _temp_dir=folder,
                _system_config={"enable_metrics_collection": False, **spilling},
            )
        except Exception as error:
            raise ClusterError(f"could not start a local Ray: {error}") from error
    if exposed := _open_ports(_processes(folder)):
        raise _not_private(f"it listened on {', '.join(exposed)}")


def _make_private(undo: ExitStack, starting: ExitStack) -> None:
    """This rests on Ray's internals. Where one is missing, nothing may start."""
    for name, value in _SILENT.items():
        patches.set_variable(undo, name, value)
    try:
        patches.stay_on_loopback(undo)
        tokens.use_new(undo)
        # The dashboard process asks cloud metadata addresses where it runs, even with the
        # dashboard and usage statistics off. A private Ray has no use for an autoscaler either.
        patches.set_attribute(starting, node.Node, "start_api_server", _skip)
        patches.set_attribute(starting, node.Node, "start_monitor", _skip)
    except AttributeError as error:
        raise _not_private(f"it has no {error.name}") from error
    if tokens.OFFERED and not tokens.in_use():
        raise _not_private("it would not demand a token")
    if not _is_loopback(address := ray.util.get_node_ip_address()):
        raise _not_private(f"it would listen on {address}")


def _not_private(reason: str) -> ClusterError:
    return ClusterError(
        f"Ray {ray.__version__} cannot be kept private to this machine: {reason}. "
        "Install an earlier Ray, or start one yourself and give its address"
    )


def _skip(*arguments: object, **options: object) -> None:
    """Stand in for the start of a process that we do without."""


def _is_loopback(address: str) -> bool:
    return ip_address(address.removeprefix("::ffff:")).is_loopback


def _open_ports(processes: list[psutil.Process]) -> list[str]:
    """Return the addresses, other than loopback, on which the processes listen."""
    ends = []
    for process in processes:
        with suppress(psutil.Error):
            sockets = process.net_connections("tcp")
            ends += [one.laddr for one in sockets if one.status == psutil.CONN_LISTEN]
    return sorted({f"{ip}:{port}" for ip, port in ends if not _is_loopback(ip)})


def _folders(undo: ExitStack) -> tuple[str, dict[str, str]]:
    """Return Ray's folder, and the settings that keep spilled objects where the user wants them.

    Where that place is too long for a socket's path, only sockets and logs go elsewhere.
    """
    parent = Path(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()).absolute()
    wanted = _new_folder(undo, parent)
    if os.name == "nt" or len(os.fsencode(parent)) <= _LONGEST_PARENT:
        return wanted, {}
    short = _new_folder(undo, Path("/tmp"))
    if any(f"RAY_object_spilling_{name}" in os.environ for name in ("config", "directory")):
        return short, {}
    storage = {"type": "filesystem", "params": {"directory_path": wanted}}
    return short, {"object_spilling_config": json.dumps(storage)}


def _new_folder(undo: ExitStack, parent: Path) -> str:
    parent.mkdir(parents=True, exist_ok=True)
    folder = tempfile.mkdtemp(prefix="linsep-", dir=parent)
    undo.callback(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _processes(folder: str) -> list[psutil.Process]:
    """Return the processes of the Ray that we started in `folder`."""
    started: list[psutil.Process] = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(folder in argument for argument in child.cmdline()):
                started += [child, *child.children(recursive=True)]
    return started


def _stop(folder: str) -> None:
    """Shut Ray down, and kill what it leaves: frozen workers, or the remains of a failed start."""
    started = _processes(folder)
    try:
        ray.shutdown()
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
