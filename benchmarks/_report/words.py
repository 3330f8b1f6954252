"""The result of a run in words."""

from collections.abc import Iterator, Sequence

from linsep.benchmarks._experiment.folder import CellInfo
from linsep.benchmarks._report.summary import (
    CODES,
    CellSummary,
    Outcome,
    Ratio,
    SchemeSummary,
    side,
)
from linsep.benchmarks._report.text import count, duration, error, ratio, settings

_SIMULATED = "Simulated, not measured. "
_PACE = {"won": "fast", "lost": "long"}
_FAILING = {"won": "less", "lost": "more"}


def outcome(cell: CellSummary) -> Outcome:
    """How the featured scheme did against the baseline: by failed rounds first, then by time."""
    if cell.featured is None or cell.baseline is None:
        return "unclear"
    own, base = cell.scheme(cell.featured), cell.scheme(cell.baseline)
    if own.failed != base.failed:
        return "won" if own.failed < base.failed else "lost"
    return side(own.speed_up)


def headline(cells: Sequence[CellSummary]) -> str:
    """Return the result, with whatever would make it mislead if it were quoted alone."""
    return _SIMULATED * any(cell.simulated for cell in cells) + _result(cells)


def _result(cells: Sequence[CellSummary]) -> str:
    if len(cells) == 1:
        first, rival = next(findings(cells[0])), cells[0].rival
        if rival and _beaten(cells[0]) and first == _verdict(cells[0]):
            return f"{first} It took {1 / rival.ratio:.2f}× as long as {rival.against}."
        return first
    parts = [_tally(cells)]
    if wrong := sum(any(scheme.wrong for scheme in cell.schemes) for cell in cells):
        parts.insert(0, f"Wrong values were decoded in {count(wrong, 'setting')}.")
    if stopped := sum(bool(cell.error) for cell in cells):
        parts.append(f"{count(stopped, 'setting')} stopped early.")
    return " ".join(parts)


def _tally(cells: Sequence[CellSummary]) -> str:
    compared = [cell for cell in cells if cell.featured and cell.baseline]
    if not compared:
        return f"None of the {len(cells)} settings has two exact schemes to compare."
    featured = {cell.featured for cell in compared}
    subject = featured.pop() if len(featured) == 1 else "The best other scheme"
    subject = "Coding" if all(map(_is_code, compared)) else subject
    baselines = {cell.baseline for cell in compared}
    against = baselines.pop() if len(baselines) == 1 else "the baseline"
    outcomes = [outcome(cell) for cell in compared]
    wins = f"{outcomes.count('won')} of {len(cells)} settings{_extreme(compared, 'won')}"
    parts = [f"beat {against} in {wins}"]
    if "lost" in outcomes:
        parts.append(f"lost in {outcomes.count('lost')}{_extreme(compared, 'lost')}")
    if "unclear" in outcomes:
        parts.append(f"made no clear difference in {outcomes.count('unclear')}")
    text = f"{subject} {_series(parts)}."
    if beaten := [cell.rival.against for cell in cells if cell.rival and _beaten(cell)]:
        text += f" It was slower than {' or '.join(dict.fromkeys(beaten))} in {len(beaten)}."
    if len(compared) < len(cells):
        text += f" {count(len(cells) - len(compared), 'setting')} gave no comparison."
    return text


def findings(cell: CellSummary) -> Iterator[str]:
    """Yield at least one sentence about a cell, the most important first."""
    if cell.error:
        yield f"This setting stopped early: {cell.error}"
    for scheme in cell.schemes:
        if scheme.wrong:
            rounds = count(scheme.wrong, "round")
            yield f"{scheme.label} gave a wrong value in {rounds}: {scheme.first_failure}."
    yield _verdict(cell)
    if cell.rival and cell.featured:
        yield _against_rival(cell, cell.scheme(cell.featured), cell.rival)
    if cell.featured and cell.scheme(cell.featured).own and len(cell.against) > 2:
        each = (f"{found.against} {ratio(found)}" for found in cell.against)
        yield f"The speed-up of {cell.featured} over each exact scheme: {', '.join(each)}."
    drifts = [drift for label, drift in cell.drift.items() if cell.scheme(label).exact]
    # A scheme that lost a round has taken a step fewer, which says nothing about its exactness.
    if drifts and not any(scheme.failed for scheme in cell.schemes):
        yield (
            f"The exact schemes' final models differ from {cell.baseline}'s by at most "
            f"{error(max(drifts))}, relative to its size."
        )
    for scheme in cell.schemes:
        if scheme.skipped:
            yield f"{scheme.label} could not be planned: {scheme.skipped}"
        if scheme.finishes and scheme.computed_mean is not None:
            ways = [f"{rounds:,} {way}" for way, rounds in sorted(scheme.finishes.items())]
            yield (
                f"{scheme.label} began {scheme.computed_mean / cell.datasets:.2f} calls for each "
                f"dataset. Its rounds by how they ended: {_series(ways)}."
            )
        if not scheme.exact and scheme.error_mean is not None:
            yield (
                f"{scheme.label} took {duration(scheme.mean)}, but is not exact: its result was "
                f"off by {error(scheme.error_mean)} on average and {error(scheme.error_max)} "
                "at worst."
            )
        if scheme.failed > scheme.wrong:
            yield (
                f"{scheme.label} failed in {scheme.failed:,} of {count(scheme.rounds, 'round')}, "
                f"which its mean and speed-up leave out. The first: {scheme.first_failure}"
            )


