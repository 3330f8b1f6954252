"""What the reader should know before trusting a piece of advice."""

import math
from collections.abc import Collection, Iterator

from linsep.benchmarks._advice import events
from linsep.benchmarks._advice.choice import Choice
from linsep.benchmarks._advice.scenario import Scenario
from linsep.benchmarks._waiting import Pace
from linsep.coding._schemes import aligned
from linsep.coding._sizes import MAX_DATASETS, MAX_WORKERS
from linsep.runtime._injection.stragglers.faults import FaultTerm

_SLIGHT_GAIN = 0.05
_FEW_ROUNDS = 1000
_FEW_FAULTS, _TOO_FEW_FAULTS = 30, 10
_MANY_COPIES = 5


def notes(
    scenario: Scenario, pace: Pace, choices: list[Choice], searched: bool, schemes: Collection[str]
) -> Iterator[str]:
    """`choices` are best first, and `schemes` are those that were asked for."""
    uncoded = next(choice for choice in choices if not choice.coded)
    if choices[0].coded:
        yield from _on_the_best(scenario, choices[0], uncoded)
    if scenario.delay._has_faults:
        yield from _on_faults(scenario, choices[0])
    if weights := events.weights(scenario):
        yield (
            f"The datasets differ: the heaviest takes {max(weights):.1f}× as long as the mean one. "
            "That was simulated, for only a few choices of each scheme."
        )
    if searched and not events.plays_all(scenario):
        yield (
            f"The {math.comb(scenario.workers + 1, 2):,} codes were searched, not all tried; "
            "these are the finalists, and a better one may exist."
        )
    if not events.within_reach(scenario) and (left := [s for s in events.REACTING if s in schemes]):
        yield (
            f"These were left out: {', '.join(left)}. They are simulated for at most "
            f"{events.MOST_WORKERS} workers, as is repetition, {events.MOST_DATASETS:,} datasets "
            f"and {events.MOST_DEMANDS} demands."
        )
    if choices[0].rounds < uncoded.rounds:
        yield f"The best choice was simulated on only the first {choices[0].rounds:,} rounds."
    yield from _on_the_sample(scenario, uncoded.rounds)
    if not scenario.lasting and choices[0].coded and pace.delay.any():
        yield "Delays ended with their round, as in the textbook. Real ones last: add --lasting."
    if not pace.per_dataset.any():
        yield "With no compute time (--compute), redundant work counted as free."
    if not pace.per_message.any() and not scenario.shared:
        yield "With no send time (--send or a link rate), a higher m cannot pay."
    if scenario.tail <= 2:
        yield (
            "The tail is so heavy that choices with few spare workers have no finite "
            + ("mean." if scenario.tail <= 1 else "variance; their means tend to be understated.")
        )


def doubts(scenario: Scenario, best: Choice) -> Iterator[str]:
    """Yield what may overturn the ranking."""
    if recording := scenario.recording:
        yield from recording.doubts
        if recording.weights and not events.weights(scenario):
            yield (
                "The recorded datasets differ in weight, and gains cannot be predicted for that "
                f"with another --datasets, or above {events.MOST_WORKERS} workers, "
                f"{events.MOST_DATASETS:,} datasets or {events.MOST_DEMANDS} demands. "
                "All counted as equally heavy."
            )
    if (met := _rarest_faults(scenario, best)) < _TOO_FEW_FAULTS:
        yield (
            f"The {best.mean * best.rounds:.3g} s that were simulated are too short for these "
            f"stalls or kills: only {met:.2g} of the rarest fall in them on average. It takes "
            f"about {float(f'{best.rounds * _FEW_FAULTS / met:.2g}'):,.0f} rounds (--rounds)."
        )


def _on_the_best(scenario: Scenario, best: Choice, uncoded: Choice) -> Iterator[str]:
    if best.rank[0] == uncoded.rank[0] and math.isfinite(uncoded.mean):
        gain = uncoded.mean - best.mean
        margin = 2 * math.hypot(best.error, uncoded.error)
        if gain < _SLIGHT_GAIN * uncoded.mean:
            yield "The gain is slight, and the time to encode and decode may well use it up."
        elif gain < margin:
            yield "The gain is within the noise of these rounds."
        elif margin > 0:
            low, high = (1 - best.mean / (uncoded.mean + side * margin) for side in (-1, 1))
            if high - low > _SLIGHT_GAIN:
                yield f"These rounds put the gain only between about {low:.0%} and {high:.0%}."
    if best.held >= _MANY_COPIES * uncoded.held:
        yield (
            f"A worker must store {best.held:,} of the {scenario.datasets:,} datasets, against "
            f"{uncoded.held:,} uncoded."
        )
    sizes = scenario.sizes(best.responders, best.m)
    if scenario.workers > MAX_WORKERS or scenario.datasets > MAX_DATASETS:
        yield (
            f"linsep cannot build a code of this size: it plans for up to {MAX_WORKERS} workers "
            f"and {MAX_DATASETS:,} datasets."
        )
    elif best.scheme == "aligned" and sizes.window > 1 and (obstacle := aligned.obstacle(sizes)):
        yield f"`linsep plan` will build a costlier code than the one simulated, as {obstacle}."


def _on_faults(scenario: Scenario, best: Choice) -> Iterator[str]:
    yield "Under stalls, throttles and kills, only a few choices of each scheme are tried."
    if _TOO_FEW_FAULTS <= _rarest_faults(scenario, best) < _FEW_FAULTS:
        yield "Few stalls or kills fall in these rounds, so means are rough. Raise --rounds."


def _rarest_faults(scenario: Scenario, best: Choice) -> float:
    """Return how many of the rarest kind of stall or kill the rounds of `best` meet on average."""
    terms = (term for term in scenario.delay._terms if isinstance(term, FaultTerm))
    rates = [rate for term in terms if (rate := term.frequency(scenario.workers))]
    return min(rates) * best.mean * best.rounds if rates and best.mean else math.inf


def _on_the_sample(scenario: Scenario, rounds: int) -> Iterator[str]:
    kind = "simulated"
    if recording := scenario.recording:
        yield from recording.notes
        if recording.workers != scenario.workers:
            yield (
                f"In each round, each of the {scenario.workers:,} workers took the time of a "
                f"random one of the {recording.workers:,} recorded."
            )
        if rounds < recording.rounds:
            yield f"Only the first {rounds:,} of {recording.rounds:,} recorded rounds were used."
        rounds, kind = min(rounds, recording.rounds), "recorded"
    if rounds < _FEW_ROUNDS:
        yield f"With so few {kind} rounds ({rounds}), p99 is rough and rare events are missed."
