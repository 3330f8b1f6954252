"""`Pool`: coded rounds on a Ray master actor and its workers."""

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any, Literal, Self

from linsep.coding._errors import ClusterError, InputError, RoundError
from linsep.coding._schemes.adaptive import AdaptiveCode
from linsep.coding._schemes.partial import PartialCode
from linsep.runtime._diagnosis.history import History
from linsep.runtime._driver import arguments as check
from linsep.runtime._driver.outcomes import deliver
from linsep.runtime._encoded import restore
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.process import require_signals
from linsep.runtime._injection.stragglers import Spec, read_model
from linsep.runtime._master.backups import Backups
from linsep.runtime._messages import Injection, Job, Settings, Shipped
from linsep.runtime._ray.forks import is_forked_child, require_own_process
from linsep.runtime._records import Record, Result, WorkerStatus
from linsep.runtime._shipping import user_code
from linsep.runtime._shipping.aliasing import starting_point
from linsep.runtime._shipping.environment import Env, asked_variables
from linsep.runtime._shipping.x import ship, unship

if TYPE_CHECKING:
    from os import PathLike

    from linsep.coding._code import Code
    from linsep.runtime._diagnosis.findings import Diagnosis

MOST_RECORDS = 10_000
_MOST_ATTEMPTS = 100_000
_TRANSPORTS = "auto", "sockets", "ray"


