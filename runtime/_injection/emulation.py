"""Emulated compute time and links, so that a laptop shows the trade-offs of a cluster."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from linsep.coding._errors import InputError
from linsep.runtime._injection.stragglers import Model, Spec, Times, read_model
from linsep.runtime._units import rate

Rate = float | str


class Emulation:
    """Time that a worker waits, on top of its real work, as if it were a slower machine.

    `compute` is the time per dataset and `send` the time per whole message: a time, or a
    straggler model that is drawn once per worker and round. `worker_rate` limits the workers' own
    links, with one rate for all or one each. `master_rate` limits the link into the master, which
    all replies share. A rate is bytes per second, or text such as "200Mbit/s".

    `compute` and `send` must be finite, and are drawn independently of each other and of the delay.
    """

    def __init__(
        self,
        compute: Spec = None,
        send: Spec = None,
        worker_rate: Rate | Sequence[Rate] | None = None,
        master_rate: Rate | None = None,
    ) -> None:
        self._compute = _finite_model(compute, "compute")
        self._send = _finite_model(send, "send")
        self._worker_rates = [rate(value, "worker_rate") for value in _listed(worker_rate)]
        self.master_rate = math.inf if master_rate is None else rate(master_rate, "master_rate")

    def check(self, workers: int) -> None:
        """Raise InputError unless the emulation fits a pool of this size."""
        self._compute.check(workers)
        self._send.check(workers)
        self.worker_rates(workers)

    def draw(self, round: int, workers: int, seed: int = 0) -> tuple[Times, Times]:
        """Return each worker's seconds per dataset and seconds per whole message."""
        per_dataset, per_message = self._sample(range(round, round + 1), workers, seed)
        return per_dataset[0], per_message[0]

    def worker_rates(self, workers: int) -> Times:
        """Return each worker's bytes per second; inf where there is no limit."""
        if len(self._worker_rates) not in (1, workers):
            raise InputError(
                f"worker_rate must be one rate, or one for each of the {workers} workers; "
                f"got {len(self._worker_rates)} rates"
            )
        return np.full(workers, self._worker_rates)

    def _sample(self, rounds: range, workers: int, seed: int) -> tuple[Times, Times]:
        """`draw` for many rounds at once, one row each."""
        return (
            self._compute._sample(rounds, workers, seed, "compute"),
            self._send._sample(rounds, workers, seed, "send"),
        )

    def __repr__(self) -> str:
        rates = self._worker_rates[0] if len(self._worker_rates) == 1 else self._worker_rates
        return (
            f"Emulation(compute={str(self._compute)!r}, send={str(self._send)!r}, "
            f"worker_rate={rates}, master_rate={self.master_rate})"
        )


class SharedLink:
    """The link into the master during one round. It carries one reply at a time."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._free = 0.0

    def deliver(self, arrival: float, nbytes: int, sending: float) -> float:
        """Return when a reply is through, given when it would be without this link.

        Call it in order of arrival. A reply crosses this link while it crosses the worker's own,
        which took `sending`; so a lone reply moves at the slower of the two rates.
        """
        if nbytes:
            self._free = max(self._free, arrival - sending) + nbytes / self._rate
        return max(arrival, self._free)


def _finite_model(spec: Spec, name: str) -> Model:
    model = read_model(spec, name, finite=True)
    if model._crashes:
        raise InputError(f"{name} must be finite, so crashes belong in the delay; got '{model}'")
    if model._has_faults:
        raise InputError(
            f"{name} must be a time, so stalls, throttles and kills belong in the delay; "
            f"got '{model}'"
        )
    return model


def _listed(rates: Rate | Sequence[Rate] | None) -> Iterable[Rate]:
    if rates is None:
        return [math.inf]
    if isinstance(rates, str):
        return rates.split(",")
    return rates if isinstance(rates, Iterable) else [rates]
