"""The measured times of a pool's latest rounds."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from linsep.runtime._messages import Timing

_MOST_ROUNDS = 10_000
_MOST_TURNS = 100_000
_MOST_CALLS = 500_000


class Turn(NamedTuple):
    """One worker's time in one round, without what it spent on earlier rounds."""

    round: int
    worker: int
    seconds: float
    """Until its first reply. Silence over several rounds counts in the first of them."""
    at_least: bool
    """It never replied, so a reply would have taken `seconds` or more."""
    waited: float = 0.0
    """The part of `seconds` that it measured before its first dataset."""
    calls: tuple[tuple[int, float], ...] = ()
    """The datasets that `seconds` covers, each with its own seconds."""
    later_calls: tuple[tuple[int, float], ...] = ()
    """Those that it computed after its reply, to help others."""
    asked: bool = True
    """If not, the round wanted no reply of it, and `seconds` is only its work."""

    @property
    def delivered(self) -> bool:
        """Whether it sent results, so that its time shows what a reply costs."""
        return self.asked and not self.at_least and bool(self.calls)

    @property
    def computing(self) -> float:
        return sum(seconds for _, seconds in self.calls)

    @property
    def missed(self) -> bool:
        """Whether it never began the round, so that nothing is known of its pace."""
        return self.at_least and not (self.seconds or self.calls)


class History:
    """Keeps the latest rounds of workers that each hold up to `held` datasets."""

    def __init__(self, workers: int, held: int) -> None:
        self._workers = workers
        turns = min(_MOST_TURNS, _MOST_CALLS // max(held, 1))
        self._most = max(50, min(_MOST_ROUNDS, turns // workers))
        self._rounds: dict[float, dict[int, Timing]] = {}
        """By when they began, since a caller may run one number twice."""

    def add(self, timings: Iterable[Timing]) -> None:
        rounds = self._rounds
        for timing in timings:
            if timing.ordered not in rounds:
                if len(rounds) == self._most:
                    if timing.ordered < (oldest := next(iter(rounds))):
                        continue
                    del rounds[oldest]
                rounds[timing.ordered] = {}
            rounds[timing.ordered][timing.worker] = timing

    def turns(self, latest: int | None = None) -> list[Sequence[Turn]]:
        """Return a turn for each round and worker, oldest round first."""
        rounds = [timings.copy() for _, timings in sorted(self._rounds.copy().items())]
        rounds = [timings for timings in rounds if timings][-(latest or len(rounds)) :]
        lanes = [_own_turns(list(_timings_of(worker, rounds))) for worker in range(self._workers)]
        return list(zip(*lanes, strict=True))


def _timings_of(worker: int, rounds: Iterable[dict[int, Timing]]) -> Iterator[Timing]:
    """A worker that could not even be asked was silent for as long as the round took."""
    for timings in rounds:
        if worker in timings:
            yield timings[worker]
        else:
            last = max(timings.values(), key=lambda timing: timing.seconds)
            yield Timing(last.round, worker, last.ordered, last.seconds, False, 0.0, 0.0, ())


def _own_turns(timings: Iterable[Timing]) -> list[Turn]:
    turns: list[Turn] = []
    busy_until = -float("inf")
    silent_since: int | None = None
    for timing in timings:
        free = max(busy_until, timing.ordered + timing.behind)
        if timing.replied or timing.waited or timing.computed or timing.sending:
            turn, silent_since = _begun(timing, free), None
            busy_until = free + turn.seconds
            turns.append(turn._replace(seconds=turn.seconds + timing.sending))
            continue
        turns.append(Turn(timing.round, timing.worker, 0.0, at_least=True))
        if (silence := timing.ordered + timing.seconds - free) > 0:
            silent_since = len(turns) - 1 if silent_since is None else silent_since
            first = turns[silent_since]
            turns[silent_since] = first._replace(seconds=first.seconds + silence)
            busy_until = free + silence
        if timing.ended:  # It is free for the next round, so more silence is a new delay.
            silent_since = None
    return turns


def _begun(timing: Timing, free: float) -> Turn:
    """`free` is when the worker was done with earlier rounds."""
    calls, covered = timing.computed, len(timing.computed)
    ends = list(accumulate((took for _, took in calls), initial=timing.waited))
    if timing.replied and timing.asked:  # The margin is for the two machines' clocks.
        covered = max(0, bisect_right(ends, (timing.seconds - timing.behind) * 1.001) - 1)
    seconds = max(timing.ordered + timing.seconds - free, ends[covered])
    who = timing.round, timing.worker
    before, after = calls[:covered], calls[covered:]
    return Turn(*who, seconds, not timing.replied, timing.waited, before, after, timing.asked)
