"""`make bench-adaptive`: print tables as Markdown, a row at a time."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from linsep.benchmarks._adaptive import live, partial, rivals, settings
from linsep.benchmarks._adaptive.settings import Setting
from linsep.coding._bounds import costs
from linsep.runtime._records import Record

_SIMULATED = "table", "shipped", "held-out", "change", "bytes", "partial"
_LIVE = "live", "sleeping", "live-shipped", "live-change", "live-bytes", "calm"
_LIVE_SECONDS = 3.0
_PARTIAL_ROUNDS = 30

Records = Sequence[Record | None]


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(_SIMULATED + _LIVE))
@click.option(
    "--traces",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with llm_training_trace.csv and slow_worker_trace.csv, for three more rows.",
)
@click.option("--only", default="", metavar="TEXT", help="Only the rows with this in their name.")
@click.option("--seed", default=0, help="Seed of the delays.")
def main(parts: tuple[str, ...], traces: Path | None, only: str, seed: int) -> None:
    """Compare `adaptive` with uncoded and with the best rival: in everything, or some PARTS."""

    def chosen(listed: Iterable[Setting]) -> list[Setting]:
        return [setting for setting in listed if only in setting.name]

    table, shipped = chosen(settings.designed_for(traces)), chosen(settings.shipped())
    actions: dict[str, Callable[[], None]] = {
        "table": lambda: _simulated(table, seed),
        "shipped": lambda: _simulated(shipped, seed),
        "held-out": lambda: _simulated(chosen(settings.held_out()), seed),
        "change": lambda: _simulated(chosen(settings.changing()), seed),
        "bytes": lambda: _bytes(lambda s: rivals.simulate(s, rivals.adaptive(s), seed)),
        "partial": _partial,
        "live": lambda: _live(table, seed, sleeping=False),
        "sleeping": lambda: _live(table, seed, sleeping=True),
        "live-shipped": lambda: _live(shipped, seed, sleeping=False),
        "live-change": lambda: _live(chosen(settings.changing()), seed, sleeping=False),
        "live-bytes": lambda: _live_bytes(seed),
        "calm": lambda: _calm(only),
    }
    for part in parts or actions:
        click.echo(f"\n## {part}\n")
        actions[part]()


def _simulated(listed: list[Setting], seed: int) -> None:
    _header("setting", "rounds", "uncoded, ms", "best rival", "its ms", "adaptive, ms", *_RATIOS)
    ratios = []
    for setting in listed:
        means = {entry.name: mean for mean, entry in rivals.ranked(setting, seed)}
        ratios.append(
            _compare(setting, means, rivals.simulate(setting, rivals.adaptive(setting), seed))
        )
    _summarise(ratios)


def _live(listed: list[Setting], seed: int, *, sleeping: bool) -> None:
    """Run uncoded, and the rival that is best in the simulator on these very rounds."""
    _header("setting", "rounds", "uncoded, ms", "best rival", "its ms", "adaptive, ms", *_RATIOS)
    ratios = []
    with live.host(max([setting.workers for setting in listed], default=1)) as on:
        for whole in listed:
            setting, entries = live_entries(whole, seed)
            *others, ours = (live.run(setting, e, seed, on, sleeping=sleeping) for e in entries)
            means = {e.name: rivals.mean_seconds(r) for e, r in zip(entries, others, strict=False)}
            ratios.append(_compare(setting, means, ours))
    _summarise(ratios)


def live_entries(setting: Setting, seed: int) -> tuple[Setting, list[rivals.Entry]]:
    """Return a setting cut to a few seconds, and who runs in it, with `adaptive` last."""
    ours, plain = rivals.adaptive(setting), rivals.uncoded(setting)
    mean = rivals.mean_seconds(
        rivals.simulate(replace(setting, rounds=min(setting.rounds, 50)), ours, seed)
    )
    setting = replace(setting, rounds=min(setting.rounds, math.ceil(_LIVE_SECONDS / mean)))
    best = rivals.ranked(setting, seed)[0][1]
    return setting, [plain, ours] if best.name == plain.name else [plain, best, ours]


_RATIOS = "over the rival", "over uncoded", "messages computed"


def _compare(setting: Setting, means: dict[str, float], ours: Records) -> float:
    best, mean = min(means, key=means.__getitem__), rivals.mean_seconds(ours)
    times = [_ms(means["uncoded"]), best, _ms(means[best]), _ms(mean)]
    ratios = mean / means[best], mean / means["uncoded"], _computed(setting, ours)
    _row(setting.name, setting.rounds, *times, *(f"{ratio:.2f}" for ratio in ratios))
    return ratios[0]


def _computed(setting: Setting, records: Records) -> float:
    """Return the messages that workers began, over those that an uncoded round has."""
    redundant = statistics.fmean(record.redundant for record in records if record)
    return 1 + redundant / (setting.workers * setting.group)


def _summarise(ratios: list[float]) -> None:
    if ratios:
        click.echo(f"\nGeometric mean over the rival: {statistics.geometric_mean(ratios):.2f}")


def _bytes(run: Callable[[Setting], Records]) -> None:
    _header("setting", "messages received", "tightened bound", "ratio")
    for dead, setting in settings.dead_workers():
        sizes = setting.workers * setting.group, setting.workers, setting.workers - dead
        bound = costs(*sizes, setting.demands, setting.held - dead).optimal
        received = [record.bytes_received if record else math.inf for record in run(setting)]
        messages = statistics.fmean(received) / (8 * setting.length)
        _row(setting.name, f"{messages:.2f}", bound, f"{messages / bound:.2f}")


def _live_bytes(seed: int) -> None:
    with live.host(10) as on:
        _bytes(lambda s: live.run(s, rivals.adaptive(s), seed, on, sleeping=False))


def _calm(only: str) -> None:
    _header("function", "rounds", "uncoded, ms", "adaptive, ms", *_RATIOS[1:])
    with live.host(10) as on:
        for setting, function in live.calm_jobs():
            if only in setting.name:
                records = live.run_calm(setting, function, on)
                ours, plain = map(rivals.mean_seconds, records)
                ratios = (
                    f"{ratio:.2f}" for ratio in (ours / plain, _computed(setting, records[0]))
                )
                _row(setting.name, setting.rounds, _ms(plain), _ms(ours), *ratios)


def _partial() -> None:
    _header("m", "reference", "formula, 20,000 rounds", "simulated rounds that equal the formula's")
    for m, reference in partial.REFERENCE.items():
        times = partial.covering_times(m, range(20_000))
        simulated = partial.simulated_times(m, range(_PARTIAL_ROUNDS))
        same = np.isclose(simulated, times[:_PARTIAL_ROUNDS], rtol=1e-9).sum()
        _row(m, reference, f"{times.mean():.2f}", f"{same} of {_PARTIAL_ROUNDS}")


def _ms(seconds: float) -> str:
    return (
        f"{seconds * 1e3:.{0 if seconds >= 0.1 else 1 if seconds >= 0.01 else 2}f}"
        if seconds < math.inf
        else "fails"
    )


def _header(*names: str) -> None:
    _row(*names)
    _row(*["---"] * len(names))


def _row(*cells: object) -> None:
    click.echo(f"| {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    main()
