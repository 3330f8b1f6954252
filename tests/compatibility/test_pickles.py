"""Pickles written by version 0.1 (commit e79ead1) open and work. Never write them again.

Each code's file holds the code, and the replies of all its workers for `MESSAGES`.
"""

import math
import pickle
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import galois
import numpy as np
import pytest

import linsep

FOLDER = Path(__file__).parent / "pickles_0_1"
MESSAGES = np.arange(36).reshape(6, 2, 3) + 1
ONES, RAMP = [1] * 6, [0, 1, 2, 3, 4, 5]
CODES = {
    # demand, field, workers, responders, m, cost
    "real_aligned": ([ONES, RAMP], "real", 6, 5, 2, "10/3"),
    "real_rowwise": ([ONES], "real", 6, 4, 2, "2"),
    "real_repetition": ([ONES, RAMP], "real", 6, 5, 2, "5"),
    "real_uncoded": ([ONES, RAMP], "real", 3, 3, 1, "6"),
    "prime_paper": ([ONES, RAMP], "GF(2147483647)", 6, 5, 2, "10/3"),
    "prime_intersection": ([ONES, RAMP], "GF(257)", 6, 5, 1, "5"),
    "binary_rowwise": ([[1, 2, 3, 4, 5, 6]], "GF(2^8)", 6, 5, 2, "5/2"),
    "fixed_aligned": ([ONES, RAMP], "fixed:bound=64", 6, 5, 2, "10/3"),
}


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_right(name, value):
    demand, field, *_ = CODES[name]
    expected = np.tensordot(demand, MESSAGES, 1)
    if field == "GF(2^8)":
        bytes_ = galois.GF(2**8, compile="python-calculate")
        expected = np.add.reduce(bytes_(demand)[..., None, None] * bytes_(MESSAGES), axis=1)
    elif field == "GF(257)":
        expected %= 257
    np.testing.assert_allclose(value, np.asarray(expected), rtol=1e-10)


@pytest.mark.parametrize("name", CODES)
def test_a_code_tells_what_it_told(name):
    code, _ = load(name)
    demand, *facts, cost = CODES[name]
    assert isinstance(code, linsep.Code)
    assert [code.field.name, code.workers, code.responders, code.m] == facts
    assert (code.demand.tolist(), code.cost) == (demand, Fraction(cost))
    assert (code.datasets, code.rank, code.seed, code.tolerance) == (6, len(demand), 0, 1e-8)
    assert code.scheme == name.partition("_")[2]
    assert code.scheme in repr(code)
    assert code.check.exhaustive
    assert "responder set" in str(code.check)
    assert bool(code.factors()) == (code.scheme in ("paper", "intersection"))

    first = range(code.responders)
    assert code.decodable(first)
    assert not code.decodable([0])
    sent = np.vstack([code.encoding_matrix(n) for n in first])
    assert code.decoding_matrix(first).shape == (len(demand) * code.sub_messages, len(sent))


@pytest.mark.parametrize("name", CODES)
def test_old_and_new_replies_decode_together(name):
    stored, old = load(name)
    code = pickle.loads(pickle.dumps(stored))
    new = {n: code.encode(n, dict(enumerate(MESSAGES))) for n in old}
    for n, reply in old.items():
        assert isinstance(reply, linsep.Reply)
        assert (reply.worker, reply.shape) == (n, (2, 3))
        assert reply.payload.nbytes == code.payload_bytes(n, 6)
    for workers in combinations(old, code.responders):
        assert_right(name, code.decode({n: old[n] for n in workers}))
        assert_right(name, code.decode({n: (old, new)[n % 2][n] for n in workers}))


@pytest.mark.parametrize("name", ["prime_paper", "binary_rowwise", "fixed_aligned"])
def test_an_exact_code_that_is_planned_again_takes_the_old_replies(name):
    stored, old = load(name)
    demand, field, workers, responders, m, _ = CODES[name]
    scheme = "paper" if stored.scheme == "paper" else "auto"
    code = linsep.plan(demand, workers, responders, m, field=field, scheme=scheme)
    assert_right(name, code.decode(old))


@pytest.mark.parametrize("name", ["real_aligned", "prime_paper"])
def test_an_old_code_runs_on_a_pool(host, name):
    with linsep.Pool(load(name)[0], MESSAGES, share=host) as pool:
        assert_right(name, pool.run().value)


@pytest.mark.parametrize(("name", "kind"), [("record", linsep.Record), ("result", linsep.Result)])
def test_a_round_keeps_its_fields_and_properties(name, kind):
    """Worker 2 was delayed for an hour."""
    record = pickle.loads(pickle.dumps(load(name)))
    assert type(record) is kind
    assert (record.round, record.responders, record.late) == (0, (4, 0, 3, 5, 1), (2,))
    assert record.bytes_received == 160
    times = record.seconds, record.waiting, record.decoding, record.error_estimate
    assert times == pytest.approx((0.056998, 0.028898, 0.001725, 1.1555e-14), rel=1e-3, abs=0)
    assert repr(record).startswith(f"{kind.__name__}(round=0")
    for public in (each for each in dir(kind) if not each.startswith("_")):
        getattr(record, public)  # Whatever has been added since must work too.

    used, late = record.attempts[0], record.attempts[2]
    assert isinstance(used, linsep.Attempt)
    assert (used.worker, used.task, used.state, used.datasets, used.bytes) == (0, 0, "used", 3, 32)
    assert math.isclose(used.replied, 0.0241, rel_tol=1e-3)
    assert (late.state, late.replied, late.injected_delay, late.detail) == ("late", None, 3600, "")
    if kind is linsep.Result:
        assert_right("real_aligned", record.value)


def test_named_tuples_unpack_as_they_did():
    code = linsep.plan([1], 1)
    reply = code.encode(0, {0: {"a": 2.0}})
    assert len(reply) == 5
    assert reply._fields == ("payload", "shape", "worker", "fingerprint", "sizes")
    changed = pickle.loads(pickle.dumps(reply._replace(payload=3 * reply.payload)))
    assert code.decode({0: changed})["a"] == pytest.approx([6])
    assert linsep.WorkerStatus._fields == ("worker", "state", "pid", "node", "restarts")
    assert " ".join(linsep.Attempt._fields) == (
        "worker task state datasets started replied injected_delay injected_compute "
        "injected_send injected_queue computing encoding bytes detail"
    )
