"""`linsep demo`, with fewer rounds and on the workers of `host`."""

import io
import re

import pytest
from pools import eventually
from rich.console import Console

import linsep
from linsep._cli.demo import story
from linsep._cli.demo.view import Bar, Run, Screen
from linsep._cli.main import run


def test_piped_output_is_plain_and_its_figures_are_right(host, monkeypatch, capsys):
    pool = linsep.Pool
    monkeypatch.setattr(linsep, "Pool", lambda *given, share: pool(*given, share=host))
    monkeypatch.setattr(story, "ROUNDS", 3)
    monkeypatch.setattr(story, "DELAY", 0.2)
    assert run(["demo"]) == 0
    text = capsys.readouterr().out

    def numbers(pattern):
        return [float(number) for number in re.findall(pattern, text)]

    assert "\x1b" not in text
    assert max(map(len, text.splitlines())) < 80
    assert "2 random workers of 10 sleep for 200 ms" in text
    lanes = [line.split()[2:] for line in text.splitlines() if line.startswith("  worker ")]
    assert len(lanes) == 10
    assert sum(uncoded.count("■") for uncoded, _ in lanes) == 2 * 3
    assert sum(coded.count("○") for _, coded in lanes) == 2 * 3
    uncoded, coded = numbers(r"accuracy (\S+)%")
    assert uncoded == coded > 90
    (drift,), (error,) = numbers(r"differ by (\S+)\."), numbers(r"match NumPy to (\S+)\.")
    assert max(drift, error) < 1e-10
    assert numbers(r"(\d+) matrices") == [24, 12]
    # 64 pixels, the constant and the digit, in float64.
    assert numbers(r"(\d+) kB") == [round(count * 66 * 66 * 8 / 1000) for count in (24, 12)]


def test_a_terminal_shows_who_sleeps_during_the_round(host):
    stragglers = linsep.stragglers("fixed:workers=1,delay=3600")
    code = linsep.plan([1, 1], workers=2, scheme="uncoded")
    terminal = io.StringIO()
    screen = Screen(Console(file=terminal, force_terminal=True, color_system=None, _environ={}))
    with linsep.Pool(code, [[1.0], [2.0]], delay=stragglers, share=host) as pool:
        training = Run("uncoded", pool, stragglers)

        def is_shown():
            with pytest.raises(linsep.RoundTimeoutError):
                pool.run(timeout=0.5)
            return re.search(r"worker 0 +answered\s+worker 1 +sleeping", terminal.getvalue())

        with screen.lanes([training], rounds=1):
            eventually(is_shown)


def test_an_ascii_terminal_gets_ascii():
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    Screen(Console(file=terminal)).bars([Bar("long", 2, "2×", ""), Bar("short", 1, "1×", "")])
    lines = terminal.buffer.getvalue().decode().splitlines()
    assert [line.split()[1:] for line in lines[:2]] == [["=" * 36, "2x"], ["=" * 18, "1x"]]
