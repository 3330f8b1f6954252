import re

import pytest

from linsep import InputError, LinsepWarning, stragglers


@pytest.mark.parametrize(
    "workers",
    ["0,2,3", "[0, 2, 3]", "(3,2,0)", "0 2 3", "0;2;3", "0+2+3", "0,2-3", "0, 2..3", "'0,2,3'"],
)
def test_spellings_of_a_list(workers):
    for spec in (f"fixed:workers={workers},delay=2", f"fixed:delay=2,workers={workers}"):
        assert stragglers(spec).draw(0, 5).tolist() == [2, 0, 2, 2, 0]


@pytest.mark.parametrize(
    ("spec", "canonical"),
    [
        (None, "none"),
        (" None + none", "none"),
        (0.5, "constant:delay=0.5"),
        ("1e+2ms", "constant:delay=1e+2ms"),
        (" Shifted_Exp : SHIFT = 1 , mean=2ms, ", "shifted-exp:shift=1,mean=2ms"),
        ("1+log-normal:median=1,sigma=2", "constant:delay=1+lognormal:median=1,sigma=2"),
        ("random:count=1,delay=1 + 5ms", "random:count=1,delay=1+constant:delay=5ms"),
        ("random:count=1,delay=1s+5ms", "random:count=1,delay=1s+constant:delay=5ms"),
    ],
)
def test_forgiving(spec, canonical):
    assert str(stragglers(spec)) == canonical


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("randon:count=1", "unknown model 'randon'; did you mean 'random'?"),
        ("none+burts:delay=1", "unknown model 'burts'; did you mean 'bursts'?"),
        ("", "unknown model ''; choose from none, constant"),
        ([1, 2], "must be a spec, a time or a function; got [1, 2]"),
        ("random:count=1,dealy=1", "unknown key 'dealy'; did you mean 'delay'?"),
        ("random:count=1", "delay needs a value"),
        ("random:2", "must be followed by count=...,delay=...; got '2'"),
        ("random,count=2", "must be written name:key=value"),
        ("random:count=1,count=2", "count must be given once"),
        ("random:count=1.5,delay=1", "count must be a whole number, 0 or more; got '1.5'"),
        ("random:count=5,delay=1", "count must be at most the number of workers, 4; got '5'"),
        ("none:delay=1", "takes no keys"),
        (-1, "delay must be a finite time, 0 or more"),
        ("fixed:workers=-1,delay=1", "counted from 0"),
        ("fixed:workers=3-1,delay=1", "counted from 0"),
        ("fixed:workers=4,delay=1", "workers must be from 0 to 3; got 4"),
        ("pareto:scale=1,shape=0", "shape must be a number above 0; got '0'"),
        ("lognormal:median=1,sigma=nan", "sigma must be a number, 0 or more"),
        ("bursts:enter=2,leave=1,delay=1", "enter must be a probability"),
        ("bursts:enter=0,leave=0,delay=1", "enter + leave must be from"),
        ("speeds:time=1,slowdown=1,x", "slowdown must be a list of numbers"),
        ("speeds:time=1,slowdown=1,1,1,1,1", "no longer than the number of workers"),
        ("crash", "needs probability=... or workers=..."),
        ("trace:file=absent.csv", "absent.csv"),
    ],
)
def test_bad_specs(spec, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        stragglers(spec).check(4)
    assert "\n" not in str(caught.value)


def write_trace(path):
    """Two rounds of three workers; the seconds are 10 × round + worker."""
    path.parent.mkdir(exist_ok=True)
    rows = [f"{round},{worker},{10 * round + worker}" for round in (0, 1) for worker in (0, 1, 2)]
    path.write_text("\n".join(["round,worker,seconds", *rows]))
    return path


def test_a_trace_is_scaled_and_wraps_round(tmp_path):
    model = stragglers(f"trace:file={write_trace(tmp_path / 't.csv')},scale=0.5")
    assert [model.draw(round, 3)[2] for round in range(5)] == [1, 6, 1, 6, 1]


@pytest.mark.parametrize(
    "written", ["a+b.csv", "a, b.csv", "c++/1+2", "it's.csv", '"a,scale=2+none:.csv"']
)
def test_awkward_paths_relative_to_a_base(tmp_path, written):
    write_trace(tmp_path / written.strip('"'))
    for spec in (f"trace:file={written},scale=2 + 1", f"1+trace:scale=2,file={written}"):
        model = stragglers(spec, base=tmp_path)
        assert model.draw(1, 3).tolist() == [21, 23, 25]
        assert stragglers(str(model)).draw(1, 3).tolist() == [21, 23, 25]


def test_a_run_folder_is_a_trace(tmp_path):
    write_trace(tmp_path / "trace.csv")
    assert stragglers(f"trace:file={tmp_path}")(1, 2) == 12


def test_a_run_with_nothing_to_replay_says_so(tmp_path):
    (tmp_path / "trace.csv").write_text("round,worker,seconds\n0,0,0\n")
    with pytest.warns(LinsepWarning, match="no injected delays"):
        stragglers(f"trace:file={tmp_path}")


def test_a_trace_of_another_size(tmp_path):
    spec = f"trace:file={write_trace(tmp_path / 't.csv')}"
    with pytest.raises(InputError, match="must cover all 4 workers; got 3"):
        stragglers(spec).check(4)
    with pytest.warns(LinsepWarning, match="has 3 workers, and only the first 2"):
        stragglers(spec).check(2)
    assert stragglers(f"{spec},workers=2,0-2").draw(1, 4).tolist() == [12, 10, 11, 12]
    with pytest.raises(InputError, match="workers must be from 0 to 2"):
        stragglers(f"{spec},workers=3")
