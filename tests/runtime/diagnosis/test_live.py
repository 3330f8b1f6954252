"""`diagnose` and `save_trace` on real workers."""

import csv
import os
import pickle
import time

import numpy as np
import pytest

import linsep


def sleep(seconds, slow_pid):
    time.sleep(seconds * (1.5 if os.getpid() == slow_pid else 1))
    return [seconds]


@pytest.mark.parametrize("scheme", ["auto", pytest.param("adaptive", marks=pytest.mark.slow)])
def test_a_slow_worker_is_told_from_a_heavy_dataset(host, tmp_path, scheme):
    count = 6 if scheme == "auto" else 24
    code = linsep.plan([1] * count, workers=6, responders=4, scheme=scheme)
    datasets = [0.05 if k == 4 else 0.025 for k in range(count)]
    with linsep.Pool(code, datasets, sleep, share=host) as pool:
        slow = pool.status()[0]
        for _ in range(25):
            pool.run(slow.pid)
    found = pool.diagnose()
    assert (found.slow_workers, found.heavy_datasets) == ((0,), (4,)), str(found)
    assert found.workers[0].node == slow.node
    assert pickle.loads(pickle.dumps(found)) == found
    assert pool.diagnose(rounds=7).rounds == 7

    pool.save_trace(tmp_path / "times.csv")
    rows = list(csv.DictReader((tmp_path / "times.csv").open()))
    assert len(rows) == 25 * 6
    rest = [record.seconds - record.waiting for record in pool.records]
    assert float(rows[0]["overhead"]) == pytest.approx(np.median(rest), abs=1e-6)
    if scheme == "auto":
        late = {(record.round, worker) for record in pool.records for worker in record.late}
        marked = {(int(row["round"]), int(row["worker"])) for row in rows if row["at_least"] == "1"}
        assert late
        assert marked == late
        replay = linsep.stragglers(f"trace:file={tmp_path / 'times.csv'}")
        assert np.median([replay(round, 0) for round in range(25)]) >= 3 * 0.025 * 1.5


def test_a_calm_pool_names_nobody(host):
    with linsep.Pool(linsep.plan([1] * 10, 10, 8), np.ones((10, 5)), share=host) as pool:
        assert str(pool.diagnose()) == "No round has been measured yet."
        for _ in range(100):
            pool.run()
        assert not pool.diagnose().summary, str(pool.diagnose())


def test_bad_arguments(host, tmp_path):
    with linsep.Pool(linsep.plan([1, 1], 2), np.ones((2, 1)), share=host) as pool:
        with pytest.raises(linsep.InputError, match="at least one round"):
            pool.save_trace(tmp_path / "times.csv")
        pool.run(round=5)
        pool.run(round=5)
        with pytest.raises(linsep.InputError, match="does not exist"):
            pool.save_trace(tmp_path / "absent" / "times.csv")
        with pytest.raises(linsep.InputError, match="rounds must be"):
            pool.diagnose(0)
        pool.save_trace(tmp_path / "times.csv")
    assert linsep.stragglers(f"trace:file={tmp_path / 'times.csv'}").draw(1, 2).all()
