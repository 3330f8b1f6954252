"""What the reader should know before trusting a piece of advice."""

import math
from collections.abc import Iterator

from linsep.benchmarks._advice.estimate import Choice, best_repetition
from linsep.benchmarks._advice.job import Job
from linsep.benchmarks._simulator import Pace
from linsep.coding._schemes import aligned
from linsep.coding._sizes import MAX_DATASETS, MAX_WORKERS

_SLIGHT_GAIN = 0.05
_CLEAR_GAIN = 0.01
_FEW_ROUNDS = 1000
_MANY_COPIES = 5


def notes(job: Job, pace: Pace, choices: list[Choice], searched: bool) -> Iterator[str]:
    """`choices` are best first."""
    if choices[0].coded:
        yield from _on_the_code(job, choices[0], next(c for c in choices if not c.coded))
    if not searched:
        yield from _on_repetition(job, pace, choices[0])
    else:
        yield (
            f"The {job.workers * (job.workers + 1) // 2:,} choices were searched, not all tried; "
            f"these are the {len(choices)} finalists, and a better one may exist."
        )
    yield from _on_the_sample(job, len(pace.delay))
    if not pace.per_dataset.any():
        yield "With no compute time (--compute), redundant work counted as free."
    if not pace.per_message.any() and not job.shared:
        yield "With no send time (--send or a link rate), a higher m cannot pay."
    if job.tail <= 2:
        yield (
            "The tail is so heavy that choices with few spare workers have no finite "
            + ("mean." if job.tail <= 1 else "variance; their means tend to be understated.")
        )


def _on_the_code(job: Job, best: Choice, uncoded: Choice) -> Iterator[str]:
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
            f"A worker must store {best.held:,} of the {job.datasets:,} datasets, against "
            f"{uncoded.held:,} uncoded."
        )
    sizes = job.sizes(best.responders, best.m)
    if job.workers > MAX_WORKERS or job.datasets > MAX_DATASETS:
        yield (
            f"linsep cannot build a code of this size: it plans for up to {MAX_WORKERS} workers "
            f"and {MAX_DATASETS:,} datasets."
        )
    elif sizes.window > 1 and (obstacle := aligned.obstacle(sizes)):
        yield f"`linsep plan` will build a costlier code than the one simulated, as {obstacle}."


def _on_repetition(job: Job, pace: Pace, best: Choice) -> Iterator[str]:
    """It is not among the choices, since it does not wait for a fixed number of replies."""
    teams = best_repetition(job, pace)
    if teams and teams.rank[0] <= best.rank[0] and teams.mean < (1 - _CLEAR_GAIN) * best.mean:
        yield (
            f"Repetition is faster still, at {teams.mean:.4g} s: use --scheme repetition "
            f"--responders {teams.responders} -m {teams.m}."
        )


def _on_the_sample(job: Job, rounds: int) -> Iterator[str]:
    kind = "simulated"
    if recording := job.recording:
        yield from recording.notes
        if recording.workers != job.workers:
            yield (
                f"In each round, each of the {job.workers:,} workers took the time of a random one "
                f"of the {recording.workers:,} recorded."
            )
        if rounds < recording.rounds:
            yield f"Only the first {rounds:,} of {recording.rounds:,} recorded rounds were used."
        rounds, kind = min(rounds, recording.rounds), "recorded"
    if rounds < _FEW_ROUNDS:
        yield f"With so few {kind} rounds ({rounds}), p99 is rough and rare events are missed."
