"""A master and its workers on Ray, which several pools may share and which is rebuilt if lost."""

import atexit
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, zip_longest
from typing import Any, TypeVar

import ray

from linsep.coding._errors import ClusterError, InputError, RoundError, RoundTimeoutError
from linsep.runtime._driver.master_process import MasterLostError, MasterProcess, MasterSilentError
from linsep.runtime._driver.outcomes import warn
from linsep.runtime._injection.clock import NO_STRIKES, FaultClock, Strikes
from linsep.runtime._messages import Identity, Injection, Job, Open, Outcome, Request, Shipped
from linsep.runtime._ray import placement
from linsep.runtime._ray.connection import Connection
from linsep.runtime._ray.forks import is_forked_child
from linsep.runtime._ray.session import connected
from linsep.runtime._shipping.sealed import Sealed

_GRACE = 5.0
"""How long past a deadline the master may stay silent before it counts as frozen."""

_T = TypeVar("_T")


class Deployment:
    def __init__(
        self,
        workers: int,
        needs: Mapping[str, float],
        address: str | None,
        transport: str,
        start_timeout: float,
    ) -> None:
        self.workers = workers
        self.transport = transport
        self.master: MasterProcess | None = None
        self._needs = needs
        self._jobs: dict[int, Job] = {}
        self._numbers = count()
        self._turn = threading.RLock()
        self._members = threading.RLock()
        self._users = 0
        self._running: tuple[int, int] | None = None
        """The job and the number of the request that is under way."""
        self._given_up: dict[int, int] = {}
        """The job of each interrupted request whose outcome has not come."""
        self._unread: dict[int, list[str]] = {}
        """By job, the warnings that came with those outcomes."""
        self._identities: list[Identity | None] = []
        self._fault_clocks: dict[int, FaultClock] = {}
        """For each job that has faults. At most one runs: that of the last job to run a round."""
        self._strikes: Strikes | None = None
        """None until a pool with faults opens."""
        self._checked_sockets = transport == "ray"
        self._ended = False
        with ExitStack() as stack:
            self.kind = stack.enter_context(connected(address, start_timeout))
            self._connection = Connection()
            if shortage := self._shortage():
                if self.kind == "private":
                    raise ClusterError(f"{shortage}; ask for less, or join a cluster")
                warn(f"{shortage}; waiting up to {start_timeout:.3g} s for more nodes")
            self._start_master()
            self._session = stack.pop_all()
        atexit.register(self._end)

    @contextmanager
    def member(self) -> Iterator[int]:
        """Yield a number for a new job. The processes end when the last job leaves."""
        with self._members:
            if self._ended:
                raise InputError("share must be an open pool; got a closed one")
            self._users += 1
        number = next(self._numbers)
        try:
            yield number
        finally:
            if not is_forked_child():
                self._leave(number)

    def store(self, value: Sealed) -> "ray.ObjectRef[Sealed]":
        self._connection.require()
        return ray.put(value)

    def add_job(self, number: int, job: Job, timeout: float) -> Outcome:
        """Load a job on the master and the workers, and wait until they have it."""
        deadline = time.monotonic() + timeout

        def request(request_number: int) -> Open:
            left = max(deadline - time.monotonic(), 0)
            return Open(request_number, number, min(left + 1, timeout))

        with self.turn(timeout):
            self._jobs[number] = job
            self.start_faults(number)  # It has no clock yet, so this only ends those of others.
            try:
                outcome = self._ask(number, request, deadline)
            except RoundError as error:
                hint = self._shortage_hint() if isinstance(error, RoundTimeoutError) else ""
                raise ClusterError(f"the pool did not open: {error}{hint}") from None
            self._identities = self.master.identities(_GRACE) if self.master else []
            if job.faults and not outcome.error:
                self._strike(NO_STRIKES, timeout)  # Be ready to strike in the first round.
                self._fault_clocks[number] = FaultClock(job.faults)
        if isinstance(outcome.error, ClusterError) and (hint := self._shortage_hint()):
            raise ClusterError(f"{outcome.error}{hint}")
        return outcome

    @contextmanager
    def turn(self, timeout: float) -> Iterator[None]:
        """Be the one thread that runs rounds."""
        if not self._turn.acquire(timeout=min(timeout, threading.TIMEOUT_MAX)):
            raise RoundTimeoutError(
                f"the timeout of {timeout:.3g} s passed while another thread's round was running"
            )
        try:
            yield
        finally:
            self._turn.release()

    def run(
        self, job: int, injection: Injection, x: Shipped, timeout: float, spent: float
    ) -> Outcome:
        """Have the master run a round, of whose timeout `spent` seconds are gone."""
        begun = time.monotonic() - spent

        def request(number: int) -> Request:
            return Request(number, job, injection, x, timeout, time.monotonic() - begun)

        return self._ask(job, request, begun + timeout)

    def start_faults(self, job: int) -> float | None:
        """Let this job's faults hold, and no other's. Return the origin of its fault clock."""
        if not self._fault_clocks:
            return None
        with self._members:
            own = self._fault_clocks.get(job)
            for clock in self._fault_clocks.values():
                if clock is not own:
                    clock.stop()
            strikes = own.start() if own else NO_STRIKES
            self._strike(strikes, _GRACE)
        return strikes.origin if own else None

    def pause_faults(self, job: int, reading: float | None = None) -> None:
        """End this job's faults until its next round, when its clock goes on, or has `reading`."""
        with self._members:
            if clock := self._fault_clocks.get(job):
                if clock.stop():
                    self._strike(NO_STRIKES, _GRACE)
                if reading is not None:
                    clock.reading = reading

    def call(self, job: int, method: str, *arguments: Any, timeout: float) -> Any:
        """Call a method of the master that returns at once."""
        deadline = time.monotonic() + timeout

        def call(master: MasterProcess) -> Any:
            self._connection.require()
            master.require_alive()
            future = getattr(master.actor, method).remote(job, *arguments).future()
            return master.result(future, deadline + _GRACE)

        return self._with_master(job, deadline, call)

    def nodes(self) -> dict[int, str | None]:
        """Return the address of each worker's node, as far as it is known."""
        if (master := self.master) and self._connection.is_live():
            now = zip_longest(master.identities(_GRACE), self._identities)
            self._identities = [new or old for new, old in now]
        return {n: one.address for n, one in enumerate(self._identities) if one}

    def check_spread(self, workers: int, spare: int) -> None:
        """Warn if one node of a cluster has more of the first `workers` than can be spared."""
        known = [identity for identity in self._identities[:workers] if identity]
        if not (known and spare) or (self.kind != "joined" and len(placement.live_nodes()) == 1):
            return
        (_, address), most = Counter((one.node_id, one.address) for one in known).most_common()[0]
        if most > spare:
            warn(
                f"losing node {address} would take {most} workers, and the code can spare "
                f"{spare}; add nodes or lower responders"
            )

    def check_sockets(self, *, required: bool) -> None:
        """If a process cannot reach the master's socket, raise, or else warn once."""
        if (self._checked_sockets and not required) or self.master is None:
            return
        self._checked_sockets, problem = True, self.master.problem
        nodes = sorted({one.address for one in self._identities if one and not one.has_socket})
        if nodes and not problem:
            problem = f"the workers on {', '.join(nodes)} cannot reach the master's socket"
        advice = "let the nodes reach any TCP port of the driver's node, or pass transport='ray'"
        if problem and required:
            raise ClusterError(f"transport is 'sockets', but {problem}; {advice}")
        if problem:
            warn(f"{problem}, so rounds fall back to Ray's slower calls; {advice}")

    def _strike(self, strikes: Strikes, timeout: float) -> None:
        self._strikes, master = strikes, self.master
        if master and self._connection.is_live():
            with suppress(RoundError, MasterSilentError):  # The next request deals with these.
                master.strike(strikes, time.monotonic() + timeout)

    def _ask(self, job: int, request: Callable[[int], Open | Request], deadline: float) -> Outcome:
        unread: list[Outcome] = []

        def ask(master: MasterProcess) -> Outcome:
            number = next(self._numbers)
            self._running = job, number
            try:
                master.strike(self._strikes, deadline)  # It may be a new master.
                return master.ask(request(number), deadline + _GRACE, unread)
            except (RoundError, MasterSilentError):
                raise
            except BaseException:  # Ctrl-C, or whatever another signal's handler raises.
                self._given_up[number] = job
                if self._connection.is_live():  # The handler may have closed the pool.
                    master.actor.abort.remote(number)
                raise
            finally:
                self._running = None

        outcome = self._with_master(job, deadline, ask)
        for earlier in unread:
            if (owner := self._given_up.pop(earlier.number, -1)) in self._jobs:
                self._unread.setdefault(owner, []).extend(earlier.warnings)
        if job in self._unread:
            outcome.warnings[:0] = self._unread.pop(job)
        return outcome

    def _with_master(self, job: int, deadline: float, act: Callable[[MasterProcess], _T]) -> _T:
        """Act on a master that knows the job. If it has died, start another and act again."""
        for again in False, True:
            master, started = self._master_for(job), False
            try:
                master.result(master.jobs[job], deadline)
                started = True
                return act(master)
            except MasterLostError as error:
                self._give_up(master)
                if not again and job in self._jobs:
                    warn(f"{error}; a new one is starting, with new workers")
            except RoundError:
                self._give_up(master)
                raise
            except MasterSilentError:
                if not started:
                    raise RoundTimeoutError("the master did not start by the deadline") from None
                self._give_up(master)
                raise RoundTimeoutError(
                    "the master did not answer by the deadline: it is frozen or overloaded, "
                    "and the next round starts a new one"
                ) from None
            except Exception:
                if job in self._jobs:
                    self._connection.require()
                raise
        raise RoundError("the master died twice in one call")

    def _master_for(self, job: int) -> MasterProcess:
        with self._members:
            if job not in self._jobs:
                raise RoundError("the pool is closed")
            if self.master and job in self.master.jobs and ray.is_initialized():
                return self.master  # This is quicker to ask, and a call to another Ray fails.
            self._connection.require()
            master = self.master or self._start_master()
            if job not in master.jobs:
                master.jobs[job] = master.actor.add_job.remote(job, self._jobs[job]).future()
            return master

    def _start_master(self) -> MasterProcess:
        host = "127.0.0.1" if self.kind == "private" else None
        sockets = self.transport != "ray"
        self.master = MasterProcess(self.workers, self._needs, sockets=sockets, host=host)
        return self.master

    def _give_up(self, master: MasterProcess) -> None:
        with self._members:
            if self.master is master and not self._ended:
                self.master = None
                master.kill()

    def _shortage(self) -> str | None:
        """Say so if the nodes together cannot hold the workers."""
        nodes = placement.live_nodes().values()
        room = sum(placement.room(resources, self._needs) for resources in nodes)
        if room >= self.workers:
            return None
        each = ", ".join(f"{amount:g} {name}" for name, amount in self._needs.items() if amount)
        return f"{self.workers} workers each want {each}, and Ray has room for {room:.0f}"

    def _shortage_hint(self) -> str:
        shortage = self._shortage()
        return f" ({shortage})" if shortage else ""

    def _leave(self, job: int) -> None:
        with self._members:
            self.pause_faults(job)
            self._fault_clocks.pop(job, None)
            self._jobs.pop(job, None)
            self._unread.pop(job, None)
            self._users -= 1
            last, master, running = not self._users, self.master, self._running
            if self._ended:
                return
            self._ended = last
        try:
            if master is not None and self._connection.is_live():
                self._remove_job(master, job, last=last)
                # With a frozen master, the round would go on until its deadline.
                if running and running[0] == job and self._turn.acquire(timeout=_GRACE):
                    self._turn.release()
        finally:
            if last:
                self._end()

    def _remove_job(self, master: MasterProcess, job: int, *, last: bool) -> None:
        if adding := master.jobs.get(job):
            if not last:  # Ray's threads may take two calls in either order.
                with suppress(RoundError, MasterSilentError):
                    master.result(adding, time.monotonic() + _GRACE)
            if self._connection.is_live():  # Another thread may have closed the last pool.
                master.actor.remove_job.remote(job)

    def _end(self) -> None:
        if is_forked_child():
            return
        atexit.unregister(self._end)
        self._ended = True
        self._jobs.clear()
        with self._session:
            master, self.master = self.master, None
            if master is not None:
                if self._connection.is_live():
                    master.close()
                master.kill()
