"""The driver's hold on one master actor and its workers, which several pools may share."""

import atexit
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from typing import Any

import psutil
import ray
from ray.exceptions import RayActorError, RayError

from linsep.coding._errors import ClusterError, RoundError, RoundTimeoutError
from linsep.runtime._master.actor import TURN, UPDATE_LOST, Master
from linsep.runtime._messages import Identity, Job, Outcome, Request, warn
from linsep.runtime._ray import calls, placement
from linsep.runtime._ray.local import end_processes
from linsep.runtime._ray.session import connected
from linsep.runtime._records import Record
from linsep.runtime._shipping.sealed import Sealed
from linsep.runtime._wire import pack_request, pack_x, unpack_outcome

_GRACE = 5.0
"""How long past a deadline the master may stay silent before it counts as frozen."""
_REBUILDING = "the master died; a new one is starting, with new workers"

_MasterActor = ray.remote(Master)

Keep = Callable[[list[Record]], None]


class _MasterLostError(RoundError):
    """The master died. The next call starts another."""


class Crew:
    def __init__(
        self, workers: int, needs: Mapping[str, float], address: str | None, start_timeout: float
    ) -> None:
        self.workers = workers
        self._needs = needs
        self._jobs: dict[int, Job] = {}
        self._numbers = count()
        self._turn = threading.RLock()
        self._members = threading.RLock()
        self._users = 0
        self._master: Any = None
        self._added: dict[int, ray.ObjectRef[None] | None] = {}
        self._running: tuple[int, int] | None = None
        self._processes: list[psutil.Process] = []
        self._identities: list[Identity | None] = []
        self._ended = False
        with ExitStack() as stack:
            self._kind = stack.enter_context(connected(address, start_timeout))
            if shortage := self._shortage():
                if self._kind == "private":
                    raise ClusterError(f"{shortage}; ask for less, or join a cluster")
                warn(f"{shortage}; waiting up to {start_timeout:.3g} s for more nodes")
            self._start_master()
            self._connection = stack.pop_all()
        atexit.register(self._end)

    @contextmanager
    def member(self) -> Iterator[int]:
        """Yield a number for a new job. The crew ends when its last member leaves."""
        with self._members:
            self._users += 1
        number = next(self._numbers)
        try:
            yield number
        finally:
            self._leave(number)

    def add_job(self, number: int, job: Job, timeout: float) -> None:
        """Load a job on the master and the workers, and wait until they have it."""
        deadline = time.monotonic() + timeout
        with self.turn(timeout):
            self._jobs[number] = job
            try:
                master, request = self._master_with(number, deadline), next(self._numbers)
                left = max(deadline - time.monotonic(), 0)
                call = master.await_job.remote(number, request, min(left + 1, timeout))
                outcome: Outcome = self._await(call, number, request, deadline)
            except RoundError as error:
                hint = self._shortage_hint() if isinstance(error, RoundTimeoutError) else ""
                raise ClusterError(f"the pool did not open: {error}{hint}") from None
            self._look_at_workers()
        if isinstance(outcome.error, ClusterError) and (hint := self._shortage_hint()):
            raise ClusterError(f"{outcome.error}{hint}")
        outcome.deliver()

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

    def run(self, request: Request, x: Sealed, keep: Keep, spent: float = 0.0) -> Outcome:
        """Have the master carry out a request, of whose timeout `spent` seconds are gone.

        If that is interrupted, `keep` gets the records of the rounds that finished.
        """
        begun = time.monotonic() - spent
        try:
            return self._run(request, x, keep, begun)
        except _MasterLostError:
            if request.iterating:
                raise RoundError(UPDATE_LOST) from None
        warn(_REBUILDING)
        try:
            return self._run(request, x, keep, begun)
        except _MasterLostError:
            raise RoundError("the master died twice in one round") from None

    def _run(self, request: Request, x: Sealed, keep: Keep, begun: float) -> Outcome:
        deadline = begun + request.timeout + TURN * request.iterating
        master = self._master_with(request.job, deadline)
        request = request._replace(number=next(self._numbers), spent=time.monotonic() - begun)
        packed_x = pack_x(x)
        # Within a list, Ray hands the master the reference and not the value.
        stored_x = () if packed_x else ([ray.put(x)],)
        call = calls.submit(master, "run", pack_request(request, packed_x), *stored_x)
        try:
            return unpack_outcome(self._await(call, request.job, request.number, deadline))
        except (KeyboardInterrupt, SystemExit):
            with suppress(RayError):
                keep(unpack_outcome(ray.get(call, timeout=_GRACE)).records)
            raise

    def call(self, job: int, method: str, *arguments: Any, timeout: float) -> Any:
        """Call a method of the master that returns at once."""
        deadline = time.monotonic() + timeout
        for again in False, True:
            if again:
                warn(_REBUILDING)
            with suppress(_MasterLostError):
                master = self._master_with(job, deadline)
                return self._get(getattr(master, method).remote(job, *arguments), master, deadline)
        raise RoundError("the master died twice in one call")

    def check_spread(self, workers: int, spare: int) -> None:
        """Warn if one node of a cluster has more of the first `workers` than can be spared."""
        known = [identity for identity in self._identities[:workers] if identity]
        if not (known and spare) or (self._kind != "joined" and len(placement.live_nodes()) == 1):
            return
        (_, address), most = Counter((one.node_id, one.address) for one in known).most_common()[0]
        if most > spare:
            warn(
                f"losing node {address} would take {most} workers, and the code can spare "
                f"{spare}; add nodes or lower responders"
            )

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

    def _start_master(self) -> None:
        self._node = ray.get_runtime_context().get_node_id()
        options = placement.actor_options(self._node, {})
        self._master = _MasterActor.options(max_concurrency=6, **options).remote(
            self.workers, self._needs
        )
        self._added = {}

    def _master_with(self, job: int, deadline: float) -> Any:
        """Return a master that knows the job, after starting a new one if the last was lost."""
        with self._members:
            if job not in self._jobs:
                raise RoundError("the pool is closed")
            if not ray.is_initialized():
                raise ClusterError("Ray was shut down while the pool was open")
            if self._master is None:
                self._start_master()
            master, added = self._master, self._added
            if job not in added:
                added[job] = master.add_job.remote(job, self._jobs[job])
        if (adding := added[job]) is not None:
            try:
                _result(adding, deadline)
            except TimeoutError:
                raise RoundTimeoutError("the master did not start by the deadline") from None
            except RayError as error:
                raise self._lose(master, error) from None
            added[job] = None
        return master

    def _await(self, call: "ray.ObjectRef[Any]", job: int, request: int, deadline: float) -> Any:
        master, self._running = self._master, (job, request)
        try:
            return self._get(call, master, deadline)
        except (KeyboardInterrupt, SystemExit):
            master.abort.remote(request)
            raise
        finally:
            self._running = None

    def _get(self, call: "ray.ObjectRef[Any]", master: Any, deadline: float) -> Any:
        try:
            return _result(call, deadline + _GRACE)
        except TimeoutError as error:
            self._lose(master, error)
            raise RoundTimeoutError(
                "the master did not answer by the deadline: it is frozen or overloaded, "
                "and the next round starts a new one"
            ) from None
        except RayError as error:
            raise self._lose(master, error) from None

    def _lose(self, master: Any, error: Exception) -> RoundError:
        with self._members:
            if self._master is master and not self._ended:
                self._dismiss()
        if isinstance(error, RayActorError) and not error.actor_init_failed:
            return _MasterLostError("the master died")
        cause = getattr(error, "cause", error)  # Ray's own text begins with a coloured header.
        return RoundError(
            f"the master failed, and the next round starts a new one: {cause!r}\n{error}"
        )

    def _look_at_workers(self) -> None:
        """Learn where the workers are, and which processes of this machine are the crew's."""
        with suppress(RayError):
            pid, self._identities = ray.get(self._master.identities.remote(), timeout=_GRACE)
            self._watch(pid, self._identities)

    def _watch(self, master: int | None, workers: list[Identity | None]) -> None:
        pids = [worker.pid for worker in workers if worker and worker.node_id == self._node]
        for pid in filter(None, [master, *pids]):
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                if process.name().startswith("ray::") and process not in self._processes:
                    self._processes.append(process)

    def _dismiss(self) -> None:
        """End the master. Ray then ends its workers; on this machine we see to frozen ones."""
        master, self._master = self._master, None
        if master is not None:
            ray.kill(master)
        processes, self._processes = self._processes, []
        end_processes(processes, patience=3.0)

    def _leave(self, job: int) -> None:
        with self._members:
            self._jobs.pop(job, None)
            self._users -= 1
            last, master, running = not self._users, self._master, self._running
        if self._ended:
            return
        if master is not None and ray.is_initialized():
            if running and running[0] == job:
                master.abort.remote(running[1])
                with self._turn:
                    pass
            if not last and job in self._added:
                master.remove_job.remote(job)
        if last:
            self._end()

    def _end(self) -> None:
        atexit.unregister(self._end)
        self._ended = True
        self._jobs.clear()
        with self._connection:
            if ray.is_initialized():
                if self._master is not None:
                    self._master.abort.remote(next(self._numbers))
                    with suppress(RayError):
                        self._watch(None, ray.get(self._master.close.remote(), timeout=2))
                self._dismiss()


def _result(call: "ray.ObjectRef[Any]", deadline: float) -> Any:
    """Wait for a call. `ray.get` would replace what a signal handler raises meanwhile."""
    return call.future().result(min(max(deadline - time.monotonic(), 0.001), threading.TIMEOUT_MAX))
