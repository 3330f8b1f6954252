"""A hold on one process of this machine, to stop it, let it go on, or kill it."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil

from linsep.coding._errors import InputError

_SAME_START = 1.0
"""Two readings of a process's start differ by up to this, if the system's clock was adjusted."""


def require_signals(what: str) -> None:
    """Raise InputError on a system that cannot stop a process."""
    if not hasattr(signal, "SIGSTOP"):
        raise InputError(
            f"{what} needs the signals SIGSTOP and SIGCONT, which this system ({sys.platform}) "
            "lacks; use a delay such as bursts, with lasting time"
        )


class HeldProcess:
    """Signals go only to the process that was meant, never to a later one with its id.

    It goes on when the hold is released, and also when the holder dies in any way. Raises
    ProcessLookupError if it has already ended, or did not start at the time `created`.
    """

    def __init__(self, pid: int, created: float | None = None) -> None:
        self.pid = pid
        self._stopped = False
        try:
            self._process = psutil.Process(pid)
            if created is not None and abs(self._process.create_time() - created) > _SAME_START:
                raise ProcessLookupError(pid)
        except psutil.NoSuchProcess:
            raise ProcessLookupError(pid) from None
        with ExitStack() as undo:
            (_continue_by_kernel if sys.platform == "linux" else _continue_by_shell)(pid, undo)
            self._undo = undo.pop_all()

    def set_stopped(self, stopped: bool) -> None:
        if stopped != self._stopped:
            self._stopped = stopped
            self._send(signal.SIGSTOP if stopped else signal.SIGCONT)

    def kill(self) -> None:
        self._send(signal.SIGKILL)

    def release(self) -> None:
        self.set_stopped(False)
        self._undo.close()

    def _send(self, number: int) -> None:
        with suppress(psutil.NoSuchProcess):  # psutil raises this for a reused id, too.
            self._process.send_signal(number)


def _continue_by_kernel(pid: int, undo: ExitStack) -> None:
    """Have Linux send SIGCONT to `pid` when this process ends, even by SIGKILL.

    When one end of a pipe closes, the other end's owner gets a signal of our choice. Both ends
    stay here and both are armed, since they may close in either order.
    """
    import fcntl

    ends = os.pipe()
    for end in ends:
        undo.callback(os.close, end)
    for end in ends:
        fcntl.fcntl(end, fcntl.F_SETOWN, pid)
        fcntl.fcntl(end, fcntl.F_SETSIG, signal.SIGCONT)
        fcntl.fcntl(end, fcntl.F_SETFL, os.O_ASYNC)


def _continue_by_shell(pid: int, undo: ExitStack) -> None:
    """Elsewhere a shell does it, in a session of its own, when its input ends without a line."""
    shell = subprocess.Popen(
        ["/bin/sh", "-c", 'read -r line || kill -CONT "$0"', str(pid)],
        stdin=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    undo.callback(shell.communicate, b"\n")
