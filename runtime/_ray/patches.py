"""Temporary changes to Ray's modules and the environment, which an `ExitStack` undoes."""

import os
import signal
import sys
import threading
from contextlib import ExitStack
from typing import Any

from ray._private import ray_constants, worker

_MANY_WORKERS = "PYTHON worker processes have been started"


def set_attribute(undo: ExitStack, owner: object, name: str, value: object) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def set_variable(undo: ExitStack, name: str, value: str | None) -> None:
    """Set an environment variable, or with None remove it."""
    _restore_variable(undo, name)
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


def _restore_variable(undo: ExitStack, name: str) -> None:
    if name in os.environ:
        undo.callback(os.environ.__setitem__, name, os.environ[name])
    else:
        undo.callback(os.environ.pop, name, None)


def stay_on_loopback(undo: ExitStack) -> None:
    """Make this process, and every Ray process that it starts, use and listen on 127.0.0.1."""
    set_variable(undo, ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR, "0")
    set_attribute(undo, ray_constants, "ENABLE_RAY_CLUSTER", False)


def prepare_driver(undo: ExitStack) -> None:
    """Apply what every driver of ours needs, whether it starts Ray or joins it."""
    # Under `uv run`, a newer Ray would upload the working directory and build a new environment.
    if hasattr(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
        set_attribute(undo, ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)
    # Some versions warn of a change of this default at every start. This is the newer one.
    name = "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO"
    set_variable(undo, name, os.environ.get(name, "0"))
    set_attribute(undo, worker, "print_to_stdstream", _print_to_stderr)
    _restore_variable(undo, "PYTHONBREAKPOINT")  # Ray points it at its own debugger.


def set_sigterm_handler(*, connected: bool) -> None:
    """While connected, make SIGTERM unwind the program, so that pools close.

    A handler of the program's own stays. It is set anew, because Ray's core puts one that prints
    a crash report in front of it on connecting, and removes both on leaving.
    """
    handler = signal.getsignal(signal.SIGTERM)
    if threading.current_thread() is threading.main_thread() and handler is not None:
        if handler in (signal.SIG_DFL, _unwind):
            handler = _unwind if connected else signal.SIG_DFL
        signal.signal(signal.SIGTERM, handler)


def _unwind(number: int, frame: object) -> None:
    sys.exit(128 + number)


def _print_to_stderr(data: dict[str, Any], ignore_prefix: bool) -> None:
    """Keep what workers print off standard output, which belongs to the program's results."""
    lines = [line for line in data["lines"] if _MANY_WORKERS not in line]
    worker.print_worker_logs(data | dict[str, Any](lines=lines), sys.stderr, ignore_prefix)