class Pool:
    """Workers that hold `datasets`, and a master that decodes `demand @ messages` from them.

    Use it in a `with` block, or call `close`. Several pools can be open together. Calls from
    several threads to one pool, or to pools that share workers, take turns, and the wait counts
    against the timeout.

    Args:
        code: What `linsep.plan` returned.
        datasets: One picklable value or `Loader` for each column of the demand.
        compute: `compute(dataset, x)` returns a message; one function, or one for each dataset.
            Without it, each dataset is its own message.
        delay: Stragglers to inject: a model, its text, or `(round, worker) -> seconds`.
            Its stalls, throttles and kills begin with the first round, and go on until the pool
            closes or another one uses the same workers.
        address: A Ray cluster to join. Without it, the pool uses a Ray that is already running
            in this process, or else RAY_ADDRESS, or else starts a private one. "local" insists on
            a private one.
        seed: Seeds the delays, the emulation and `linsep.rng()`.
        emulation: Compute time and link rates to emulate.
        backups: Start speculative copies of late work.
        share: An open pool whose master and workers this one uses too, in place of its own. It
            then opens in milliseconds, or after 10 s if a worker that it can spare is frozen.
        timeout: The deadline of a round that sets none, in seconds: 600 unless given. `math.inf`
            waits for ever.
        start_timeout: The deadline for joining the cluster, and again for loading the workers.
        cpus: CPUs that Ray reserves for each worker. With 0, workers may outnumber cores.
        resources: Other Ray resources for each worker, such as `{"GPU": 1}`.
        replica_tolerance: Over the reals, the relative difference allowed between the messages
            of a dataset's holders. The default is about 4e-10, or 7e-5 for float32 messages.
        lasting: Injected delays run to their end, and emulated compute stops only between
            datasets, as real stalls and calls do. Otherwise both end with their round.
        transport: How a round's messages travel. "sockets" are the quickest. "ray" needs no port
            beyond Ray's own. "auto" takes sockets, and warns if it has to fall back to Ray.
        env: Environment variables for a cluster's workers: names of this process's, or a mapping
            of names to text. Workers of a private Ray get all of this process's.

    Attributes:
        code: As given.
        last_x: After `iterate` has raised, the last good x.
    """

    def __init__(
        self,
        code: "Code",
        datasets: Iterable[Any],
        compute: check.Compute | Sequence[check.Compute] | None = None,
        delay: Spec = None,
        address: str | None = None,
        *,
        seed: int = 0,
        emulation: Emulation | None = None,
        backups: Backups | None = None,
        share: "Pool | None" = None,
        timeout: float | None = None,
        start_timeout: float = 120.0,
        cpus: float = 0,
        resources: Mapping[str, float] | None = None,
        replica_tolerance: float | None = None,
        lasting: bool = False,
        transport: Literal["auto", "sockets", "ray"] = "auto",
        env: Env = None,
    ) -> None:
        require_own_process()
        for name, value, kind in (
            ("address", address, str),
            ("emulation", emulation, Emulation),
            ("backups", backups, Backups),
            ("share", share, Pool),
        ):
            if value is not None and not isinstance(value, kind):
                raise InputError(f"{name} must be a {kind.__name__} or None; got {value!r}")
        if not hasattr(code, "_encoder"):
            raise InputError(f"code must come from linsep.plan; got {type(code).__name__}")
        if backups and isinstance(code, AdaptiveCode | PartialCode):
            raise InputError(f"backups needs a fixed code; {code.scheme} helps the late itself")
        if transport not in _TRANSPORTS:
            raise InputError(f"transport must be one of {_TRANSPORTS}; got {transport!r}")
        if lasting not in (True, False):
            raise InputError(f"lasting must be True or False; got {lasting!r}")
        self.code = code
        self.last_x: Any = None
        self._seed = check.whole_number(seed, "seed")
        self._timeout = check.duration(600 if timeout is None else timeout, "timeout")
        start_timeout = check.duration(start_timeout, "start_timeout")
        self._delay = read_model(delay, "delay")
        self._delay.check(code.workers)
        self._faults = self._delay.faults(code.workers, self._seed)
        if self._faults:
            require_signals(f"delay '{self._delay}'")
        self._emulation = emulation or Emulation()
        self._emulation.check(code.workers)
        self._injects_nothing = delay is None and emulation is None
        needs = check.needs(cpus, resources)
        if replica_tolerance is not None:
            replica_tolerance = check.amount(replica_tolerance, "replica_tolerance")
        if share is not None:
            asks_for_more = bool(address or any(needs.values()))
            share._check_can_host(code.workers, transport, asks_for_more=asks_for_more)
        functions = check.function_list(compute, code.datasets)
        programs = {id(function): check.sealed(function, "compute") for function in functions}
        listed = check.dataset_list(datasets, code.datasets)
        data = [check.sealed(dataset, f"dataset {k}") for k, dataset in enumerate(listed)]
        variables = asked_variables(env)
        self._round = 0
        self._iterating: int | None = None
        """The thread that is inside `iterate`'s `on_round`."""
        self._records: deque[Record] = deque(
            maxlen=min(MOST_RECORDS, _MOST_ATTEMPTS // code.workers)
        )
        self._history = History(code.workers, held=max(map(len, code.assignment)))

        from linsep.runtime._driver.deployment import Deployment

        self._deployment: Deployment = (
            share._deployment
            if share
            else Deployment(code.workers, needs, address, transport, start_timeout)
        )
        with ExitStack() as stack:
            self._job = stack.enter_context(self._deployment.member())
            store = self._deployment.store
            stored = {key: store(program) for key, program in programs.items()}
            rates = self._emulation.worker_rates(code.workers).tolist(), self._emulation.master_rate
            remote = self._deployment.kind != "private"
            self._user_code = user_code.collect(functions, listed, remote=remote, env=variables)
            job = Job(
                code=check.sealed(code, "code"),
                datasets=[store(dataset) for dataset in data],
                functions=[stored[id(function)] for function in functions],
                user_code=self._user_code,
                settings=Settings(self._seed, backups, *rates, replica_tolerance, bool(lasting)),
                faults=self._faults,
            )
            deliver(self._deployment.add_job(self._job, job, start_timeout))
            self._deployment.check_sockets(required=transport == "sockets")
            self._deployment.check_spread(code.workers, code.workers - code.responders)
            self._membership: ExitStack | None = stack.pop_all()

    def run(
        self, x: Any = None, timeout: float | None = None, *, round: int | None = None
    ) -> Result:
        """Run one round, in which each dataset's message is `compute(dataset, x)`.

        `round` sets the number that the delays and `linsep.rng()` see; later rounds count on
        from it. Raises RoundError when there is no value, after which the pool can be used again.
        """
        limit = self._limit(timeout)
        called = time.perf_counter()
        with self._deployment.turn(limit):
            if round is not None:
                self._round = check.whole_number(round, "round")
            record, value, _ = self._run(x, limit, called)
        result = object.__new__(Result)
        vars(result).update(vars(record), value=value)
        return result

    def iterate(
        self,
        x: Any,
        update: Callable[[Any, Any], Any],
        rounds: int,
        timeout: float | None = None,
        *,
        on_round: Callable[[Record], object] | None = None,
    ) -> Any:
        """Run `x = update(x, pool.run(x).value)` `rounds` times, and return x.

        The caller's x is left as it is, unless `update` holds parts of it, as an optimizer does.
        `timeout` holds for each round, and `on_round` gets each record and must not run rounds of
        this pool. `update` runs in the calling process. After an error or Ctrl-C, `last_x` is the
        last good x.
        """
        limit = self._limit(timeout)
        if not callable(update):
            raise InputError(f"update must be a function of (x, value); got {update!r}")
        rounds = check.whole_number(rounds, "rounds")
        x, self.last_x = starting_point(x, update), None
        before_update: Shipped | None = None
        try:
            with self._deployment.turn(limit):
                for _ in range(rounds):
                    record, value, before_update = self._run(x, limit, time.perf_counter())
                    x, before_update = _updated(update, x, value, record.round), None
                    if on_round:
                        self._report(record, on_round)
        except BaseException:
            if before_update is None:
                self.last_x = x
            else:  # An update that fails may have changed x in place, halfway.
                with suppress(ClusterError):  # A large x is gone once Ray is.
                    self.last_x = unship(before_update).open(writable=True)
            raise
        return x

    @property
    def records(self) -> tuple[Record, ...]:
        """The latest 10,000 rounds, fewer above 10 workers, oldest first. They outlast `close`."""
        return tuple(self._records)

    def status(self) -> tuple[WorkerStatus, ...]:
        """Return each worker's state now. Another thread may call this during a round."""
        require_own_process()
        statuses = self._deployment.call(self._job, "status", timeout=30)
        if statuses is None:
            raise RoundError("the pool is closed")
        return tuple(statuses)

    def diagnose(self, rounds: int = 1000) -> "Diagnosis":
        """Name the slow workers and heavy datasets of the latest `rounds`, by measured times alone.

        Late workers count too, once they have reported. Print the result for a table. This also
        works after the pool is closed.
        """
        from linsep.runtime._diagnosis.analysis import diagnose

        require_own_process()
        if not check.whole_number(rounds, "rounds"):
            raise InputError("rounds must be 1 or more; got 0")
        turns = self._history.turns(rounds)
        return diagnose(turns, self.code.datasets, self._deployment.nodes())

    def save_trace(self, path: "str | PathLike[str]") -> None:
        """Write the measured times of the latest rounds as CSV, for `trace:` and `linsep advise`.

        There is a row for each `round` and `worker`. `seconds` is its time until it replied,
        without what earlier rounds left it to do, and `at_least` is 1 if it never did. In those
        seconds it finished `datasets` of the `job_datasets`, which took `computing` together and
        `longest` at most. `overhead` is what a round usually took besides the wait for replies,
        and `job_demands` counts the demand's rows. If datasets differ, `dataset_weights` lists
        their times over the typical one's, and `work` and `longest_work` count in those weights.
        """
        from linsep.runtime._diagnosis.saving import save_trace

        sizes = self.code.datasets, len(self.code.demand)
        save_trace(path, self._history.turns(), *sizes, self.records)

    def close(self) -> None:
        """End the workers, the master and any Ray that was started, unless a pool shares them."""
        membership, self._membership = self._membership, None
        if membership and not is_forked_child():
            membership.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _pause_faults(self) -> None:
        """End the stalls, throttles and kills, and hold their clock until the next round."""
        self._deployment.pause_faults(self._job)

    def _set_fault_clock(self, seconds: float) -> None:
        """Pause the faults, and have their clock read `seconds` when the next round starts."""
        self._deployment.pause_faults(self._job, seconds)

    def _check_can_host(self, workers: int, transport: str, *, asks_for_more: bool) -> None:
        if self._membership is None:
            raise InputError("share must be an open pool; got a closed one")
        has = self._deployment
        if workers > has.workers:
            raise InputError(f"share must have {workers} workers or more; got {has.workers}")
        if transport != "auto" and (transport == "ray") != (has.transport == "ray"):
            raise InputError(
                f"transport must be that of share, {has.transport!r}; got {transport!r}"
            )
        if asks_for_more:
            raise InputError("address, cpus and resources belong to the pool given as share")

    def _limit(self, timeout: float | None) -> float:
        require_own_process()
        if self._membership is None:
            raise RoundError("the pool is closed")
        if self._iterating and self._iterating == threading.get_ident():
            raise InputError("on_round must not run rounds of the pool that is iterating")
        return self._timeout if timeout is None else check.duration(timeout, "timeout")

    def _run(self, x: Any, limit: float, called: float) -> tuple[Record, Any, Shipped]:
        """Return a round's record and value, and x as it was sent."""
        if self._membership is None:  # It may have closed since `_limit`.
            raise RoundError("the pool is closed")
        injection = self._inject(self._round)
        start, wall = time.perf_counter(), time.time()
        shipped = ship(check.sealed(x, "x", self._user_code.seal))
        self._round += 1
        outcome = self._deployment.run(self._job, injection, shipped, limit, start - called)
        self._history.add(outcome.timings)
        record: Any = outcome.record
        value = None
        if record:
            value = restore(outcome.value)
            vars(record)["seconds"] = time.perf_counter() - start  # Nobody else has it yet.
            if injection.fault_origin is not None:
                began = wall - injection.fault_origin
                vars(record)["faults"] = self._faults.between(began, began + record.seconds)
            self._records.append(record)
        deliver(outcome, stacklevel=4)
        return record, value, shipped

    def _inject(self, round: int) -> Injection:
        workers = self.code.workers
        if self._injects_nothing:
            zeros = [0.0] * workers
            return Injection(round, zeros, zeros, zeros, self._deployment.start_faults(self._job))
        per_dataset, per_message = self._emulation.draw(round, workers, self._seed)
        delay = self._delay.draw(round, workers, self._seed)
        origin = self._deployment.start_faults(self._job)
        return Injection(round, delay.tolist(), per_dataset.tolist(), per_message.tolist(), origin)

    def _report(self, record: Record, on_round: Callable[[Record], object]) -> None:
        self._iterating = threading.get_ident()
        try:
            on_round(record)
        finally:
            self._iterating = None


def _updated(update: Callable[[Any, Any], Any], x: Any, value: Any, round: int) -> Any:
    try:
        return update(x, value)
    except Exception as error:
        raise RoundError(
            f"update raised {type(error).__name__} after round {round}: {error}\n"
            + traceback.format_exc().rstrip()
        ) from error
