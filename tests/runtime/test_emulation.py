import math
import pickle

import numpy as np
import pytest

from linsep import Emulation, InputError, stragglers
from linsep.runtime._injection.emulation import SharedLink


def test_the_default_adds_nothing():
    emulation = Emulation()
    assert not np.any(emulation.draw(0, 3, 0))
    assert emulation.worker_rates(3).tolist() == [math.inf] * 3
    assert emulation.master_rate == math.inf


def test_times_and_rates_take_units_and_survive_pickling():
    emulation = pickle.loads(pickle.dumps(Emulation("5ms", 2, "8Mbit/s", "3MB/s")))
    assert np.array(emulation.draw(7, 2, 0)).tolist() == [[0.005] * 2, [2.0] * 2]
    assert emulation.worker_rates(2).tolist() == [1e6, 1e6]
    assert emulation.master_rate == 3e6


@pytest.mark.parametrize("rates", [["1kB/s", 2000], "1kB/s, 2kB/s", np.array([1e3, 2e3])])
def test_a_rate_for_each_worker(rates):
    emulation = Emulation(worker_rate=rates)
    assert emulation.worker_rates(2).tolist() == [1e3, 2e3]
    with pytest.raises(InputError, match="each of the 3 workers; got 2"):
        emulation.check(3)


def test_compute_send_and_delay_are_independent_even_under_one_model():
    model = stragglers("shifted-exp:mean=1")
    draws = [model.draw(0, 20_000, 1), *Emulation(model, model).draw(0, 20_000, 1)]
    assert np.corrcoef(draws) == pytest.approx(np.eye(3), abs=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"compute": "crash:probability=0.1"}, "compute must be finite"),
        ({"compute": lambda round, worker: math.inf}, "must return finite seconds"),
        ({"send": "paretto:scale=1"}, "send: unknown model 'paretto'; did you mean 'pareto'"),
        ({"send": "fixed:workers=4,delay=1"}, "send: fixed: workers must be from 0 to 3; got 4"),
        ({"master_rate": 0}, "master_rate must be a rate above 0"),
    ],
)
def test_bad_settings(settings, message):
    def use():
        emulation = Emulation(**settings)
        emulation.check(4)
        emulation.draw(0, 4, 0)

    with pytest.raises(InputError, match=message):
        use()


def test_replies_that_come_together_queue_for_the_shared_link():
    link = SharedLink(100)
    assert [link.deliver(1.0, 200, 0.0) for _ in range(3)] == [3.0, 5.0, 7.0]
    assert link.deliver(10.0, 100, 0.0) == 11.0


@pytest.mark.parametrize(("rate", "through"), [(50, 5.0), (100, 3.0), (math.inf, 3.0)])
def test_a_lone_reply_moves_at_the_slower_of_the_two_links(rate, through):
    assert SharedLink(rate).deliver(arrival=3.0, nbytes=200, sending=2.0) == through


def test_a_link_as_fast_as_its_senders_together_holds_nobody_up():
    link = SharedLink(300)
    assert [link.deliver(3.0, 300, 3.0) for _ in range(4)] == [3.0, 3.0, 3.0, 4.0]


def test_an_empty_reply_holds_up_no_other():
    link = SharedLink(100)
    assert link.deliver(4, 0, sending=0) == 4
    assert link.deliver(5, 300, sending=5) == 5
