"""The demo on a terminal and in a pipe. Every mark can be read without colour."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from rich.console import Console
from rich.live import Live
from rich.text import Text

from linsep._cli.demo.lanes import LABEL_WIDTH, Run, draw_lanes

_BAR_WIDTH = 32
_ASCII = str.maketrans("·■○━×", ".#o=x")


class Bar(NamedTuple):
    name: str
    size: float
    figure: str
    note: str
    leads: bool = False
    """Whether it is the one that the others are compared with."""


class Screen:
    """Prints the demo, in lines of at most 79 columns."""

    def __init__(self, console: Console) -> None:
        self._console = console

    def heading(self, text: str) -> None:
        self._print(Text(text, "bold cyan"))

    def say(self, text: str, style: str = "") -> None:
        self._print(_indented(Text(line, style) for line in text.split("\n")))

    def bars(self, bars: Iterable[Bar]) -> None:
        all_bars = list(bars)
        longest, width = max(bar.size for bar in all_bars), max(len(b.figure) for b in all_bars)
        lines = [
            Text.assemble(
                bar.name.ljust(LABEL_WIDTH),
                (
                    ("━" * max(1, round(_BAR_WIDTH * bar.size / longest))).ljust(_BAR_WIDTH),
                    "green" if bar.leads else "dim",
                ),
                (bar.figure.rjust(width + 2), "bold"),
                f"  {bar.note}",
            )
            for bar in all_bars
        ]
        self._print(_indented([*lines, Text()]))

    @contextmanager
    def lanes(self, runs: Sequence[Run], seconds: float) -> Iterator[None]:
        """Show a lane per worker: live on a terminal while the block runs, and for good after."""
        with Live(
            console=self._console,
            get_renderable=lambda: self._fitted(_indented(draw_lanes(runs, seconds))),
            auto_refresh=self._console.is_interactive,
            refresh_per_second=4,
            transient=True,
        ):
            yield
        self._print(_indented(draw_lanes(runs, seconds)))

    def _print(self, text: Text) -> None:
        self._console.print(self._fitted(text), soft_wrap=True)

    def _fitted(self, text: Text) -> Text:
        fitted = text.copy()
        fitted.no_wrap = True
        if self._console.options.ascii_only:
            fitted.plain = text.plain.translate(_ASCII)
        return fitted


def _indented(lines: Iterable[Text]) -> Text:
    indented = [Text("  ") + line for line in lines]
    for line in indented:
        line.rstrip()
    return Text("\n").join(indented)
