"""Plots of sweeps, and `linsep report --figures`."""

import csv
import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

from linsep._cli.main import run
from linsep.benchmarks._experiment.cells import prepare
from linsep.benchmarks._experiment.file import read_experiment
from linsep.benchmarks._experiment.folder import RoundRow
from linsep.benchmarks._experiment.writer import open_run
from linsep.benchmarks._report import figures, plots, sweeps
from linsep.benchmarks._report.report import Report

ROUNDS = 20


@pytest.fixture
def swept(tmp_path):
    def swept(*overrides, seconds, schemes="uncoded,aligned"):
        """`seconds(label, **point)` gives a scheme's times in a cell; inf for a failed round."""
        overrides = f"schemes={schemes}", "lasting=false", f"rounds={ROUNDS}", *overrides
        manifest, _ = prepare(read_experiment("quick", overrides))
        manifest.finished = True
        with open_run(tmp_path / "run", manifest, tmp_path, cluster=False, overwrite=True) as out:
            out.begin(nodes=1)
            for n, cell in enumerate(manifest.cells):
                for label in (scheme.label for scheme in cell.schemes if not scheme.skipped):
                    times = np.broadcast_to(seconds(label, *cell.sweep.values()), ROUNDS)
                    for number, time in enumerate(times.tolist()):
                        status, time = ("failed", 1.0) if time == math.inf else ("ok", time)
                        out.add_turn([RoundRow(n, label, number, status, time)])
        return Report(tmp_path / "run")

    return swept


def overview(report):
    found = sweeps.overview(report.cells, report.rounds, plots.colours(report.cells))
    return {plot.name: plot for plot in found}


def axes_of(plot):
    with plot.drawn(5.5) as figure:
        return figure.axes[0]


@pytest.mark.parametrize(
    ("sweep", "heading", "places"),
    [
        ("stragglers.delay=1s,10ms,0.1", "stragglers.delay (ms)", [10, 100, 1000]),
        ("workers=16,4,5", "workers", [4, 5, 16]),
        ("emulation.master_rate=1Gbit/s,1MB/s,80Mbit/s", "(Mbit/s)", [8, 80, 1000]),
    ],
)
def test_a_number_is_drawn_to_scale_and_in_order(swept, sweep, heading, places):
    costs = iter([3.0, 3.0, 1.0, 0.5, 2.0, 0.5])
    found = overview(swept(f"sweep.{sweep}", seconds=lambda *_: next(costs)))
    mean, gain = axes_of(found["mean"]), axes_of(found["speed-up"])
    assert mean.get_xlabel().endswith(heading)
    np.testing.assert_allclose(mean.lines[0].get_xydata().T, [places, [1000, 2000, 3000]])
    np.testing.assert_allclose(gain.lines[0].get_xydata().T, [places, [2, 4, 1]])


@pytest.mark.parametrize("sweep", ["seed=1,2,3,4", "lasting=true,false", "field=real,257"])
def test_names_stand_side_by_side(swept, sweep):
    (plot,) = overview(swept(f"sweep.{sweep}", seconds=lambda *_: 1)).values()
    assert len(axes_of(plot).get_xticks()) == sweep.count(",") + 1
    assert plot.caption == "Mean round time in each setting"


def test_each_other_setting_has_its_own_curves(swept):
    report = swept("sweep.workers=4,5,6", "sweep.seed=7,8", seconds=lambda _, n, seed: n * seed)
    found = overview(report)
    for name, seed in ("mean-0", 7), ("mean-1", 8):
        assert found[name].setting == {"seed": seed}
        assert axes_of(found[name]).lines[0].get_ydata() == pytest.approx(np.r_[4:7] * seed * 1e3)


def test_an_interval_is_students_over_batches_and_is_drawn(swept):
    times = np.random.default_rng(0).uniform(1, 2, ROUNDS)
    plot = overview(swept("sweep.workers=4,5", seconds=lambda *_: times))["mean"]
    batches = times.reshape(4, -1).mean(axis=1)
    margin = math.exp(stats.t.ppf(0.975, 3) * stats.sem(batches) / times.mean())
    expected = 1e3 * times.mean() * np.array([1 / margin, margin])
    assert [plot.rows[0]["mean_low_ms"], plot.rows[0]["mean_high_ms"]] == pytest.approx(expected)
    assert axes_of(plot).collections[1].get_segments()[0][:, 1] == pytest.approx(expected)


def test_failed_rounds_are_marked(swept):
    def seconds(label, workers):
        return [math.inf if (label, workers) == ("aligned", 5) else 2] + [2] * (ROUNDS - 1)

    axes = axes_of(overview(swept("sweep.workers=4,5", seconds=seconds))["mean"])
    (cross,) = (line for line in axes.lines if line.get_marker() == "x")
    assert cross.get_xydata().tolist() == [[5, pytest.approx(2000)]]


def test_equal_schemes_tie_and_both_show(swept):
    report = swept("sweep.workers=4,5", seconds=lambda label, n: n + 1e-12 * len(label))
    assert "no clear difference" in report.headline
    below, above = axes_of(overview(report)["mean"]).lines
    assert below.get_linewidth() > above.get_linewidth() + 1


