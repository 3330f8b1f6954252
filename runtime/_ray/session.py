"""This process's one connection to Ray, shared by its pools and ended with the last of them."""

import atexit
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from typing import Literal

import ray
from ray._private.worker import global_worker
from ray.util import client

from linsep.coding._errors import ClusterError, InputError
from linsep.runtime._ray import forks, join, local, patches
from linsep.runtime._ray.connection import Connection

Kind = Literal["private", "joined", "caller's"]


class _Session:
    """Starts or joins Ray on a thread that lives as long as the connection.

    Ray's processes die with the thread that started them, which may be a short one of the
    caller's. And Ctrl-C, which reaches only the main thread, cannot tear a start in half.
    """

    def __init__(self, address: str | None, deadline: float) -> None:
        self.address = address
        self.users = 0
        self._ending = threading.Event()
        self._started: Future[None] = Future()
        self._ended: Future[None] = Future()
        patches.set_sigterm_handler(connected=True)
        try:
            threading.Thread(target=self._live, args=(deadline,), daemon=True).start()
            self._started.result()
            patches.set_sigterm_handler(connected=True)
        except BaseException:
            self.end()
            raise

    def _live(self, deadline: float) -> None:
        try:
            with ExitStack() as undo:
                patches.prepare_driver(undo)
                if self.address is None:
                    local.start(undo)
                else:
                    join.join(undo, self.address, deadline)
                self.connection = Connection()
                self._started.set_result(None)
                self._ending.wait()
                if ray.is_initialized() and not self.connection.is_live():
                    atexit.register(undo.pop_all().close)  # Now it would end the caller's Ray.
        except Exception as error:
            if not self._started.done():
                self._started.set_exception(error)
        finally:
            self._ended.set_result(None)

    def end(self) -> None:
        self._ending.set()
        wait([self._ended])
        patches.set_sigterm_handler(connected=False)


_lock = threading.Lock()
_session: _Session | None = None


@contextmanager
def connected(address: str | None = None, timeout: float = 120.0) -> Iterator[Kind]:
    """Be connected to Ray: the one in use, else `address`, else RAY_ADDRESS, else a private one."""
    global _session
    forks.require_own_process()
    with _lock:
        if _session and not _session.connection.is_live():  # The caller has shut it down.
            _end_session()
        if ray.is_initialized():
            _check_usable()
            _check_same_cluster(address)
            forks.protect_children()
        else:
            wanted = address or os.environ.get("RAY_ADDRESS") or "local"
            if wanted not in ("local", "auto"):
                join.split_address(wanted)
            forks.protect_children()
            _session = _Session(None if wanted == "local" else wanted, time.monotonic() + timeout)
        session = _session
        if session:
            session.users += 1
    try:
        yield "caller's" if session is None else "joined" if session.address else "private"
    finally:
        if session and not forks.is_forked_child():
            with _lock:
                session.users -= 1
                if not session.users and _session is session:
                    _end_session()


def _end_session() -> None:
    global _session
    session, _session = _session, None
    if session:
        session.end()


def _check_usable() -> None:
    """Refuse the kinds of connection that a caller can make and a pool cannot use."""
    if client.ray.is_connected():
        raise ClusterError(
            "this process is connected to Ray through ray://, and a pool's driver must run on a "
            "node of the cluster; from outside, use `ray job submit`"
        )
    # Ray's threads do not survive a fork, which may have come before linsep was in use.
    listener = getattr(global_worker, "listener_thread", None)
    if listener and not listener.is_alive():
        raise forks.refusal()


def _check_same_cluster(address: str | None) -> None:
    current = ray.get_runtime_context().gcs_address or ""
    if address in (None, "auto", current, _session and (_session.address or "local")):
        return
    if address == "local" or not join.same_head(str(address), current):
        raise InputError(
            f"address is {address!r}, but this process already uses the Ray at {current}, "
            "and a process can use only one"
        )
