"""Traces of each worker's seconds in each round."""

import numpy as np
import pytest

from linsep import InputError, LinsepWarning
from linsep._files import read_trace
from linsep._files.trace import read_whole_trace, write_trace


def test_a_trace_in_any_order_and_case(save):
    text = "Seconds, host ,WORKER,round\n4,b,2,8\n1,a,1,7\ninf,a,1,8\n2,b,2,7\n"
    assert read_trace(save(text)).tolist() == [[1, 2], [np.inf, 4]]


@pytest.mark.parametrize(
    "names",
    [("node-a", "node-b"), ("gpu2", "gpu10"), ("192.168.100.101", "192.168.100.102"), ("7", "b:1")],
)
def test_names_tell_the_workers_apart_in_natural_order(save, names):
    text = "round,worker,seconds\n0,{1},2\n0,{0},1\n1,{0},1\n1,{1},3\n".format(*names)
    assert read_trace(save(text)).tolist() == [[1, 2], [1, 3]]


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize("gpus", ['"{},1"', "{};1;2;3;4;5;6;7", "{} 1 2 3 4 5 6 7", "{}|1|2|3|4|5"])
def test_a_column_that_is_not_used_decides_nothing(save, separator, gpus):
    times = [[1.234, 2.345], [1.111, 3.456]]
    rows = [[r, w, times[r][w], gpus.format(2 * r + w)] for r in (0, 1) for w in (0, 1)]
    lines = (separator.join(map(str, row)) for row in [["round", "worker", "seconds", "on"], *rows])
    assert read_trace(save("\n".join(lines))).tolist() == times


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,0,1\n0,1,1\n1,1,1", "no row for round 1, worker 0"),
        ("0,0,1\n0,1,1\n1,0,1", "no row for round 1, worker 1"),
        ("0,a,1\n0,b,1\n1,a,1", "no row for round 1, worker 'b'"),
        ("0,a,1\n0,,1", "line 3, column 2.*worker is missing"),
        ("0,0,1\n0,1,1\n0,0,2", "line 4.*as on line 2"),
        ("0,0,-1", "line 2, column 3"),
        ("0,0,nan", "line 2, column 3"),
        ("0,0.5,1", "line 2, column 2"),
    ],
)
def test_a_trace_with_a_fault(save, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(save("round,worker,seconds\n" + rows))


def test_lower_bounds_give_way_to_the_workers_median_unless_they_are_above_it(save):
    rows = "0,0,2,0\n1,0,2,0\n2,0,0,1\n3,0,0.5,1\n4,0,9,1\n"
    assert read_trace(save("round,worker,seconds,at_least\n" + rows)).T.tolist() == [
        [2, 2, 2, 2, 9]
    ]
    with pytest.raises(InputError, match=r"line 2, column 4.*0 or 1, got 2"):
        read_trace(save("round,worker,seconds,at_least\n0,0,1,2\n"))


def test_measured_times_split_into_delay_and_work(tmp_path):
    """Worker 0 takes 1 s a dataset and 0.5 s besides; worker 1 takes 2 s, and never finishes."""
    calm, slow = (3.5, False, 3, 3.0, 1.0), (4.0, True, 2, 4.0, 2.0)
    stalled_in_a_call, missed = (23.5, False, 3, 23.0, 21.0), (0.0, True, 0, 0.0, 0.0)
    rounds = [(calm, slow), (stalled_in_a_call, missed), (calm, slow), (missed, slow)]
    rows = [(r, w, *turn, 6) for r, turns in enumerate(rounds) for w, turn in enumerate(turns)]
    write_trace(tmp_path / "t.csv", rows)

    trace = read_whole_trace(tmp_path / "t.csv")
    delay, per_dataset = trace.split()
    assert trace.job_datasets == 6
    assert trace.at_least.T.tolist() == [[False, False, False, True], [True] * 4]
    assert delay.T.tolist() == [[0.5, 20.5, 0.5, 0.5], [0] * 4]
    assert per_dataset.tolist() == [[1, 2]] * 4
    assert read_trace(tmp_path / "t.csv").T.tolist() == [[3.5, 23.5, 3.5, 3.5], [6] * 4]


def test_one_silence_is_not_taken_for_a_workers_usual_time(save):
    rows = "0,0,1,0\n0,1,9,1\n" + "".join(f"{r},0,1,0\n{r},1,0,1\n" for r in (1, 2))
    times = read_trace(save("round,worker,seconds,at_least\n" + rows))
    assert times.T.tolist() == [[1, 1, 1], [9, 1, 1]]


def test_a_heavy_dataset_is_neither_a_slow_worker_nor_a_stall(tmp_path):
    light, heavy = (2.0, False, 2, 2.0, 1.0, 3, 2.0, 1.0), (6.0, False, 2, 6.0, 5.0, 3, 6.0, 5.0)
    path = tmp_path / "t.csv"
    write_trace(
        path, [(0, 0, *light), (0, 1, *heavy), (1, 0, *heavy), (1, 1, *light)], 0, 2, {2: 5}
    )
    trace = read_whole_trace(path)
    assert (trace.job_demands, trace.dataset_weights) == (2, {2: 5})
    assert [part.tolist() for part in trace.split()] == [[[0, 0]] * 2, [[1, 1]] * 2]
    for bad in "3:5", "2:0", "2:nan", "heavy":
        (tmp_path / "bad.csv").write_text(path.read_text().replace("2:5", bad))
        with pytest.raises(InputError, match=r"line 2, column 13.*a dataset below 3"):
            read_whole_trace(tmp_path / "bad.csv")


SAVED = "Round,Worker,Seconds,At Least,Datasets,Computing,Longest,Job-Datasets\n0,0,9,1,2,4,3,6"


def test_a_saved_trace_s_columns_are_found_however_they_are_spelt(save):
    assert [np.ravel(part)[0] for part in read_whole_trace(save(SAVED))[:6]] == [
        9,
        True,
        2,
        4,
        3,
        6,
    ]


@pytest.mark.parametrize("name", ["At Least", "Longest"])
def test_a_column_that_a_saved_trace_has_lost_is_named(save, name):
    with pytest.warns(LinsepWarning, match=f"lacks '{name.lower().replace(' ', '_')}'"):
        read_whole_trace(save(SAVED.replace(name, "other")))
