"""Traces of each worker's seconds in each round."""

import numpy as np
import pytest

from linsep import InputError
from linsep._files import read_trace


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
