"""Which responders and m make a job's rounds shortest, if coding helps at all.

Every choice is simulated on the same draws, so that the differences between choices are known
far better than the times themselves.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from linsep.benchmarks._advice.estimate import Choice, estimate
from linsep.benchmarks._advice.job import Job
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
    if not 1 <= rounds <= (most := MOST_DRAWS // job.workers):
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
    return Advice(choices, rounds, searched, list(_notes(job, pace, choices, searched)))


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
    if job.recording:  # whole passes, so that each recorded round counts the same
        passes = max(1, rounds // job.recording.rounds)
        rounds = min(passes * job.recording.rounds, MOST_DRAWS // job.workers)
    return rounds


def _notes(job: Job, pace: Pace, choices: list[Choice], searched: bool) -> Iterator[str]:
    if searched:
        yield (
            f"The {job.workers * (job.workers + 1) // 2:,} choices were searched, not all tried; "
            f"these are the {len(choices)} finalists, and a better one may exist."
        )
    if recording := job.recording:
        yield from recording.notes
        used = min(recording.rounds, len(pace.delay))
        if used < recording.rounds:
            yield f"Only the first {used:,} of {recording.rounds:,} recorded rounds were used."
        if used < 1000:
            yield f"Events rarer than one in the {used} recorded rounds are not seen, nor in the ±."
        if recording.workers != job.workers:
            yield (
                f"In each round, each of the {job.workers:,} workers took the time of a random one "
                f"of the {recording.workers:,} recorded."
            )
    if not pace.per_dataset.any():
        yield "With no compute time (--compute), redundant work counted as free."
    if not pace.per_message.any() and not job.shared:
        yield "With no send time (--send or a link rate), a higher m cannot pay."
    if job.tail <= 1:
        yield "The tail is so heavy that choices with too few spare workers have no finite mean."
