"""What a reader needs beside the result: what its terms mean, and reasons to doubt it."""

from collections.abc import Iterator, Sequence

from linsep.benchmarks._experiment.folder import Manifest
from linsep.benchmarks._report.summary import CODES, CellSummary, Rounds, SchemeSummary
from linsep.benchmarks._report.text import count

_OVERHEAD_WORTH_A_NOTE = 1.1
_HOLD_UPS_IN_A_BLOCK = 2
_BOUNDS = {
    "converse": "the paper's lower bound is",
    "optimal": "the tightened bound",
    "paper": "the paper's scheme needs",
    "baseline": "row by row",
}
SEGMENTS = {
    "carried": "carried over from an earlier round",
    "delay": "injected delay",
    "compute": "emulated compute, or a recorded call",
    "helping": "helping another worker",
    "send": "emulated links",
    "real": "real work, and other waiting",
    "stall": "stalled",
    "throttle": "throttled",
    "kill": "killed",
}
"""What each kind of segment in a lane stands for."""
_SCHEMES = {
    "uncoded": "puts each dataset on one worker, and waits for all",
    "ignore": "is uncoded, but leaves out the last replies and scales up the rest",
    "repetition": "gives a team of workers the same datasets, and waits for m of each team",
    "backup": "is uncoded, and runs copies of late tasks on idle workers",
    "rowwise": "uses a gradient code for each row of the demand",
    "paper": "is the code of Wan, Sun, Ji and Caire",
    "aligned": "is linsep's own code, which needs only the first replies, from any workers",
    "intersection": "is the linear-space-intersection code, for m = 1",
    "adaptive": "stores what the code does; its workers help the late, and turn to coded replies "
    "where sending is the bottleneck",
    "partial": "stores what the code does, and codes whatever each worker has finished",
    "auto": "is the cheapest code that linsep can plan",
}


def glossary(cells: Sequence[CellSummary]) -> dict[str, str]:
    """Say what the scheme behind each label does."""
    kinds = {scheme.label: scheme.scheme for cell in cells for scheme in cell.schemes}
    return {
        label: _SCHEMES.get(kind, f"is the code that {kind} gave") for label, kind in kinds.items()
    }


def terms(cell: CellSummary) -> Iterator[str]:
    """Yield the bounds behind the codes' traffic, and the rule of any backups."""
    coded = [each for each in cell.schemes if each.bounds and (each.own or each.scheme in CODES)]
    codes = {(each.responders, each.m): each.bounds for each in coded}
    for (responders, m), bounds in codes.items():
        known = ", ".join(f"{name} {bounds[key]}" for key, name in _BOUNDS.items() if bounds[key])
        yield f"Messages with {count(responders, 'responder')} and m = {m}: {known}."
    for scheme in cell.schemes:
        if rule := scheme.backups:
            yield (
                f"{scheme.label} copies late tasks once {rule['quantile']:.0%} of all are done and "
                f"the round has lasted {rule['multiplier']:g}× their median time."
            )


def cautions(manifest: Manifest, cells: Sequence[CellSummary], rounds: Rounds) -> Iterator[str]:
    """Yield reasons to doubt the figures, each with its remedy."""
    if not manifest.finished:
        yield "This run is not finished. The command that began it resumes it."
    if manifest.simulated:
        yield (
            "Every time here comes from the simulator. It leaves out real computing, encoding, "
            "decoding and the network, but for an overhead that you set, and checks no values. "
            "Run without --simulate to measure."
        )
    elif any(each.load > int(each.machine["cpus"]) for each in manifest.sessions):
        yield "The machine was busy when the run began. Measure again on a quiet one."
    if len({str((each.versions, each.machine)) for each in manifest.sessions}) > 1:
        yield "The run was resumed with other versions or on another machine. Measure it afresh."
    schemes = [scheme for cell in cells for scheme in cell.schemes if scheme.mean]
    if any(scheme.rounds < 100 for scheme in schemes):
        yield "With under 100 rounds, p99 is the maximum and intervals are rough. Run more rounds."
    if any(map(_has_short_blocks, cells)):
        yield (
            "Blocks are short beside the slowest rounds. Each begins with rested workers, which "
            "flatters schemes that leave work behind. Run more rounds, or fewer blocks."
        )
    if manifest.format_version == 1 and any(
        scheme.backups for cell in cells if cell.stragglers != "none" for scheme in cell.schemes
    ):
        yield (
            "This run began when a backup copy paid its worker's delay a second time, which it no "
            "longer does. Measure it afresh to be fair to backups."
        )
    emulated = [scheme for cell in cells if cell.emulation for scheme in cell.schemes]
    excess = max((_excess(scheme) for scheme in emulated if scheme.exact), default=1)
    if excess > _OVERHEAD_WORTH_A_NOTE:
        yield (
            f"Real computing and messages made rounds as much as {excess - 1:.0%} longer than "
            "simulated. Longer injected times make that share smaller."
        )
    if any(_in_worker_order(cell, rounds) for cell in cells):
        yield (
            "Workers with equal injected times reply team by team, which on a shared link is "
            "repetition's worst order. Add random delays, such as shifted-exp, to compare with it."
        )


def _has_short_blocks(cell: CellSummary) -> bool:
    if not (cell.blocks and cell.baseline and cell.featured):
        return False
    own, base = cell.scheme(cell.featured), cell.scheme(cell.baseline)
    hold_up = (base.p99 or 0) - (base.p50 or 0)
    return (own.mean or 0) * cell.rounds / cell.blocks < _HOLD_UPS_IN_A_BLOCK * hold_up


def _excess(scheme: SchemeSummary) -> float:
    return scheme.mean / scheme.simulated_mean if scheme.mean and scheme.simulated_mean else 1


def _in_worker_order(cell: CellSummary, rounds: Rounds) -> bool:
    """Whether repetition shares a link on which the injected times leave many replies tied.

    Ties go by the workers' numbers, and a team's workers are neighbours. Times that are drawn
    from a few values, or from none, show in simulated times that repeat.
    """
    if "master_rate" not in cell.emulation:
        return False
    for scheme in cell.schemes:
        if scheme.scheme == "repetition":
            times = [row.simulated for row in rounds[cell.cell, scheme.label] if row.simulated]
            if 2 * len(set(times)) <= len(times) > 0:
                return True
    return False