def test_long_settings_are_named_in_several_lines(swept):
    specs = "pareto:scale=10ms,shape=1.5+fixed:workers=0,delay=1s", "none"
    report = swept(f"sweep.stragglers={list(specs)}", seconds=lambda *_: 1)
    marks = [label.get_text() for label in axes_of(overview(report)["mean"]).get_xticklabels()]
    assert tuple(mark.replace("\n", "") for mark in marks) == specs


def test_a_tail_marks_where_failures_cut_it_short(swept):
    report = swept(seconds=lambda *_: [*range(1, 11), *[math.inf] * 10], schemes="uncoded")
    cross = axes_of(plots.tail(report.cells[0], report.rounds, {"uncoded": "black"})).lines[-1]
    assert (cross.get_marker(), cross.get_xydata().tolist()) == ("x", [[2, 10_000]])


def test_responders_and_m_make_a_map(swept):
    def seconds(label, responders, m):
        return 0.6 if label == "uncoded" else (abs(responders - 3) + 1) / 10 + abs(m - 2) / 100

    report = swept("sweep.responders=2,3,4", "sweep.m=1,2,3", seconds=seconds)
    found = overview(report)
    assert [name for name in found if name.startswith("map")] == ["map-aligned"]
    axes = axes_of(found["map-aligned"])
    squares = {text.get_position(): text.get_text().splitlines() for text in axes.texts}
    assert squares[0, 2] == ["no", "code"]  # None has m above its responders.
    assert (squares[1, 1], squares[2, 0][0]) == (["100 ms", "speed 6.00×"], "210 ms")
    (frame,) = (patch for patch in axes.patches if not patch.get_fill())
    assert frame.get_center() == pytest.approx((1, 1))
    page = report.html()
    assert "by responders and m" in page
    assert "<image" not in page


def test_the_tail_passes_through_the_tables_percentiles(swept):
    report = swept(seconds=lambda *_: range(1, 21), schemes="uncoded")
    axes = axes_of(plots.tail(report.cells[0], report.rounds, {"uncoded": "black"}))
    line = dict(axes.lines[0].get_xydata())
    marks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert [line[marks[name]] for name in ("p50", "p90", "max")] == [10_000, 18_000, 20_000]


def test_a_figure_has_its_data_and_users_text_stays_text(swept, tmp_path):
    label = "=_$x^{$ <b>"
    schemes = f'["uncoded", {{scheme="aligned", label="{label}"}}]'
    report = swept("sweep.workers=4,5", seconds=lambda name, n: n / len(name), schemes=schemes)
    for folder in "a", "b":
        figures.save(overview(report)["mean"], report, tmp_path / folder)
    for file in (tmp_path / "a").iterdir():
        assert file.read_bytes() == (tmp_path / "b" / file.name).read_bytes()
    rows = list(csv.DictReader((tmp_path / "a/mean.csv").read_text().splitlines()))
    assert [(row["workers"], row["scheme"]) for row in rows[:2]] == [
        ("4", "uncoded"), ("4", "'" + label)
    ]  # fmt: skip
    expected = [1e3 * n / len(name) for n in (4, 5) for name in ("uncoded", label)]
    assert [float(row["mean_ms"]) for row in rows] == pytest.approx(expected)
    assert rows[0]["times"] == "measured, with injected delays and emulated times"
    assert ElementTree.parse(tmp_path / "a/mean.svg").getroot().tag.endswith("svg")
    assert b"/Type3" not in (tmp_path / "a/mean.pdf").read_bytes()


def test_figures_need_a_folder(stored, capsys):
    assert run(["report", str(stored), "--figures", str(stored / "run.json")]) == 2
    assert "--figures must name a folder" in capsys.readouterr().err


@pytest.mark.slow
def test_every_plot_of_a_simulated_run_is_saved_and_marked(tmp_path, capsys):
    folder, out = str(tmp_path / "run"), tmp_path / "paper/figures"
    assert run(["bench", "quick", "--simulate", "--set", "sweep.workers=4,5", "--out", folder]) == 0
    assert run(["report", folder, "--figures", str(out)]) == 0
    names = {str(file.relative_to(out).with_suffix("")) for file in out.rglob("*.*")}
    assert {"mean", "speed-up", "tail-0", "tail-1", "lanes/1-back-to-back"} < names
    assert f"Saved {len(names)} figures" in capsys.readouterr().err
    page = (tmp_path / "run/report.html").read_text()
    assert sum("round-" in name for name in names) == len(re.findall("<h4>Round", page))
    for name in names:
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert "simulated" in (out / f"{name}.svg").read_text()
        assert (out / f"{name}.csv").read_text().endswith(",simulated\n")


@pytest.mark.slow
def test_a_run_of_format_1_gives_figures(stored, tmp_path):
    assert run(["report", str(stored), "--figures", str(tmp_path / "figures")]) == 0
    rows = csv.DictReader((tmp_path / "figures/tail-0.csv").read_text().splitlines())
    first = Report(stored).cells[0].schemes[0]
    own = [float(row["ms"]) for row in rows if row["scheme"] == first.label]
    assert np.mean(own) == pytest.approx(first.mean * 1e3)
