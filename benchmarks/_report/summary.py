"""The figures of a run. These classes are the format of summary.json."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from statistics import fmean
from typing import Literal

from pydantic import BaseModel

from linsep.benchmarks._experiment.folder import CellInfo, RoundRow, RunFolder, SchemeInfo
from linsep.benchmarks._statistics import latency, speed_up

OURS = ("auto", "aligned")
CODES = (*OURS, "paper", "intersection", "rowwise", "partial")
"""What a report counts as coding."""
ADAPTIVE = "adaptive"
_TIE = 1 + 1e-6
"""Simulated times that are equal can differ by this factor, through rounding."""

Outcome = Literal["won", "lost", "unclear"]
Rounds = dict[tuple[int, str], list[RoundRow]]
"""The rounds of each cell and scheme label."""


class Ratio(BaseModel):
    """Another scheme's mean time over this one's, with its 95% interval."""

    against: str
    ratio: float
    low: float | None
    high: float | None
    pairs: int


class SchemeSummary(SchemeInfo):
    rounds: int
    failed: int
    """Rounds with no value, or with a wrong one."""
    wrong: int
    first_failure: str | None
    mean: float | None
    p50: float | None
    p90: float | None
    p99: float | None
    max: float | None
    speed_up: Ratio | None = None
    rounds_per_second: float | None
    """Good rounds over the whole time of the blocks. None where schemes took turns by round."""
    finishes: dict[str, int]
    """How many rounds ended in each way, for a scheme that reacts in mid-round."""
    simulated_mean: float | None
    injected_mean: float | None
    decoding_mean: float | None
    bytes_mean: float | None
    computed_mean: float | None
    checked: int
    error_mean: float | None
    error_max: float | None
    loss: float | None


class CellSummary(CellInfo):
    cell: int
    schemes: list[SchemeSummary]  # type: ignore[assignment]
    baseline: str | None
    featured: str | None
    """The fastest of the first kind that ran: the user's own, adaptive, codes, other exact ones."""
    fixed_code: str | None
    """The fastest of the built-in codes."""
    rival: Ratio | None
    """The featured scheme against the fastest exact one of a later kind, baseline aside."""
    against: list[Ratio]
    """The featured scheme against every other exact one."""

    def scheme(self, label: str) -> SchemeSummary:
        return next(scheme for scheme in self.schemes if scheme.label == label)


def group_rounds(folder: RunFolder) -> Rounds:
    rounds: Rounds = defaultdict(list)
    for row in folder.rounds():
        rounds[row.cell, row.scheme].append(row)
    return rounds


def times(rows: Iterable[RoundRow]) -> dict[int, float]:
    """Return each round's time until a good value, which a failed or wrong round never gave."""
    return {row.round: row.seconds if row.status == "ok" else math.inf for row in rows}


def summarise(index: int, cell: CellInfo, rounds: Rounds) -> CellSummary:
    def compare(label: str, against: str) -> Ratio | None:
        own, other = times(rounds[index, label]), times(rounds[index, against])
        shared = sorted(own.keys() & other.keys())
        blocks = [block_of.get(n, n) for n in shared]
        found = speed_up([other[n] for n in shared], [own[n] for n in shared], blocks)
        return found and Ratio(against=against, **found._asdict())

    block_of = {number: turn for turn, numbers in enumerate(cell.turns()) for number in numbers}
    schemes = [_scheme(scheme, rounds[index, scheme.label]) for scheme in cell.schemes]
    baseline = cell.baseline_label()
    others = [scheme for scheme in schemes if scheme.label != baseline]
    for scheme in others:
        scheme.speed_up = compare(scheme.label, baseline) if baseline else None
    code = _fastest(scheme for scheme in others if scheme.scheme in CODES)
    # The fastest of several equals would be a lucky one, so another code must clearly beat ours.
    ours = _fastest(scheme for scheme in others if scheme.scheme in OURS)
    failed = {scheme.label: scheme.failed for scheme in schemes}
    if code and ours and failed[code] == failed[ours] and side(compare(code, ours)) != "won":
        code = ours
    own = _fastest(scheme for scheme in others if scheme.own)
    adaptive = _fastest(scheme for scheme in others if scheme.scheme == ADAPTIVE)
    plain = _fastest(s for s in others if s.scheme not in (*CODES, ADAPTIVE) and not s.own)
    ranked = [label for label in (own, adaptive, code, plain) if label]
    featured, later = next(iter(ranked), None), ranked[1:]
    rival = _fastest(scheme for scheme in others if scheme.label in later)
    exact = [scheme.label for scheme in schemes if scheme.exact and scheme.label != featured]
    return CellSummary(
        **cell.model_dump(exclude={"schemes"}),
        cell=index,
        schemes=schemes,
        baseline=baseline,
        featured=featured,
        fixed_code=code,
        rival=compare(featured, rival) if featured and rival else None,
        against=list(filter(None, (compare(featured, each) for each in exact if featured))),
    )


def side(found: Ratio | None) -> Outcome:
    """A difference counts only if its interval leaves out 1."""
    if found is None or found.low is None or found.high is None:
        return "unclear"
    return "won" if found.low > _TIE else "lost" if found.high < 1 / _TIE else "unclear"


def _fastest(schemes: Iterable[SchemeSummary]) -> str | None:
    """Of exact schemes, return the one with the fewest failures, and then the lowest mean."""
    ranked = [(each.failed, each.mean, each.label) for each in schemes if each.exact and each.mean]
    return min(ranked)[-1] if ranked else None


def _scheme(info: SchemeInfo, rows: list[RoundRow]) -> SchemeSummary:
    good = [row for row in rows if row.status == "ok"]
    errors = [row.error for row in rows if row.error is not None]
    losses = [row.loss for row in rows if row.loss is not None]
    return SchemeSummary(
        **info.model_dump(),
        **latency(list(times(rows).values()))._asdict(),
        rounds_per_second=_rate(rows),
        finishes=Counter(row.finish for row in good if row.reacted),
        wrong=sum(row.status == "wrong" for row in rows),
        first_failure=next((row.detail for row in rows if row.status != "ok"), None),
        simulated_mean=_mean(row.simulated for row in good),
        injected_mean=_mean(row.injected for row in good),
        decoding_mean=_mean(row.decoding for row in good),
        bytes_mean=_mean(row.bytes for row in good),
        computed_mean=_mean(row.computed for row in good),
        checked=len(errors),
        error_mean=_mean(errors),
        error_max=max(errors, default=None),
        loss=losses[-1] if losses else None,
    )


def _rate(rows: list[RoundRow]) -> float | None:
    """The simulator gives a failed round no time, which leaves its block's unknown."""
    ends = {row.block: row.began + row.seconds for row in rows if row.block is not None}
    if not ends or not all(row.seconds for row in rows):
        return None
    return sum(row.status == "ok" for row in rows) / sum(ends.values())


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
