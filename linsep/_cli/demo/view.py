"""The demo on a terminal and in a pipe. Every mark can be read without colour."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple

from rich.console import Console
from rich.live import Live
from rich.text import Text

import linsep
from linsep.runtime._injection.stragglers import Model

_BAR_WIDTH = 36
_LABEL_WIDTH = 11
_GAP = 3
_ON_TIME, _WAITED, _SKIPPED = ("·", "dim"), ("■", "red"), ("○", "green")
_STATES = {"working": "yellow", "sleeping": "red", "answered": "green", "failed": "red"}
_BASELINE, _OURS = "red", "green"
_ASCII = str.maketrans("·■○━×", ".#o=x")


class Bar(NamedTuple):
    name: str
    size: float
    figure: str
    note: str


@dataclass
class Run:
    """One training, whose rounds are drawn as they finish."""

    name: str
    pool: linsep.Pool
    stragglers: Model
    started: bool = False

    def round(self, x: object) -> linsep.Result:
        self.started = True
        return self.pool.run(x)

    @property
    def rule(self) -> str:
        code = self.pool.code
        return f"needs {'all' if code.responders == code.workers else 'any'} {code.responders}"

    @property
    def seconds(self) -> float:
        return sum(record.seconds for record in self.pool.records)

    def states(self) -> list[str]:
        """Return what each worker does now. To the master, one that sleeps seems to work."""
        statuses = self.pool.status()
        delays = self.stragglers.draw(len(self.pool.records), len(statuses))
        return [
            "sleeping" if status.state == "working" and delay else status.state
            for status, delay in zip(statuses, delays, strict=True)
        ]


class Screen:
    """Prints the demo, in lines of at most 79 columns."""

    def __init__(self, console: Console) -> None:
        self._console = console

    def heading(self, text: str) -> None:
        self._print(Text(text, "bold cyan"))

    def say(self, text: str, style: str = "") -> None:
        self._print(_indented(Text(line, style) for line in text.split("\n")))

    def bars(self, bars: Iterable[Bar]) -> None:
        """Draw the baseline's bar, and then ours."""
        both, lines = list(bars), []
        longest = max(bar.size for bar in both)
        for bar, colour in zip(both, (_BASELINE, _OURS), strict=True):
            length = max(1, round(_BAR_WIDTH * bar.size / longest))
            lines.append(
                Text.assemble(
                    bar.name.ljust(_LABEL_WIDTH),
                    (("━" * length).ljust(_BAR_WIDTH), colour),
                    (bar.figure.rjust(9), "bold"),
                    f"   {bar.note}",
                )
            )
        self._print(_indented([*lines, Text()]))

    @contextmanager
    def lanes(self, runs: Sequence[Run], rounds: int) -> Iterator[None]:
        """Show a lane per worker: live on a terminal while the block runs, and for good after."""
        with Live(
            console=self._console,
            get_renderable=lambda: self._fitted(_lanes(runs, rounds, _states(runs))),
            auto_refresh=self._console.is_interactive,
            refresh_per_second=8,
            transient=True,
        ):
            yield
        self._print(_lanes(runs, rounds, None))

    def _print(self, text: Text) -> None:
        self._console.print(self._fitted(text), soft_wrap=True)

    def _fitted(self, text: Text) -> Text:
        fitted = text.copy()
        fitted.no_wrap = True
        if self._console.options.ascii_only:
            fitted.plain = text.plain.translate(_ASCII)
        return fitted


def _states(runs: Sequence[Run]) -> list[str] | None:
    # A pool that has failed says so in the thread that runs the rounds.
    with suppress(linsep.LinsepError):
        return next((run for run in reversed(runs) if run.started), runs[0]).states()
    return None


def _lanes(runs: Sequence[Run], rounds: int, states: Sequence[str] | None) -> Text:
    """Draw the runs side by side: a line per worker and a mark per round."""
    workers = runs[0].pool.code.workers
    head, foot = Text(" " * _LABEL_WIDTH), Text(" " * _LABEL_WIDTH, "dim")
    lanes = [Text.assemble((f"worker {n}".ljust(_LABEL_WIDTH), "dim")) for n in range(workers)]
    for column, run in enumerate(runs, 1):
        records = run.pool.records
        head.append_tokens([(run.name, "bold"), (f": {run.rule}", "")])
        if run.started:
            foot.append(f"{len(records)} of {rounds} rounds, {run.seconds:.1f} s")
        for n, lane in enumerate(lanes):
            lane.append_tokens(_mark(record.attempts[n]) for record in records)
        for line in (head, *lanes, foot):
            line.align("left", _LABEL_WIDTH + column * (rounds + _GAP))
    if states:
        head.append("now", "bold")
        for lane, state in zip(lanes, states, strict=True):
            lane.append(state, _STATES.get(state, "dim"))
    legend = Text.assemble(
        " " * _LABEL_WIDTH,
        *(_ON_TIME, " on time   ", _WAITED, " late, waited for   ", _SKIPPED, " not needed"),
    )
    return _indented([head, *lanes, foot, legend, Text()])


def _mark(attempt: linsep.Attempt) -> tuple[str, str]:
    if attempt.state != "used":
        return _SKIPPED
    return _WAITED if attempt.injected_delay else _ON_TIME


def _indented(lines: Iterable[Text]) -> Text:
    indented = [Text("  ") + line for line in lines]
    for line in indented:
        line.rstrip()
    return Text("\n").join(indented)