def remarks(cell: CellSummary, headline: str) -> list[str]:
    """Return the findings that the headline has not given."""
    said = headline.removeprefix(_SIMULATED)
    return [finding for finding in findings(cell) if not said.startswith(finding)]


def conditions(cell: CellInfo) -> str:
    """Say what in a cell's times was put there on purpose."""
    parts = []
    if cell.stragglers != "none":
        parts.append(f"Injected: {cell.stragglers}.")
    if cell.emulation:
        parts.append(f"Emulated: {settings(cell.emulation)}.")
    if not parts:
        return "Nothing was injected or emulated."
    if cell.faults:
        done = "were simulated" if cell.simulated else "were done to the workers' processes"
        parts.append(f"Stalls, throttles and kills {done}, by the wall clock.")
    if cell.lasting:
        parts.append("Time was lasting: a delay or a call ran to its end, also after its round.")
    elif cell.stragglers != cell.faults or cell.emulation:
        parts.append(
            "Injected waits ended with their round, as in the textbook model; real ones last "
            "(see --lasting)."
        )
    return " ".join(parts)


def assumptions(cell: CellInfo) -> str:
    """Say what the simulator took for the runtime's own times."""
    known = sorted(filter(None, (scheme.overhead for scheme in cell.schemes)))
    span = " to ".join(dict.fromkeys(map(duration, known[:1] + known[-1:])))
    parts = [f"an overhead of {span} a round" if known else "no overhead"]
    if cell.restart is not None:
        parts.append(f"{duration(cell.restart)} to replace a worker")
    return " and ".join(parts)


def rival_kind(cells: Sequence[CellSummary]) -> str:
    return "simpler" if all(_is_code(cell) for cell in cells if cell.rival) else "other"


def _extreme(cells: Sequence[CellSummary], wanted: Outcome) -> str:
    """Say how large the largest win or loss in time was, and how many were not in time at all."""
    found = [cell.scheme(str(cell.featured)).speed_up for cell in cells if outcome(cell) == wanted]
    factors = [max(each.ratio, 1 / each.ratio) for each in found if each and side(each) == wanted]
    parts = []
    if factors:
        parts.append(f"{'up to ' * (len(found) > 1)}{max(factors):.2f}× as {_PACE[wanted]}")
    if others := len(found) - len(factors):
        parts.append(f"in {others} " * bool(factors) + f"only by failing {_FAILING[wanted]} often")
    return f" ({'; '.join(parts)})" if parts else ""


def _is_code(cell: CellSummary) -> bool:
    return cell.featured is not None and cell.scheme(cell.featured).scheme in CODES


def _beaten(cell: CellSummary) -> bool:
    """Whether the rival was faster, and failed no more often."""
    if cell.rival is None or cell.featured is None or side(cell.rival) != "lost":
        return False
    return cell.scheme(cell.rival.against).failed <= cell.scheme(cell.featured).failed


def _verdict(cell: CellSummary) -> str:
    base = cell.scheme(cell.baseline) if cell.baseline else None
    if base is None or cell.featured is None:
        if base and base.mean:
            return f"{base.label} took {duration(base.mean)} a round, with no exact rival."
        return "No exact scheme has finished a round."
    own = cell.scheme(cell.featured)
    result = {"won": "won", "lost": "lost", "unclear": "made no clear difference"}[outcome(cell)]
    lead = "No clear difference: " * (outcome(cell) == "unclear")
    lead = f"Coding {result}: " if _is_code(cell) else lead
    if own.failed != base.failed or own.speed_up is None:
        return f"{lead}{_finished(own, base)}."
    return f"{lead}{_comparison(own, base, own.speed_up)}."


def _against_rival(cell: CellSummary, own: SchemeSummary, found: Ratio) -> str:
    rival = cell.scheme(found.against)
    kind = rival_kind([cell])
    lead = f"Against the best {kind} scheme"
    if own.failed != rival.failed:
        return f"{lead}: {_finished(own, rival)}."
    if _beaten(cell):
        lead = "Coding lost to a simpler scheme" if _is_code(cell) else "Another scheme was faster"
    elif side(found) == "unclear":
        lead = f"No clear difference from the best {kind} scheme"
    return f"{lead}: {_comparison(own, rival, found)}."


def _finished(own: SchemeSummary, other: SchemeSummary) -> str:
    mine, theirs = (f" (mean {duration(each.mean)})" * bool(each.mean) for each in (own, other))
    return (
        f"{own.label} finished {own.rounds - own.failed:,} of {count(own.rounds, 'round')}{mine}, "
        f"and {other.label} finished {other.rounds - other.failed:,}{theirs}"
    )


def _comparison(own: SchemeSummary, other: SchemeSummary, found: Ratio) -> str:
    faster = found.ratio >= 1
    factor, *ends = (
        value if faster else 1 / value for value in (found.ratio, found.low, found.high) if value
    )
    interval = "95% interval {:.2f} to {:.2f}".format(*sorted(ends)) if ends else "too few rounds"
    claim = f"was {factor:.2f}× as fast as" if faster else f"took {factor:.2f}× as long as"
    return (
        f"{own.label} {claim} {other.label} ({interval}), "
        f"{duration(own.mean)} a round against {duration(other.mean)}"
    )


def _series(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]
