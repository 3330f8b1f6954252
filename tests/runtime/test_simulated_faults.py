"""The short form of the seeded simulation in `make chaos`."""

import pytest

from linsep.benchmarks._chaos import simulated
from linsep.runtime._master.state import MasterState
from linsep.runtime._worker.state import WorkerState


def test_no_fault_of_network_or_process_gives_a_wrong_value_or_a_hang():
    seen = simulated.run(1000, seed=0)
    assert [seen[fault] for fault in simulated.FAULTS] == [0, 0, 0]
    assert seen["right values"] > 950
    assert all(seen[what] > 20 for what in ("messages lost", "messages repeated", "workers killed"))
    assert all(seen[f"rounds finished as {how!r}"] for how in ("helped", "coded", "partial"))


@pytest.mark.slow
def test_nor_in_a_longer_run():
    seen = simulated.run(5000, seed=1)
    assert [seen[fault] for fault in simulated.FAULTS] == [0, 0, 0]


def test_the_simulation_notices_a_master_that_never_asks_again(monkeypatch):
    def no_probe(self, now):
        self._probe_at = float("inf")

    monkeypatch.setattr(MasterState, "_probe", no_probe)
    assert simulated.run(300, seed=0, schemes=("uncoded",))["hangs"]


def test_the_simulation_notices_a_worker_that_keeps_the_last_rounds_x(monkeypatch):
    replace = WorkerState._replace

    def keep_x(self, work):
        work.x = self._work.x or work.x
        replace(self, work)

    monkeypatch.setattr(WorkerState, "_replace", keep_x)
    assert simulated.run(30, seed=0, schemes=("uncoded",))["wrong values"]
