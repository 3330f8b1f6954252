"""`linsep demo`, shortened and on the workers of `host`."""

import io
import re
from types import SimpleNamespace

import numpy as np
from rich.console import Console

import linsep
from linsep._cli.demo import story
from linsep._cli.demo.lanes import Run, draw_lanes
from linsep._cli.demo.view import Bar, Screen
from linsep._cli.main import run
from linsep.runtime._simulation.timing import Simulator


def test_piped_output_is_plain_and_its_figures_are_right(host, monkeypatch, capsys):
    pool, shared = linsep.Pool, {"share": host}
    monkeypatch.setattr(linsep, "Pool", lambda *given, **more: pool(*given, **more | shared))
    monkeypatch.setattr(story, "SECONDS", 0.3)
    monkeypatch.setattr(story, "CALM_SECONDS", 0.01)
    assert run(["demo"]) == 0
    text = capsys.readouterr().out

    def numbers(pattern):
        return [float(number) for number in re.findall(pattern, text)]

    assert "\x1b" not in text
    assert max(map(len, text.splitlines())) < 80
    assert "is stopped for 500 ms" in text
    assert sum(line.startswith("  worker ") for line in text.splitlines()) == 10
    assert len(numbers(r"(\S+) rounds/s")) == 3
    assert numbers(r"accuracy is (\S+)%")[0] > 70
    (drift,), (error,) = numbers(r"differ by (\S+);"), numbers(r"match NumPy to (\S+)\.")
    assert max(drift, error) < 1e-10
    assert numbers(r"(\d+) matrices") == [24, 12]
    # 64 pixels, the constant and the digit, in float64.
    assert numbers(r"(\d+) kB") == [round(count * 66 * 66 * 8 / 1000) for count in (24, 12)]


def test_the_lanes_show_who_is_stopped_who_waits_and_who_helps():
    model = linsep.stragglers("stall:every=100s,duration=1s,workers=2")
    clock, runs = model.faults(4).between(0, 1e4)[0].start - 0.5, []
    emulation = linsep.Emulation("21ms")
    for scheme in "adaptive", "uncoded", "aligned":
        code = linsep.plan([1] * 8, workers=4, responders=3, scheme=scheme)
        simulator = Simulator(code, 1, delay=model, emulation=emulation, lasting=True)
        runs.append(Run(scheme, SimpleNamespace(code=code)))
        start = 0.0
        for record in simulator.run(range(45), clock):
            runs[-1].rounds.append((start, record))
            start += record.seconds
    lanes = [line.plain[11:] for line in draw_lanes(runs, 2.0)[1:5]]
    adaptive, uncoded, fixed = ([lane[i : i + 20] for lane in lanes] for i in (0, 22, 44))
    assert uncoded == ["·····          ·····"] * 2 + ["·····■■■■■■■■■■·····", uncoded[0]]
    assert adaptive[2][:14] == fixed[2][:14] == "·····○○○○○○○○○"
    assert "++++++++" in adaptive[1]
    assert fixed[1] == "·" * 20


def test_the_seed_of_the_demo_is_a_typical_one():
    model = linsep.stragglers(f"stall:every={story.EVERY},duration={story.STALL}")
    faults = model.faults(story.WORKERS, story.SEED)
    held = [bool(faults.between(t, t)) for t in np.linspace(0, story.SECONDS, 200)]
    expected = 1 - (story.EVERY / (story.EVERY + story.STALL)) ** story.WORKERS
    assert abs(np.mean(held) - expected) < 0.04


def test_an_ascii_terminal_gets_ascii():
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    Screen(Console(file=terminal)).bars([Bar("long", 2, "2×", ""), Bar("short", 1, "1×", "")])
    lines = terminal.buffer.getvalue().decode().splitlines()
    assert [line.split()[1:] for line in lines[:2]] == [["=" * 32, "2x"], ["=" * 16, "1x"]]
