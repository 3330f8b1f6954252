"""The cost of built codes beside the bounds, as m or the number of demands varies."""

import warnings
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import BinaryIO, Literal, NamedTuple

import numpy as np

from linsep.coding._bounds import Costs, costs
from linsep.coding._demand import basis_of
from linsep.coding._errors import LinsepWarning, PlanError
from linsep.coding._fields import Array, Field
from linsep.coding._planner import plan

Axis = Literal["m", "demands"]
FORMATS = ("png", "svg", "pdf")
MOST_POINTS = 40

_LABELS = {"m": "computation factor $m$", "demands": "demands $K_c$"}
_OURS, _PAPER, _BASELINE, _BOUND = "#0b62c4", "#d55e00", "#8b93a1", "#20242c"


class Point(NamedTuple):
    value: int
    """Of m, or of the number of demands."""
    bounds: Costs
    """For a generic demand of the same rank, or of one row if the demand is all zero."""
    scheme: str | None
    cost: Fraction | None
    """Of the code that was built and checked; None if the scheme refused."""
    reason: str
    """Why that code was built, or none."""


class Sweep(NamedTuple):
    """One problem with one number left free. A sweep of the demands takes the first rows."""

    axis: Axis
    demand: Array
    workers: int
    responders: int
    m: int
    field: Field
    scheme: str
    seed: int
    tolerance: float

    def values(self) -> list[int]:
        """Return every value from 1 on, or MOST_POINTS of them at even steps."""
        last = self.responders if self.axis == "m" else len(self.demand)
        return [round(value) for value in np.linspace(1, last, min(last, MOST_POINTS))]

    def point(self, value: int) -> Point:
        demand, m = (self.demand, value) if self.axis == "m" else (self.demand[:value], self.m)
        field, _, matrix = self.field.bind(demand)
        rank = max(1, len(basis_of(field, matrix).rows))
        bounds = costs(demand.shape[1], self.workers, self.responders, rank, m)
        try:
            with warnings.catch_warnings():  # The point itself tells which scheme was built.
                warnings.simplefilter("ignore", LinsepWarning)
                code = plan(
                    demand,
                    self.workers,
                    self.responders,
                    m,
                    field=self.field,
                    scheme=self.scheme,
                    seed=self.seed,
                    tolerance=self.tolerance,
                )
        except PlanError as error:
            return Point(value, bounds, None, None, str(error))
        return Point(value, bounds, code.scheme, code.cost, code.reason)


def draw(sweep: Sweep, points: Sequence[Point], file: BinaryIO, form: str) -> None:
    """Write the plot in one of FORMATS."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    figure = Figure(figsize=(7, 5), dpi=130, layout="constrained")
    axes, values = figure.subplots(), [point.value for point in points]
    bounds = [point.bounds for point in points]

    def series(label: str, heights: Iterable[Fraction | None], **style: str | float) -> None:
        ys = [float(height or "nan") for height in heights]  # The axis has no place for 0.
        if not np.isnan(ys).all():
            axes.plot(values, ys, label=label, **style)  # type: ignore[arg-type]

    built = "the code that was built" if sweep.scheme == "auto" else f"{sweep.scheme}, as built"
    asked = [point.cost if sweep.scheme in ("auto", point.scheme) else None for point in points]
    unmet = [None if each.paper else each.paper_formula for each in bounds]
    series("row by row", (each.baseline for each in bounds), color=_BASELINE, marker=".")
    series("Theorem 2", (each.paper for each in bounds), color=_PAPER, marker="s", ms=8, ls="")
    series("Theorem 2, constraint not met", unmet, color=_PAPER, marker="s", ms=8, ls="", mfc="w")
    series("Theorem 1", (each.converse for each in bounds), color=_BOUND, ls=":", marker="_")
    series("tightened bound", (each.optimal for each in bounds), color=_OURS, lw=1.2)
    series(built, asked, color=_OURS, marker="o", ms=4.5, ls="")

    demands, datasets = sweep.demand.shape
    fixed = f"$K_c$ = {demands}" if sweep.axis == "m" else f"$m$ = {sweep.m}"
    axes.set(
        title=f"$K$ = {datasets}, $N$ = {sweep.workers}, $N_r$ = {sweep.responders}, {fixed}",
        xlabel=_LABELS[sweep.axis],
        ylabel="communication cost $R$, in messages (log scale)",
        yscale="log",
    )
    low, high = axes.get_ylim()
    steps = (1, 1.5, 2, 3, 4, 5, 7) if high < 50 * low else (1, 2, 5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="#e9ecf1")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    figure.savefig(file, format=form)
