"""Real signals, to processes that these tests start."""

import signal
import subprocess
import sys
import time

import psutil
import pytest
from pools import eventually

from linsep import InputError, stragglers
from linsep.runtime._injection.striker import Striker

ALWAYS = "stall:every=1ms,duration=1h"


@pytest.fixture
def children():
    started = [psutil.Popen(["sleep", "600"]) for _ in range(3)]
    yield started
    for child in started:
        if child.poll() is None:
            child.kill()
            child.wait()


def stopped(processes):
    return [process.status() == psutil.STATUS_STOPPED for process in processes]


def test_stalls_follow_a_replacement_and_end_with_a_pause_or_the_striker(children):
    first, other, replacement = children
    faults = stragglers(f"{ALWAYS},workers=0").faults(2)
    with Striker() as striker:
        striker.follow({0: first.pid, 1: other.pid})
        striker.start(faults)
        eventually(lambda: stopped(children) == [True, False, False])
        striker.follow({0: replacement.pid, 1: other.pid})
        eventually(lambda: stopped(children) == [False, False, True])
        striker.pause()
        assert not any(stopped(children))
        striker.start(faults, clock=5)
        eventually(lambda: stopped(children) == [False, False, True])
    assert not any(stopped(children))


def test_a_stall_ends_when_the_schedule_says(children):
    faults = stragglers("stall:every=1000h,duration=1h").faults(1)
    end = faults.between(0, 1e9)[0].end
    with Striker() as striker:
        striker.follow({0: children[0].pid})
        began = time.time()
        striker.start(faults, clock=end - 0.2)
        eventually(lambda: not any(stopped(children)) and time.time() > began + 0.05)
        assert time.time() - began >= 0.2


def test_a_kill_hits_its_worker_and_not_a_reused_id(children):
    victim, spared, stranger = children
    created = {0: victim.create_time(), 1: spared.create_time(), 2: stranger.create_time() - 60}
    with Striker() as striker:
        striker.follow(dict(enumerate(child.pid for child in children)), created)
        striker.start(stragglers("kill:every=1ms,workers=0,2").faults(3))
        assert victim.wait(60) == -signal.SIGKILL
        time.sleep(0.1)
    assert spared.poll() is stranger.poll() is None


def test_kills_before_the_clock_was_set_are_not_made_up_for(children):
    faults = stragglers("kill:every=1000h").faults(1)
    with Striker() as striker:
        striker.follow({0: children[0].pid})
        striker.start(faults, clock=faults[0].next_kill(0) + 1)
        time.sleep(0.1)
    assert children[0].poll() is None


def test_a_throttle_stops_and_continues_again_and_again(children):
    with Striker() as striker:
        striker.follow({0: children[0].pid})
        striker.start(stragglers("throttle:workers=0,share=0.5").faults(1))
        for state in (True, False) * 3:
            eventually(lambda state=state: time.sleep(0.003) or stopped(children)[0] == state)


@pytest.mark.parametrize("platform", [sys.platform, "darwin"])
def test_nothing_stays_stopped_when_the_striker_is_killed(children, platform):
    program = f"""
import sys, linsep
from linsep.runtime._injection.striker import Striker
faults = linsep.stragglers({ALWAYS!r}).faults(3)
sys.platform = {platform!r}
striker = Striker()
striker.follow({dict(enumerate(child.pid for child in children))})
striker.start(faults)
input()
"""
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE) as holder:
        eventually(lambda: all(stopped(children)))
        holder.kill()
    eventually(lambda: not any(stopped(children)))


def test_a_system_without_the_signals_gets_one_line(monkeypatch):
    monkeypatch.delattr(signal, "SIGSTOP")
    with pytest.raises(InputError, match=r"^[^\n]*SIGSTOP[^\n]*$"):
        Striker()
