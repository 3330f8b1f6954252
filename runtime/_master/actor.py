"""The master actor. It owns the workers, so they end when it does."""

import gc
import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, NamedTuple

import ray

from linsep.runtime._identity import identify
from linsep.runtime._injection.clock import Strikes
from linsep.runtime._master.loop import solve, turn
from linsep.runtime._master.policies import policy_for
from linsep.runtime._master.processes import WorkerProcesses
from linsep.runtime._master.shares import shares
from linsep.runtime._master.state import MasterState
from linsep.runtime._messages import Identity, Job
from linsep.runtime._records import WorkerStatus
from linsep.runtime._threads import Threads
from linsep.runtime._transport import DRIVER, Transport
from linsep.runtime._transport.ray_calls import MOST_CALLS, RayTransport
from linsep.runtime._transport.sockets import Credentials, SocketServer

if TYPE_CHECKING:
    from linsep.coding._code import Code

THREADS = MOST_CALLS + 4
"""For Ray's calls: those of the transport, `watch`, and the others, none of which waits."""

_clock = time.perf_counter


class Contact(NamedTuple):
    """How the driver reaches the master."""

    identity: Identity
    credentials: Credentials | None
    problem: str
    """Why there is no socket, though one was wanted."""


class Master:
    """One thread runs the rounds. Ray's calls only hand it work, so no round holds them up."""

    def __init__(
        self, workers: int, needs: Mapping[str, float], *, sockets: bool, host: str | None
    ) -> None:
        self._state = MasterState(workers)
        self._posted: deque[Callable[[], None]] = deque()
        self._calls = RayTransport(DRIVER)
        self._closed = False
        server, problem = None, ""
        if sockets:
            host = host or ray.util.get_node_ip_address()
            try:
                server = SocketServer(host, self._calls)
            except OSError as error:
                problem = f"the master cannot listen on {host}: {error}"
        self._transport: Transport = server or self._calls
        self._processes = WorkerProcesses(self._state, needs, self._calls, server, self._post)
        identity = identify(has_socket=server is not None)
        self._contact = Contact(identity, server.admit(DRIVER) if server else None, problem)
        gc.freeze()  # A full collection of Ray's modules would pass for a slow round.
        self._threads = Threads()
        self._threads.start(self._serve)

    def contact(self) -> Contact:
        return self._contact

    def watch(self) -> None:
        """Never return. The call fails when this process does."""
        self._threads.wait_for_failure()

    def exchange(self, batch: Any, line: int = 0) -> Any:
        return self._calls.exchange(batch, line)

    def add_job(self, number: int, job: Job) -> None:
        code: Code = job.code.open()
        policy = policy_for(code, job.settings.backups)
        parts = shares(job, policy)

        def add() -> None:
            self._processes.shares[number] = parts
            self._state.add_job(number, policy, job.settings)

        self._post(add)
        code.field.warm(decoding=True)

    def remove_job(self, number: int) -> None:
        def remove() -> None:
            self._state.remove_job(number, _clock())
            self._processes.shares.pop(number, None)

        self._post(remove)

    def abort(self, request: int) -> None:
        self._post(lambda: self._state.abort(request, _clock()))

    def strike(self, strikes: Strikes) -> Any:
        """Do these faults to the workers from now on. Return a call to wait for on each node."""
        return self._ask(self._processes.strikers.strike, strikes)

    def status(self, job: int) -> tuple[WorkerStatus, ...] | None:
        """Return None if the job's pool has just closed."""
        statuses = self._state.status(job)
        return statuses if statuses or not self._posted else self._ask(self._state.status, job)

    def identities(self) -> list[Identity | None]:
        return self._state.supervisor.identities()

    def close(self) -> list[Identity | None]:
        """End the workers, and return who they were."""

        def end() -> None:
            self._closed = True
            self._processes.kill_all()

        self._ask(end)
        return self.identities()

    def _post(self, work: Callable[[], None]) -> None:
        self._posted.append(work)
        self._transport.wake()

    def _ask(self, function: Callable[..., Any], *arguments: Any) -> Any:
        result: Future[Any] = Future()
        self._post(lambda: result.set_result(function(*arguments)))
        return result.result()

    def _serve(self) -> None:
        state, transport, due = self._state, self._transport, -math.inf
        infos = state.supervisor.workers
        while True:
            arrived = transport.receive(max(due - _clock(), 0))
            # A job is posted before the driver sends its first request.
            while self._posted:
                self._posted.popleft()()
                # A worker's last words can come with the news of its death.
                arrived = [one for one in arrived if one[0] == DRIVER or infos[one[0]].identity]
            if self._closed:
                due = math.inf
                continue
            due = turn(state, arrived, transport, _clock, solve, self._processes.carry_out)
            del arrived
