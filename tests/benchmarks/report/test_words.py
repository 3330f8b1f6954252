"""What a report says about runs whose times are given here."""

import math

import numpy as np
import pytest

from linsep.benchmarks._baselines import SCHEMES
from linsep.benchmarks._experiment.cells import prepare
from linsep.benchmarks._experiment.file import read_experiment
from linsep.benchmarks._experiment.folder import RoundRow
from linsep.benchmarks._experiment.writer import open_run
from linsep.benchmarks._report import notes, text, words
from linsep.benchmarks._report.report import Report

NOISE = np.random.default_rng(0).uniform(0.9, 1.1, size=(2, 20))


@pytest.fixture
def report(tmp_path):
    def report(*cells):
        """Each cell gives each scheme's times: inf for a failed round, negative for a wrong one."""
        overrides = f"schemes={','.join(cells[0])}", f"sweep.seed={list(range(len(cells)))}"
        overrides += "lasting=false", "rounds=20"
        manifest, _ = prepare(read_experiment("quick", overrides))
        manifest.finished = True
        with open_run(tmp_path, manifest, tmp_path, cluster=False, overwrite=True) as writer:
            writer.begin(nodes=1)
            for index, cell in enumerate(cells):
                for label, times in cell.items():
                    for number, time in enumerate(np.broadcast_to(times, 20).tolist()):
                        status = "failed" if time == math.inf else "wrong" if time < 0 else "ok"
                        seconds = 0.001 if status == "failed" else abs(time)
                        row = RoundRow(index, label, number, status, seconds, detail=status)
                        writer.add_turn([row])
        found = Report(tmp_path)
        assert found.headline[:6] in found.markdown()
        return found

    return report


@pytest.mark.parametrize(
    ("uncoded", "aligned", "start"),
    [
        (0.3, 0.1, "Coding won: aligned was 3.00× as fast as uncoded (95% interval 3.00 to 3.00)"),
        (0.1, 0.2, "Coding lost: aligned took 2.00× as long as uncoded"),
        (*NOISE, "Coding made no clear difference"),
        ([0.1] * 19 + [math.inf], 0.2, "Coding won: aligned finished 20 of 20 rounds"),
        (0.3, [0.1] * 19 + [math.inf], "Coding lost: aligned finished 19 of 20 rounds"),
        (0.3, [0.1] * 19 + [-0.1], "aligned gave a wrong value in 1 round"),
    ],
)
def test_the_headline(report, uncoded, aligned, start):
    assert report({"uncoded": uncoded, "aligned": aligned}).headline.startswith(start)


def test_an_unclear_result_is_called_so_for_any_featured_scheme(report):
    found = report({"uncoded": NOISE[0], "adaptive": NOISE[1]})
    assert found.headline.startswith("No clear difference: adaptive")


def test_a_sweeps_headline_counts_losses_too(report):
    found = report(
        {"uncoded": 4, "backup": 3, "aligned": 1},
        {"uncoded": 4, "backup": 1, "aligned": 2},
        {"uncoded": 4, "backup": 4, "aligned": 6},
    )
    assert found.headline == (
        "Coding beat uncoded in 2 of 3 settings (up to 4.00× as fast) and lost in 1 "
        "(1.50× as long). It was slower than backup in 2."
    )
    assert (
        "Coding lost to a simpler scheme: aligned took 2.00× as long as backup" in found.markdown()
    )


def test_a_headline_owns_up_to_a_faster_simpler_scheme(report):
    found = report({"uncoded": 4, "backup": 1, "aligned": 2})
    assert found.headline.endswith("against 4.00 s. It took 2.00× as long as backup.")
    assert found.markdown().count("Coding won") == 1


def test_a_win_by_failing_less_is_not_passed_off_as_speed(report):
    lossy = {"uncoded": [1] * 19 + [math.inf], "aligned": 2}
    assert report(lossy).headline.endswith("2.00 s), and uncoded finished 19 (mean 1.00 s).")
    assert report(lossy, {"uncoded": 4, "aligned": 1}).headline == (
        "Coding beat uncoded in 2 of 2 settings (up to 4.00× as fast; in 1 only by failing less "
        "often)."
    )


def test_a_sweeps_headline_tells_of_wrong_values_and_stopped_cells(report):
    found = report({"uncoded": 2, "aligned": 1}, {"uncoded": 2, "aligned": [1] * 19 + [-1]})
    found.cells[0].error = "out of memory"
    headline = words.headline(found.cells)
    assert headline.startswith("Wrong values were decoded in 1 setting.")
    assert headline.endswith("1 setting stopped early.")


@pytest.mark.parametrize(("simulated", "warned"), [([0.25] * 20, True), (NOISE[0], False)])
def test_ties_on_a_shared_link_are_said_to_be_unfair_to_repetition(report, simulated, warned):
    found = report({"uncoded": 2, "repetition": 1})
    found.cells[0].emulation["master_rate"] = "1MB/s"
    rows = zip(found.rounds[0, "repetition"], simulated, strict=True)
    rounds = {(0, "repetition"): [row._replace(simulated=time) for row, time in rows]}
    cautions = " ".join(notes.cautions(found.manifest, found.cells, rounds))
    assert ("repetition's worst order" in cautions) == warned


def test_every_scheme_is_explained(report):
    found = report(dict.fromkeys(SCHEMES, 1))
    assert not any(
        "is the code that" in meaning for meaning in notes.glossary(found.cells).values()
    )


def test_a_large_sweep_has_words_for_every_cell_and_plots_for_the_first(report, monkeypatch):
    monkeypatch.setattr("linsep.benchmarks._report.report.MOST_DRAWN", 1)
    page = report(*({"uncoded": 1 + n, "aligned": 0.5} for n in range(4))).html()
    assert page.count("<li>Coding won") == 4
    assert page.count("Round time against percentile") == 1


def test_neither_an_inexact_scheme_nor_a_lucky_equal_is_featured(report):
    lucky, unlucky = sorted(NOISE, key=np.mean)
    times = {"uncoded": 3, "ignore": 0.1, "rowwise": lucky, "aligned": unlucky}
    assert report(times).cells[0].featured == "aligned"
    assert report(times | {"rowwise": lucky / 2}).cells[0].featured == "rowwise"


def test_a_wrong_value_fails_the_run_and_a_lost_round_does_not(report):
    assert report({"uncoded": math.inf, "aligned": 1}).problem is None
    assert "wrong value" in report({"uncoded": 1, "aligned": [1] * 19 + [-1]}).problem
    nothing = report({"uncoded": math.inf, "aligned": math.inf})
    assert "every round of cell 0 failed" in nothing.problem
    assert "No exact scheme has finished a round" in nothing.html()


def test_a_failed_round_is_the_slowest_and_is_said(report):
    (cell,) = report({"uncoded": [*range(1, 20), math.inf], "aligned": 1}).cells
    assert text.table(cell)[1][:7] == [
        *("uncoded", "20 (1 failed)", "10.0 s", "10.0 s", "18.0 s", "failed", "failed")
    ]
    assert any("uncoded failed in 1 of 20 rounds" in each for each in words.findings(cell))


@pytest.mark.parametrize(
    ("seconds", "written"),
    [(0.00012345, "0.123 ms"), (0.09996, "100 ms"), (0.9996, "1.00 s"), (1234.5, "1,234 s")],
)
def test_times_have_three_digits(seconds, written):
    assert text.duration(seconds) == written
