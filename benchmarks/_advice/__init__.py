"""Which scheme, responders and m make a job's rounds shortest, if any beats uncoded.

Every choice is simulated on the same draws, so that the differences between choices are known
far better than the times themselves.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from linsep.benchmarks._advice import events, fixed
from linsep.benchmarks._advice.choice import SCHEMES, Choice
from linsep.benchmarks._advice.notes import doubts, notes
from linsep.benchmarks._advice.scenario import Scenario
from linsep.benchmarks._advice.search import Pair, every_pair, search
from linsep.benchmarks._waiting import Pace
from linsep.coding._errors import InputError

MOST_WORKERS_UNSEARCHED = 100
MOST_DRAWS = 20_000_000
"""Rounds × workers, all of which are held in memory."""

# The default number of rounds keeps the work near these counts of simulated replies.
_REPLIES_IN_ALL = 200_000_000
_REPLIES_PER_SEARCHED_CHOICE = 4_000_000
_ROUGH_SHARE = 0.1
# Lasting rounds depend on each other, so they are played one after another, which is dearer.
_MOST_WORKERS_UNSEARCHED_IF_LASTING = 40
_LASTING_DEARNESS = 8
_MOST_LASTING_ROUNDS = 5_000


class Advice(NamedTuple):
    choices: list[Choice]
    """Best first. Uncoded is always among them."""
    searched: bool
    """Whether the codes among them are the finalists of a search, instead of all that there are."""
    notes: list[str]
    """What the reader should know before trusting it."""
    doubts: list[str]
    """Why the ranking itself may be wrong. These come before the verdict."""

    @property
    def uncoded(self) -> Choice:
        return next(choice for choice in self.choices if not choice.coded)


def advise(
    scenario: Scenario,
    rounds: int | None = None,
    seed: int = 0,
    advance: Callable[[int], None] = lambda steps: None,
    schemes: Collection[str] = SCHEMES,
) -> Advice:
    """Simulate the choices of `schemes` for `rounds` rounds, and call `advance(1)` after each."""
    workers, faults = scenario.workers, scenario.delay._has_faults
    if faults and not events.within_reach(scenario):
        raise InputError(
            f"stalls, throttles and kills are simulated for at most {events.MOST_WORKERS} workers, "
            f"{events.MOST_DATASETS:,} datasets and {events.MOST_DEMANDS} demands; "
            f"got {workers:,}, {scenario.datasets:,} and {scenario.demands:,}"
        )
    most = _MOST_WORKERS_UNSEARCHED_IF_LASTING if scenario.lasting else MOST_WORKERS_UNSEARCHED
    searched = workers > most
    count = _default_rounds(scenario, searched) if rounds is None else rounds
    if not 1 <= count <= MOST_DRAWS // workers:
        raise InputError(
            f"--rounds must be from 1 to {MOST_DRAWS // workers:,} for {workers:,} workers; "
            f"got {rounds}"
        )
    pace = scenario.pace(count, seed)
    # Where all is played, the quick forms only suggest a code that suits the links.
    all_played = events.plays_all(scenario)
    trial = _Trial(scenario, pace.rows(0, 200) if all_played else pace, advance)
    choices = trial.codes(searched)
    best = min(choices, key=lambda choice: choice.rank)
    if all_played:
        choices = []
    elif "repetition" in schemes and workers <= MOST_WORKERS_UNSEARCHED:
        choices += _counted(fixed.repetitions(scenario, pace), advance)
    if events.within_reach(scenario):
        wanted = [name for name in SCHEMES if name in schemes or name == "uncoded"]
        played = [name for name in wanted if all_played or name in events.REACTING]
        options = events.options(scenario, played, best)
        count = rounds if all_played and rounds else events.affordable_rounds(scenario, options)
        choices += _counted(events.play(scenario, pace.rows(0, count), options, seed), advance)
    choices = [choice for choice in choices if choice.scheme in schemes or not choice.coded]
    choices.sort(key=lambda choice: choice.rank)
    searched = searched or all_played
    remarks = list(notes(scenario, pace, choices, searched, schemes))
    return Advice(choices, searched, remarks, list(doubts(scenario, choices[0])))


class _Trial:
    """The codes that have been simulated on one set of draws."""

    def __init__(self, scenario: Scenario, pace: Pace, advance: Callable[[int], None]) -> None:
        self._scenario = scenario
        self._pace = pace
        self._advance = advance
        self._choices: dict[Pair, Choice] = {}

    def codes(self, searched: bool) -> list[Choice]:
        """Return uncoded and every code, or the finalists of a search."""
        workers = self._scenario.workers
        self.rank((workers, 1))
        if searched:
            rows = self._pace.rows(0, math.ceil(_ROUGH_SHARE * len(self._pace.delay)))
            search(workers, _Trial(self._scenario, rows, self._advance).rank, self.rank)
        elif workers > 1:
            self._try(every_pair(workers)[1:])
        return list(self._choices.values())

    def rank(self, pair: Pair) -> tuple[float, ...]:
        if pair not in self._choices:
            self._try([pair])
        return self._choices[pair].rank

    def _try(self, pairs: Sequence[Pair]) -> None:
        found = _counted(fixed.codes(self._scenario, self._pace, pairs), self._advance)
        self._choices.update(zip(pairs, found, strict=True))


def _counted(choices: Iterable[Choice], advance: Callable[[int], None]) -> list[Choice]:
    found = []
    for choice in choices:
        found.append(choice)
        advance(1)
    return found


def _default_rounds(scenario: Scenario, searched: bool) -> int:
    workers = scenario.workers
    if searched:
        fewest, rounds = 200, _REPLIES_PER_SEARCHED_CHOICE // workers
    else:
        fewest, rounds = (
            1000,
            min(_REPLIES_IN_ALL // (math.comb(workers + 1, 2) * workers), 200_000),
        )
    if scenario.lasting:
        rounds = min(rounds // _LASTING_DEARNESS, _MOST_LASTING_ROUNDS // (5 if searched else 1))
    rounds = max(fewest, rounds)
    if recording := scenario.recording:  # whole passes, so that each recorded round counts the same
        varies = scenario.modelled or recording.workers != workers
        passes = max(1, rounds // recording.rounds) if varies else 1
        rounds = min(passes * recording.rounds, MOST_DRAWS // workers)
    return rounds
