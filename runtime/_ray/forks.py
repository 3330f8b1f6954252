"""What a forked child does with its parent's Ray: it neither uses it nor ends it.

A child inherits Ray's sockets, locks and signal handlers, but not the threads that serve them.
Some of these outlast `ray.shutdown`, so all of this holds after the last pool has closed too.
"""

import atexit
import ctypes
import gc
import os
import signal
import sys
import threading
from functools import cache

from linsep.coding._errors import ClusterError

_CRASHES = "SIGABRT", "SIGBUS", "SIGFPE", "SIGILL", "SIGSEGV", "SIGTRAP"

_forking = threading.local()
_forked = False


def is_forked_child() -> bool:
    """Return whether this process was forked after `protect_children`."""
    return _forked


def require_own_process() -> None:
    """Raise in a forked child, where any call to Ray would wait for ever."""
    if _forked:
        raise refusal()


def refusal() -> ClusterError:
    return ClusterError(
        "this process was forked from one that has used Ray, so it can neither use that one's "
        "pools nor open its own; use the pool in the parent, or start the child with "
        "multiprocessing.get_context('spawn')"
    )


@cache
def protect_children() -> None:
    """From now on, forked children are free of Ray's signal handlers and exit hooks, and ours."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_hold_sigterm, after_in_parent=_release_sigterm, after_in_child=_leave_parent
        )


def _hold_sigterm() -> None:
    """A SIGTERM that reached the child before its handlers are reset would be lost."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})


def _release_sigterm() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _leave_parent() -> None:
    global _forked
    try:
        if not _forked:
            _forked = True
            for name in "SIGTERM", *_CRASHES:
                _reset_handler(signal.Signals[name])
            _drop_ray()
    finally:
        _release_sigterm()


def _reset_handler(number: int) -> None:
    """Keep only a handler of the program's own. Ray's core sets some that Python cannot see."""
    handler = signal.getsignal(number)
    package = str(getattr(handler, "__module__", "")).partition(".")[0]
    if handler is not None:
        signal.signal(number, signal.SIG_DFL if package in ("ray", "linsep") else handler)


def _drop_ray() -> None:
    if worker := sys.modules.get("ray._private.worker"):
        # Without its core, Ray frees nothing when the child drops a reference or an actor.
        _keep_for_ever(vars(worker.global_worker).pop("core_worker", None))
        atexit.unregister(worker.shutdown)
        atexit.register(_skip_destructors)


def _skip_destructors() -> None:
    """Exit without Ray's destructors, which cut the parent's connections and wait for threads."""
    everything = gc.get_referents(*gc.get_objects())
    _keep_for_ever([one for one in everything if type(one).__module__ == "ray._raylet"])
    libc = ctypes.CDLL(None)
    if hasattr(libc, "on_exit"):  # It runs after Python's own ending, and is given the status.
        libc.on_exit(libc._exit, None)


def _keep_for_ever(value: object) -> None:
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))
