import math

import numpy as np
import pytest
from scipy import stats

from linsep.benchmarks._statistics import latency, speed_up


def test_percentiles_are_observed_times_of_the_nearest_rank():
    times = np.random.default_rng(0).permutation(np.arange(1.0, 201))
    assert latency(times) == (200, 0, 100.5, 100, 180, 198, 200)


def test_failed_rounds_rank_as_the_slowest():
    assert latency([*range(1, 96), *[math.inf] * 5]) == (100, 5, 48, 50, 90, None, None)


@pytest.mark.parametrize("times", [[], [math.inf] * 3])
def test_nothing_finished(times):
    assert latency(times) == (len(times), len(times), None, None, None, None, None)
    assert speed_up(times, np.ones(len(times))) is None


def test_noise_that_both_schemes_share_does_not_widen_the_interval():
    times = np.random.default_rng(0).pareto(1.2, 50) + 1
    assert speed_up(3 * times, times) == pytest.approx((3, 3, 3, 50))


def test_only_rounds_that_both_finished_are_paired_and_few_give_no_interval():
    assert speed_up([4, math.inf, 8, 100], [1, 1, 3, math.inf]) == (3, None, None, 2)


def test_against_a_constant_it_is_students_interval():
    times = np.array([1.0, 1.2, 0.9, 1.1])
    _, high = stats.ttest_1samp(times, 0).confidence_interval()
    found = speed_up(times, np.ones(4))
    assert math.log(found.high / found.ratio) == pytest.approx(high / times.mean() - 1)


def bursts(rng, rounds, length):
    """1 in a quiet round and 5 in a burst, which both last `length` rounds on average."""
    flips = rng.random(rounds) < 1 / length
    return 1 + 4.0 * ((flips.cumsum() + rng.integers(2)) % 2)


@pytest.mark.parametrize("length", [2, 20])
def test_the_interval_covers_the_true_ratio_under_bursts(length):
    rng = np.random.default_rng(1)
    found = [speed_up(bursts(rng, 400, length), rng.normal(1.5, 0.1, 400)) for _ in range(400)]
    # Treating the rounds as independent would cover about a third at length 20.
    assert 0.9 <= np.mean([each.low <= 2 <= each.high for each in found]) <= 0.99


def test_the_interval_covers_the_true_ratio_when_a_whole_block_shares_its_luck():
    rng, blocks = np.random.default_rng(2), np.arange(200) // 40
    runs = [2 + rng.normal(0, 0.1, 5)[blocks] + rng.normal(0, 0.4, 200) for _ in range(400)]

    def coverage(*blocks):
        found = [speed_up(times, np.ones(200), *blocks) for times in runs]
        return np.mean([each.low <= 2 <= each.high for each in found])

    assert coverage() < 0.9 < coverage(blocks) < 0.99


def test_one_block_gives_no_interval():
    assert speed_up(np.arange(1, 50), np.ones(49), np.zeros(49)) == (25, None, None, 49)
