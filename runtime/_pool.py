"""`Pool`: coded rounds on a Ray master actor and its workers."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from linsep.coding._errors import InputError, RoundError
from linsep.runtime._driver import arguments as check
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import Spec, read_model
from linsep.runtime._messages import Injection, Job, Outcome, Request
from linsep.runtime._records import Record, Result, WorkerStatus
from linsep.runtime._round import Backups
from linsep.runtime._shipping import user_code as _user_code
from linsep.runtime._shipping.sealed import Sealed

if TYPE_CHECKING:
    from linsep.coding._code import Code

_MOST_RECORDS = 10_000
_MOST_ATTEMPTS = 100_000
_ROUNDS_AHEAD = 64


class Pool:
    """Workers that hold `datasets`, and a master that decodes `demand @ messages` from them.

    Args:
        code: What `linsep.plan` returned.
        datasets: One picklable value or `Loader` for each column of the demand.
        compute: `compute(dataset, x)` returns a message; one function, or one for each dataset.
            Without it, each dataset is its own message.
        delay: Stragglers to inject: a model, its text, or `(round, worker) -> seconds`.
        address: A Ray cluster to join. Without it, RAY_ADDRESS or a Ray that is already running
            in this process is used, and failing those a private one starts.
        seed: Seeds the delays, the emulation and `linsep.rng()`.
        emulation: Compute time and link rates to emulate.
        backups: Start speculative copies of late work.
        share: An open pool whose master and workers this one uses too, in place of its own.
        timeout: The deadline of a round that sets none, in seconds. `math.inf` waits for ever.
        start_timeout: The deadline for joining the cluster, and again for loading the workers.
        cpus: CPUs that Ray reserves for each worker. With 0, workers may outnumber cores.
        resources: Other Ray resources for each worker, such as `{"GPU": 1}`.
        replica_tolerance: Over the reals, the relative difference allowed between the messages
            of a dataset's holders. The default is about 4e-10, or 7e-5 for float32 messages.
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
    ) -> None:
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
        self.code = code
        self._seed = check.whole_number(seed, "seed")
        self._timeout = check.duration(600 if timeout is None else timeout, "timeout")
        start_timeout = check.duration(start_timeout, "start_timeout")
        self._delay = read_model(delay, "delay")
        self._delay.check(code.workers)
        self._emulation = emulation or Emulation()
        self._emulation.check(code.workers)
        needs = check.needs(cpus, resources)
        if replica_tolerance is not None:
            replica_tolerance = check.amount(replica_tolerance, "replica_tolerance")
        if share is not None:
            share._check_can_host(code.workers, asks_for_more=bool(address or any(needs.values())))
        functions = check.function_list(compute, code.datasets)
        programs = {id(function): check.sealed(function, "compute") for function in functions}
        listed = check.dataset_list(datasets, code.datasets)
        data = [check.sealed(dataset, f"dataset {k}") for k, dataset in enumerate(listed)]
        self._round = 0
        self._iterating: int | None = None
        """The thread that is inside `iterate`'s `on_round`."""
        self._records: deque[Record] = deque(
            maxlen=min(_MOST_RECORDS, _MOST_ATTEMPTS // code.workers)
        )

        import ray

        from linsep.runtime._crew import Crew

        self._crew: Crew = (
            share._crew if share else Crew(code.workers, needs, address, start_timeout)
        )
        with ExitStack() as stack:
            self._job = stack.enter_context(self._crew.member())
            stored = {key: ray.put(program) for key, program in programs.items()}
            remote = self._crew._kind != "private"
            self._user_code = _user_code.collect(functions, listed, remote=remote)
            job = Job(
                code=check.sealed(code, "code"),
                datasets=[ray.put(dataset) for dataset in data],
                functions=[stored[id(function)] for function in functions],
                user_code=self._user_code,
                seed=self._seed,
                backups=backups,
                worker_rates=self._emulation.worker_rates(code.workers).tolist(),
                master_rate=self._emulation.master_rate,
                replica_tolerance=replica_tolerance,
            )
            self._crew.add_job(self._job, job, start_timeout)
            self._crew.check_spread(code.workers, code.workers - code.responders)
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
        with self._crew.turn(limit):
            if round is not None:
                self._round = check.whole_number(round, "round")
            injection = self._inject(self._round)
            start = time.perf_counter()
            sealed = check.sealed(x, "x", self._user_code.seal)
            self._round += 1
            request = Request(self._job, [injection], limit, iterating=False)
            outcome = self._crew.run(request, sealed, self._keep, spent=start - called)
            if outcome.error is None:
                # A large value is a view of Ray's store, which would be read-only and pin it.
                value = outcome.value if outcome.value.flags.writeable else outcome.value.copy()
                fields = vars(outcome.records[0]).copy()
                fields["seconds"] = time.perf_counter() - start
                self._records.append(Record(**fields))
        outcome.deliver()
        return Result(**fields, value=value)

    def iterate(
        self,
        x: Any,
        update: Callable[[Any, Any], Any],
        rounds: int,
        timeout: float | None = None,
        *,
        on_round: Callable[[Record], object] | None = None,
    ) -> Any:
        """Run `x = update(x, pool.run(x).value)` inside the master `rounds` times, and return x.

        No round waits for the driver. `timeout` holds for each round with its update.
        `on_round` gets each record here in the driver, a few times a second.
        """
        limit = self._limit(timeout)
        if not callable(update):
            raise InputError(f"update must be a function of (x, value); got {update!r}")
        sealed: Sealed = check.sealed(x, "x")
        with self._crew.turn(limit):
            end = self._round + check.whole_number(rounds, "rounds")
            program = check.sealed(update, "update")
            user_code = _user_code.collect([update], [x], remote=self._crew._kind != "private")
            self._crew.call(self._job, "set_update", program, user_code, timeout=limit)
            ahead: list[Injection] = []
            while self._round < end:
                numbers = range(self._round + len(ahead), min(self._round + _ROUNDS_AHEAD, end))
                ahead += map(self._inject, numbers)
                request = Request(self._job, ahead, limit, iterating=True)
                outcome: Outcome = self._crew.run(request, sealed, self._keep)
                self._keep(outcome.records)
                ahead, sealed = ahead[len(outcome.records) :], outcome.value
                if on_round:
                    self._report(outcome.records, on_round)
                self._round += outcome.error is not None
                outcome.deliver()
        return sealed.open(writable=True)

    @property
    def records(self) -> tuple[Record, ...]:
        """The latest finished rounds, oldest first. They stay after the pool is closed."""
        return tuple(self._records)

    def status(self) -> tuple[WorkerStatus, ...]:
        """Return each worker's state now. Another thread may call this during a round."""
        statuses: tuple[WorkerStatus, ...] | None = self._crew.call(self._job, "status", timeout=30)
        if statuses is None:
            raise RoundError("the pool is closed")
        return statuses

    def close(self) -> None:
        """End the workers, the master and any Ray that was started, unless a pool shares them."""
        membership, self._membership = self._membership, None
        if membership:
            membership.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _check_can_host(self, workers: int, *, asks_for_more: bool) -> None:
        if self._membership is None:
            raise InputError("share must be an open pool; got a closed one")
        if workers > self._crew.workers:
            raise InputError(f"share must have {workers} workers or more; got {self._crew.workers}")
        if asks_for_more:
            raise InputError("address, cpus and resources belong to the pool given as share")

    def _limit(self, timeout: float | None) -> float:
        if self._membership is None:
            raise RoundError("the pool is closed")
        if self._iterating and self._iterating == threading.get_ident():
            raise InputError("on_round must not run rounds of the pool that is iterating")
        return self._timeout if timeout is None else check.duration(timeout, "timeout")

    def _inject(self, round: int) -> Injection:
        workers = self.code.workers
        per_dataset, per_message = self._emulation.draw(round, workers, self._seed)
        delay = self._delay.draw(round, workers, self._seed)
        return Injection(round, delay.tolist(), per_dataset.tolist(), per_message.tolist())

    def _report(self, records: list[Record], on_round: Callable[[Record], object]) -> None:
        self._iterating = threading.get_ident()
        try:
            for record in records:
                on_round(record)
        finally:
            self._iterating = None

    def _keep(self, records: list[Record]) -> None:
        self._records += records
        if records:
            self._round = records[-1].round + 1
