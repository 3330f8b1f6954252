"""What advice is asked about: the work that each choice gives the workers, and their speed."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from linsep.benchmarks._advice.recordings import Recording
from linsep.benchmarks._waiting import Load, Pace, draw_pace
from linsep.coding._bounds import load
from linsep.coding._errors import InputError
from linsep.coding._sizes import Sizes
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import Model, stragglers
from linsep.runtime._injection.stragglers.chance import uniform

MOST_WORKERS = 50_000
MOST_DATASETS = 10**9
_LONGEST = 1e100
"""Seconds. Sums and squares of times must not overflow, since inf means a crash."""


@dataclass(frozen=True)
class Scenario:
    """The times of `delay`, `emulation` and `recording` add up."""

    workers: int
    datasets: int
    demands: int = 1
    message_bytes: int | None = None
    delay: Model = field(default_factory=lambda: stragglers(None))
    emulation: Emulation = field(default_factory=Emulation)
    recording: Recording | None = None
    lasting: bool = False

    def __post_init__(self) -> None:
        for name, value, most in [
            ("--workers", self.workers, MOST_WORKERS),
            ("--datasets", self.datasets, MOST_DATASETS),
            ("--demands", self.demands, self.datasets),
        ]:
            if not 1 <= value <= most:
                raise InputError(f"{name} must be from 1 to {most:,}; got {value}")
        self.delay.check(self.workers)
        self.emulation.check(self.workers)
        slowest = min(self.emulation.master_rate, self.emulation.worker_rates(self.workers).min())
        if self.message_bytes is None and math.isfinite(slowest):
            raise InputError("--message-size must be given with a link rate; got none")

    @property
    def shared(self) -> float:
        """Seconds that a whole message takes on the master's link."""
        return (self.message_bytes or 0) / self.emulation.master_rate

    @property
    def overhead(self) -> float:
        """Seconds that every choice's round takes after its last reply."""
        return self.recording.overhead if self.recording else 0.0

    @property
    def tail(self) -> float:
        """The power of the heaviest tail among the models."""
        return min(model._tail for model in self._models)

    @property
    def modelled(self) -> bool:
        """Whether any time comes from a model."""
        return any(model._terms for model in self._models)

    @property
    def _models(self) -> tuple[Model, ...]:
        return self.delay, self.emulation._compute, self.emulation._send

    def sizes(self, responders: int, m: int) -> Sizes:
        return Sizes(self.datasets, self.workers, responders, self.demands, m)

    def load(self, responders: int, m: int) -> tuple[Load, Fraction]:
        """Return the tasks of the cheapest code for a generic demand, and its cost in messages.

        Uncoded has tasks only for the workers that hold a dataset, and waits for no others.
        """
        share, extra = divmod(self.datasets, self.workers)
        span = self.workers - responders + m
        held = np.full(self.workers, float(share * span))
        if extra:
            larger = np.cumsum(np.arange(-1, 2 * self.workers) % self.workers < extra)
            held += larger[span : span + self.workers] - larger[: self.workers]
        if span == 1:
            held = held[: self.datasets]
            messages = np.minimum(held, self.demands)
            return Load(held, messages), Fraction(int(messages.sum()))
        each = load(self.sizes(responders, m))
        senders = min(responders, int(np.count_nonzero(held)))
        return Load(held, np.where(held > 0, float(each), 0.0)), senders * each

    def team_load(self, responders: int, m: int) -> tuple[Load, Fraction]:
        """Return the same for repetition. Its cost is that of the worst order of replies."""
        share, extra = divmod(self.datasets, self.workers)
        team = self.workers - responders + m
        own = share + (np.arange(self.workers) < extra)
        held = own.reshape(-1, team).sum(axis=1).repeat(team).astype(float)
        rows = np.minimum(held, self.demands)
        return Load(held, rows / m), Fraction(int(np.sort(rows)[-responders:].sum()), m)

    def pace(self, rounds: int, seed: int) -> Pace:
        """Return the draws that every choice meets. A recording starts again after its end."""
        with np.errstate(over="ignore"):
            pace = self._draw(rounds, seed)
        crashless = pace._replace(delay=np.where(np.isinf(pace.delay), 0.0, pace.delay))
        if not (longest := max(self.shared, *map(np.max, crashless))) <= _LONGEST:
            raise InputError(f"times must be at most {_LONGEST:g} s; got {longest:g} s")
        if not self.shared and not any(times.any() for times in pace):
            raise InputError(
                "some time above 0 must come from --compute, --send, --stragglers, a link rate, "
                "--trace or --run; got none"
            )
        return pace

    def _draw(self, rounds: int, seed: int) -> Pace:
        numbers, size = range(rounds), self.message_bytes or 0
        pace = draw_pace(numbers, self.workers, self.delay, self.emulation, size, seed)
        if (recording := self.recording) is None:
            return pace
        rows = (np.arange(rounds) % recording.rounds)[:, None]
        columns = np.arange(self.workers)
        if self.workers != recording.workers:
            picks = uniform(f"{seed}/resample", numbers, self.workers)
            columns = (picks * recording.workers).astype(np.intp)
        scales = (
            1.0,
            1.0 if recording.datasets else self.workers / self.datasets,
            size / recording.message_bytes if recording.message_bytes else 1.0,
        )
        for total, recorded, scale in zip(pace, recording.pace, scales, strict=True):
            total += scale * recorded[rows, columns]
        return pace
