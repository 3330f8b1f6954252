"""Which responders and m make a job's rounds shortest, if coding helps at all.

Every choice is simulated on the same draws, so that the differences between choices are known
far better than the times themselves.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from linsep.benchmarks._advice.estimate import Choice, estimate
from linsep.benchmarks._advice.job import Job
from linsep.benchmarks._advice.notes import notes
from linsep.benchmarks._advice.search import Pair, every_pair, search
from linsep.benchmarks._simulator import Pace
from linsep.coding._errors import InputError

MOST_WORKERS_UNSEARCHED = 100
MOST_DRAWS = 20_000_000
"""Rounds × workers, all of which are held in memory."""

# The default number of rounds keeps the work near these counts of simulated replies.
_REPLIES_IN_ALL = 200_000_000
_REPLIES_PER_SEARCHED_CHOICE = 4_000_000
_ROUGH_SHARE = 0.1


class Advice(NamedTuple):
    choices: list[Choice]
    """Best first. Uncoded is always among them."""
    rounds: int
    searched: bool
    """Whether `choices` are the finalists of a search, instead of all that there are."""
    notes: list[str]
    """What the reader should know before trusting it."""

    @property
    def uncoded(self) -> Choice:
        return next(choice for choice in self.choices if not choice.coded)


def advise(
    job: Job,
    rounds: int | None = None,
    seed: int = 0,
    advance: Callable[[int], None] = lambda steps: None,
) -> Advice:
    """Simulate the choices for `rounds` rounds each, and call `advance(1)` after each one."""
    searched = job.workers > MOST_WORKERS_UNSEARCHED
    rounds = _default_rounds(job, searched) if rounds is None else rounds
    most = MOST_DRAWS // job.workers
    if not 1 <= rounds <= most:
        raise InputError(
            f"--rounds must be from 1 to {most:,} for {job.workers:,} workers; got {rounds}"
        )
    pace = job.pace(rounds, seed)
    trial = _Trial(job, pace, advance)
    trial.rank((job.workers, 1))
    if searched:
        rough = _Trial(job, pace.rows(0, math.ceil(_ROUGH_SHARE * rounds)), advance)
        search(job.workers, rough.rank, trial.rank)
    else:
        for pair in every_pair(job.workers):
            trial.rank(pair)
    choices = sorted(trial.choices.values(), key=lambda choice: choice.rank)
    return Advice(choices, rounds, searched, list(notes(job, pace, choices, searched)))


class _Trial:
    """The choices that have been simulated on one set of draws."""

    def __init__(self, job: Job, pace: Pace, advance: Callable[[int], None]) -> None:
        self._job = job
        self._pace = pace
        self._advance = advance
        self.choices: dict[Pair, Choice] = {}

    def rank(self, pair: Pair) -> tuple[float, ...]:
        if pair not in self.choices:
            self.choices[pair] = estimate(self._job, self._pace, *pair)
            self._advance(1)
        return self.choices[pair].rank


def _default_rounds(job: Job, searched: bool) -> int:
    if searched:
        rounds = max(200, _REPLIES_PER_SEARCHED_CHOICE // job.workers)
    else:
        choices = job.workers * (job.workers + 1) // 2
        rounds = min(max(1000, _REPLIES_IN_ALL // (choices * job.workers)), 200_000)
    if recording := job.recording:  # whole passes, so that each recorded round counts the same
        varies = job.modelled or recording.workers != job.workers
        passes = max(1, rounds // recording.rounds) if varies else 1
        rounds = min(passes * recording.rounds, MOST_DRAWS // job.workers)
    return rounds
