import math

import numpy as np
import pytest

from linsep import Backups, Emulation, InputError, plan, stragglers
from linsep.benchmarks._simulator import Simulator

LENGTH = 120
MESSAGE_BYTES = 8 * LENGTH
UNCODED = plan(np.ones(4), 4, scheme="uncoded")


def simulate(code, length, rounds, **settings):
    numbers = range(rounds) if isinstance(rounds, int) else rounds
    return Simulator(code, length, **settings).times(numbers)


def test_a_round_ends_with_the_last_reply_that_it_needs():
    delay = stragglers("pareto:scale=1,shape=1")
    times = simulate(plan(np.ones(6), 6, 4, scheme="aligned"), 1, range(3, 9), delay=delay, seed=7)
    expected = [sorted(delay.draw(round, 6, 7))[3] for round in range(3, 9)]
    np.testing.assert_allclose(times, expected, rtol=1e-12)


def test_every_kind_of_injected_time_adds_up():
    emulation = Emulation(compute=0.1, send=10, worker_rate=MESSAGE_BYTES / 1000)
    times = simulate(plan(np.ones(6), 6, 5, 2), LENGTH, 1, delay=0.01, emulation=emulation)
    assert times == pytest.approx([0.01 + 3 * 0.1 + 10 / 2 + 1000 / 2])


def test_the_masters_link_takes_the_cost_of_the_code():
    emulation = Emulation(master_rate=MESSAGE_BYTES)
    assert simulate(plan(np.ones(6), 6, 5, 2), LENGTH, 1, emulation=emulation) == [5 / 2]


@pytest.mark.parametrize("field", ["real", 2**31 - 1, 2**127 - 1])
def test_a_whole_message_takes_the_send_time_in_any_field(field):
    uncoded = plan([1, 1], 2, field=field, scheme="uncoded")
    assert simulate(uncoded, LENGTH, 1, emulation=Emulation(send=3)) == [3]


def test_repetition_is_done_once_every_group_is_covered():
    repetition = plan(np.ones(4), 4, 3, scheme="repetition")
    twin = next(n for n in (1, 2, 3) if repetition.assignment[n] == repetition.assignment[0])
    other = min({1, 2, 3} - {twin})
    assert simulate(repetition, 1, 1, delay=f"fixed:workers=0,{other},delay=5") == [0]
    assert simulate(repetition, 1, 1, delay=f"fixed:workers=0,{twin},delay=5") == [5]


@pytest.mark.parametrize(
    ("delays", "finish"),
    [
        ([1, 1, 1, 9], 1.5),  # due at 1.5 × the median; worker 2 has paid its delay already
        ([1, 1, 1, 1.2], 1.2),  # the original wins
        ([1, 1, 4, 9], 4),  # only worker 2 holds task 3, and it is busy until 4
        ([1, 1, 1, math.inf], 1.5),
        ([1, 1, math.inf, math.inf], math.inf),
    ],
)
def test_backup_copies(delays, finish):
    times = simulate(UNCODED, LENGTH, 1, delay=lambda _, n: delays[n], backups=Backups())
    assert times == [finish]


def test_a_backup_copy_does_the_late_task_at_its_own_workers_pace():
    code = plan(np.ones(20), 4, scheme="uncoded")
    emulation = Emulation(compute="speeds:time=1,slowdown=2,2,1,100")
    assert simulate(code, LENGTH, 1, emulation=emulation, backups=Backups()) == [1.5 * 5 * 2 + 5]


def test_failed_rounds_take_for_ever():
    assert simulate(UNCODED, 1, 2, delay="crash:workers=0,round=1").tolist() == [0, math.inf]
    times = simulate(UNCODED, 1, 3, delay=lambda round, _: round, timeout=1.5)
    assert times.tolist() == [0, 1, math.inf]


@pytest.mark.parametrize("faults", ["none", "kill:every=1000h"])
def test_a_late_worker_catches_up_during_the_overhead(faults):
    delay = stragglers(lambda round, worker: [[5, 1], [0, 9]][round][worker]) + faults
    times = simulate(plan([1, 1], 2, 1), 1, 2, delay=delay, lasting=True, overhead=0.5)
    assert times.tolist() == [1 + 0.5, (5 - 1.5) + 0.5]


def test_models_are_checked_against_the_code():
    with pytest.raises(InputError, match="from 0 to 3; got 4"):
        simulate(UNCODED, 1, 1, delay="fixed:workers=4,delay=1")
