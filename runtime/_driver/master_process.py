"""One master process, as the driver holds it."""

import threading
import time
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any

import psutil
import ray
import zmq
from ray.exceptions import RayError, RayTaskError

from linsep.coding._errors import RoundError
from linsep.runtime._driver.outcomes import warn
from linsep.runtime._identity import find_process
from linsep.runtime._injection.clock import Strikes
from linsep.runtime._master.actor import THREADS, Contact, Master
from linsep.runtime._master.processes import fate
from linsep.runtime._messages import Identity, Open, Outcome, Request
from linsep.runtime._ray import placement
from linsep.runtime._ray.connection import Connection
from linsep.runtime._ray.local import end_processes
from linsep.runtime._transport import MASTER, Delivery, Transport
from linsep.runtime._transport.ray_calls import RayTransport
from linsep.runtime._transport.sockets import SocketClient

_LONGEST_WAIT = 0.1
"""Python acts on Ctrl-C only between two waits, if another thread was given the signal."""
_SKEW = 0.05
"""Seconds by which a node's clock may be off before injected faults are noticeably out of place."""

_MasterActor: Any = ray.remote(Master)


class MasterLostError(RoundError):
    """The master has died, whatever Ray gave as the cause."""


class MasterSilentError(Exception):
    """The deadline has passed. A plain TimeoutError may be that of the caller's signal handler."""


class MasterProcess:
    """Its calls raise MasterSilentError, MasterLostError, or RoundError if the master fails."""

    def __init__(
        self, workers: int, needs: Mapping[str, float], *, sockets: bool, host: str | None
    ) -> None:
        self._connection = Connection()
        self._node = ray.get_runtime_context().get_node_id()
        options = placement.actor_options(self._node, {})
        self.actor = _MasterActor.options(max_concurrency=THREADS, **options).remote(
            workers, needs, sockets=sockets, host=host
        )
        self.jobs: dict[int, Future[None]] = {}
        """For each job that it was given, the call that adds it."""
        self.problem = ""
        """Why the driver has no socket to it, though one was wanted."""
        self._contact: Future[Contact] = self.actor.contact.remote().future()
        self._ended: Future[None] = self.actor.watch.remote().future()
        self._calls = RayTransport()
        self._transport: Transport | None = None
        self._unanswered = False
        """Whether the last `ask` has left without its outcome."""
        self._using_transport = threading.RLock()
        self._killed = False
        self._strikes: Strikes | None = None
        self._processes: list[psutil.Process] = []

    def result(self, call: Future[Any], deadline: float) -> Any:
        """Wait for a call. `ray.get` would replace what a signal handler raises meanwhile."""
        if not call.done():
            left = min(max(deadline - time.monotonic(), 0.001), threading.TIMEOUT_MAX)
            if not wait((call, self._ended), left, FIRST_COMPLETED).done:
                raise MasterSilentError
        try:
            return (self._ended if self._ended.done() and not call.done() else call).result(0)
        except RayError as error:
            if isinstance(error, RayTaskError) or getattr(error, "actor_init_failed", False):
                cause = getattr(error, "cause", error)  # Ray's own text has a coloured header.
                text = f"the master failed, and the next round starts a new one: {cause!r}"
                raise RoundError(f"{text}\n{error}") from None
            raise MasterLostError(f"the master {fate(error)}") from None

    def require_alive(self) -> None:
        if self._ended.done():
            self.result(self._ended, 0.0)

    def contact(self, deadline: float) -> Contact:
        contact: Contact = self.result(self._contact, deadline)
        return contact

    def ask(self, request: Open | Request, deadline: float, unread: list[Outcome]) -> Outcome:
        """Send a request and wait for its outcome. Those of earlier ones are added to `unread`."""
        with self._using_transport:
            if self._killed:
                raise MasterLostError("the master died")
            transport = self._transport or self._connect(deadline)
            if self._unanswered:
                self.result(self._calls.redial(MASTER), deadline)
            self._unanswered = True
            transport.send(MASTER, request)
            while (left := deadline - time.monotonic()) > 0:
                for _, outcome in self._receive(transport, min(left, _LONGEST_WAIT)):
                    if outcome.number == request.number:
                        self._unanswered = False
                        found: Outcome = outcome
                        return found
                    unread.append(outcome)
                self._connection.require()
                self.require_alive()
            raise MasterSilentError

    def strike(self, strikes: Strikes | None, deadline: float) -> None:
        """Have these faults done to the workers, and wait until every node does them."""
        if strikes is self._strikes:
            return
        self._strikes, asked = None, time.time()  # Unknown, should this be interrupted.
        calls = self.result(self.actor.strike.remote(strikes).future(), deadline)
        self._strikes = strikes
        for call in [call.future() for call in calls]:
            try:
                there = self.result(call, deadline)
            except (RoundError, MasterSilentError):
                warn("a node did not take up the stalls, throttles and kills; it may be down")
                continue
            if (skew := max(asked - there, there - time.time())) > _SKEW:
                warn(
                    f"a node's clock is off by {skew:.2f} s or more, so its faults are not when "
                    "the records say; synchronize the nodes' clocks"
                )

    def identities(self, timeout: float) -> list[Identity | None]:
        """Return who the workers are, or nothing if the master does not say."""
        return self._learn(self.actor.identities.remote(), timeout)

    def close(self) -> None:
        self._learn(self.actor.close.remote(), 2.0)

    def kill(self) -> None:
        """End the master. Ray then ends its workers; on this machine we see to frozen ones."""
        self._killed = True
        if self._connection.is_live():
            ray.kill(self.actor)
            processes, self._processes = self._processes, []
            end_processes(processes, patience=3.0)
        # A thread that is still waiting for an outcome leaves once it hears of the death.
        if self._using_transport.acquire(timeout=5):
            try:
                transport, self._transport = self._transport, None
                if transport:
                    transport.close()
            finally:
                self._using_transport.release()

    def _receive(self, transport: Transport, timeout: float) -> list[Delivery]:
        """A signal's handler may close the pool, and the transport with it, during the wait."""
        try:
            arrived = transport.receive(timeout)
        except (OSError, zmq.ZMQError):
            if self._transport is transport:
                raise
            arrived = []
        if self._transport is not transport:
            raise RoundError("the pool is closed")
        return arrived

    def _connect(self, deadline: float) -> Transport:
        identity, credentials, self.problem = self.contact(deadline)
        self._watch([identity])
        self._calls.connect(MASTER, self.actor)
        transport: Transport = self._calls
        if credentials:
            client = transport = SocketClient(credentials, self._calls)
            if not client.connected:
                self.problem = f"the driver cannot reach the master at {credentials.address}"
        self._transport = transport
        self._ended.add_done_callback(lambda _: transport.wake())
        return transport

    def _learn(self, call: Any, timeout: float) -> list[Identity | None]:
        with suppress(RoundError, MasterSilentError):
            identities: list[Identity | None] = self.result(
                call.future(), time.monotonic() + timeout
            )
            self._watch(identities)
            return identities
        return []

    def _watch(self, identities: list[Identity | None]) -> None:
        for identity in identities:
            process = identity and identity.node_id == self._node and find_process(identity)
            if process and process not in self._processes:
                self._processes.append(process)
