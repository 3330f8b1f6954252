"""A run's report, and the files that present it."""

import json
from fractions import Fraction
from importlib.resources import files
from pathlib import Path
from typing import Any

from linsep._files import write_atomically
from linsep.benchmarks._experiment import folder
from linsep.benchmarks._report import notes, text, timeline, words
from linsep.benchmarks._report.summary import group_rounds, side, summarise

MOST_DRAWN = 24
"""A larger sweep has words and tables for every cell, and plots for this many."""
MOST_COMPARED = 8
"""The most plots of the sweep as a whole."""


class Report:
    """The figures and findings of the run in `path`, finished or not."""

    def __init__(self, path: Path) -> None:
        self.folder = folder.RunFolder(path)
        self.manifest = self.folder.manifest
        self.rounds = group_rounds(self.folder)
        self.cells = [summarise(n, cell, self.rounds) for n, cell in enumerate(self.manifest.cells)]
        self.headline = words.headline(self.cells)
        self.cautions = list(notes.cautions(self.manifest, self.cells, self.rounds))

    @property
    def problem(self) -> str | None:
        """What makes this a failed run. A scheme that fails under injected crashes does not."""
        for cell in self.cells:
            ran = [scheme for scheme in cell.schemes if scheme.rounds]
            if cell.error:
                return f"cell {cell.cell} stopped, and the same command retries it: {cell.error}"
            if wrong := [scheme for scheme in ran if scheme.wrong]:
                return f"{wrong[0].label} gave a wrong value in cell {cell.cell}"
            if ran and all(scheme.failed == scheme.rounds for scheme in ran):
                return f"every round of cell {cell.cell} failed; the first: {ran[0].first_failure}"
        return None

    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json, where a number that is not finite is null."""
        return {
            "format_version": self.manifest.format_version,
            "title": self.manifest.title,
            "simulated": self.manifest.simulated,
            "finished": self.manifest.finished,
            "headline": self.headline,
            "cautions": self.cautions,
            "sessions": [session.model_dump() for session in self.manifest.sessions],
            "cells": [json.loads(c.model_dump_json(exclude={"fingerprint"})) for c in self.cells],
        }

    def markdown(self) -> str:
        blocks = [f"**{text.markdown(self.headline)}**"]
        for cell in self.cells:
            if cell.sweep:
                blocks.append(f"With {text.markdown(text.settings(cell.sweep))}:")
            blocks.append(text.markdown_table(text.table(cell)))
            remarks = [*words.remarks(cell, self.headline), words.conditions(cell)]
            blocks.append("\n".join(f"- {text.markdown(remark)}" for remark in remarks))
        return "\n\n".join([*blocks, *map(text.markdown, self.cautions)])

    def html(self) -> str:
        import jinja2
        import tomli_w

        from linsep.benchmarks._report import lanes, plots, sweeps

        environment = jinja2.Environment(
            loader=jinja2.FunctionLoader(lambda name: _TEMPLATES.joinpath(name).read_text("utf-8")),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["unbroken"] = text.unbroken
        environment.globals.update(
            report=self,
            rounds=self.rounds,
            drawn=lanes.Lanes(self.folder, self.cells[:MOST_DRAWN], self.rounds),
            palette=plots.colours(self.cells),
            most_drawn=MOST_DRAWN,
            lanes=lanes,
            notes=notes,
            plots=plots,
            sweeps=sweeps,
            most_compared=MOST_COMPARED,
            text=text,
            words=words,
            side=side,
            fraction=lambda value: float(Fraction(value)),
            toml=tomli_w.dumps,
        )
        return environment.get_template("page.html").render()

    def write(self) -> None:
        """Write the summary, the timeline and the page into the run's folder."""
        events = timeline.timeline(self.folder, self.rounds)
        for name, content in (
            (folder.SUMMARY, json.dumps(self.summary(), indent=2) + "\n"),
            (folder.TIMELINE, json.dumps(events, separators=(",", ":"))),
            (folder.REPORT, self.html()),
        ):
            with write_atomically(self.folder.path / name) as file:
                file.write(content.encode())


_TEMPLATES = files("linsep.benchmarks._report") / "templates"
