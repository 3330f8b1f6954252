import itertools

import numpy as np
import pytest

import linsep
from linsep.benchmarks._baselines import contender, repetition_responders, tuned
from linsep.benchmarks._simulator import Simulator
from linsep.coding._fields import resolve_field
from linsep.runtime._master.backups import Backups

REAL = resolve_field("real")


def decode(code, messages, workers):
    return code.decode(
        {n: code.encode(n, {k: messages[k] for k in code.assignment[n]}) for n in workers}
    )


def test_ignoring_scales_up_the_sum_that_arrived_and_is_unbiased():
    messages = np.random.default_rng(0).normal(size=(8, 5))
    code, _ = contender("ignore", np.ones((1, 8)), 4, 3, 1, field=REAL)
    assert not code.decodable([0, 1])
    values = []
    for workers in itertools.combinations(range(4), 3):
        values.append(decode(code, messages, workers)[0])
        arrived = [k for k in range(8) if k % 4 in workers]
        assert values[-1] == pytest.approx(messages[arrived].sum(0) * 4 / 3)
    assert np.mean(values, axis=0) == pytest.approx(messages.sum(0))


def test_ignoring_nobody_is_exact():
    rng = np.random.default_rng(1)
    demand, messages = rng.normal(size=(3, 8)), rng.normal(size=(8, 2, 2))
    code, _ = contender("ignore", demand, 4, 3, 1, field=REAL)
    assert decode(code, messages, range(4)) == pytest.approx(np.tensordot(demand, messages, 1))


def test_ignoring_is_refused_in_a_finite_field():
    with pytest.raises(linsep.PlanError, match="approximates nothing"):
        contender("ignore", np.ones((1, 4), int), 4, 3, 1, field=resolve_field(257))


@pytest.mark.parametrize(("responders", "m"), [(5, 1), (4, 1), (4, 2), (6, 3)])
def test_backups_store_as_much_as_the_code(responders, m):
    uncoded, backups = contender("backup", np.ones((1, 12)), 6, responders, m, field=REAL)
    code = linsep.plan([1] * 12, 6, responders, m, scheme="aligned")
    assert len(uncoded.assignment[0]) * (1 + backups.copies) == len(code.assignment[0])


def test_repetition_gets_the_largest_equal_teams_within_the_codes_storage():
    for workers in range(2, 13):
        for responders, m in itertools.product(range(1, workers + 1), (1, 2)):
            held = workers - responders + m
            teams = [t for t in range(max(m, 2), held + 1) if workers % t == 0]
            found = repetition_responders(workers, responders, m)
            assert workers - found + m == max(teams, default=held)


def test_backups_are_tuned_but_a_given_value_stays():
    code, spark = contender("backup", np.ones((1, 4)), 4, 3, 1, field=REAL)

    def times(rule):
        slow = {"delay": "fixed:workers=0,delay=10", "emulation": linsep.Emulation(compute=1)}
        return Simulator(code, 1, backups=rule, **slow).times(range(2))

    assert times(spark).tolist() == [2.5, 2.5]
    assert times(tuned(spark, times)).tolist() == [2, 2]
    assert tuned(spark, times, multiplier=3) == Backups(1, 0.75, 3)


def test_without_injected_times_backups_keep_sparks_rule():
    assert tuned(Backups(2), lambda rule: np.zeros(10)) == Backups(2, 0.75, 1.5)
