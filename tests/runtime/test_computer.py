import tracemalloc

import numpy as np
import pytest

from linsep import plan
from linsep.coding._message import Approximate
from linsep.runtime._encoded import restore
from linsep.runtime._master.decoding import decode
from linsep.runtime._shipping.sealed import seal
from linsep.runtime._worker import encoding
from linsep.runtime._worker.computer import Computer, TaskError
from linsep.runtime._worker.encoding import Accumulator
from linsep.runtime._worker.inputs import Input

MESSAGES = {
    "plain": lambda k, x: np.arange(k, k + 200_000.0).reshape(400, 500),
    "integers": lambda k, x: np.arange(k, k + 200_000).reshape(400, 500),
    "transposed": lambda k, x: np.arange(k, k + 200_000.0).reshape(400, 500).T,
}


@pytest.mark.parametrize("compute", MESSAGES.values(), ids=MESSAGES)
def test_a_worker_holds_each_long_message_once(compute):
    code = plan([1] * 6, workers=6, responders=4, m=2)
    held = code.assignment[0]
    expected = code.encode(0, {k: compute(k, None) for k in held})
    datasets, functions = {k: seal(k) for k in held}, dict.fromkeys(held, compute)
    computer, x = Computer(code.field, datasets, functions, seed=0), Input(seal(None))

    def encode():
        return computer.encode(code._encoder(0), [computer.compute(k, 0, x) for k in held]).reply

    encode()  # Loads the kernels.
    tracemalloc.start()
    try:
        reply = encode()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert reply.shape == expected.shape
    np.testing.assert_allclose(reply.payload, expected.payload, atol=1e-6)
    assert peak < 1.2 * (len(held) * 1_600_000 + reply.payload.nbytes)


def computer_of(code, compute, datasets=None):
    sealed = {k: seal(datasets[k] if datasets else k) for k in range(code.datasets)}
    return Computer(code.field, sealed, dict.fromkeys(sealed, compute), seed=0)


def accumulated(computer, encoder):
    accumulator = Accumulator(encoder)
    for k in reversed(encoder.datasets):
        accumulator.add(k, computer.compute(k, 0, Input(seal(None))))
    return accumulator.encoded()


@pytest.mark.parametrize("field", ["real", 2**31 - 1])
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("most", [1, 700, 10**6])
def test_accumulated_replies_decode_with_the_others(monkeypatch, field, nested, most):
    def compute(k, x):
        return {"a": data[k, :9], "b": data[k, 9:]} if nested else data[k]

    monkeypatch.setattr(encoding, "MOST_HELD", most)
    data = np.random.default_rng(0).integers(100, size=(10, 50))
    code = plan([[1] * 10, range(10)], 5, 4, 2, field=field)
    computer, x = computer_of(code, compute), Input(seal(None))
    replies = {}
    for n, encoder in enumerate(map(code._encoder, range(4))):
        at_once = computer.encode(encoder, [computer.compute(k, 0, x) for k in encoder.datasets])
        in_turn = accumulated(computer, encoder)
        assert (in_turn.fingerprints, in_turn.reply[1:5]) == (at_once[1], at_once.reply[1:5])
        replies[n] = n, in_turn if n % 2 else at_once
    value = restore(decode(code, replies, None).value)
    np.testing.assert_allclose(
        np.hstack([*value.values()]) if nested else value, code.demand @ data
    )


def test_a_running_sum_can_be_sent_at_any_point():
    code = plan([1, 2, 3], workers=1)
    computer = computer_of(code, lambda k, x: Approximate(np.full(2, 10**k, np.float32)))
    accumulator, sent = Accumulator(code._encoder(0)), []
    for k in range(3):
        accumulator.add(k, computer.compute(k, 0, Input(seal(None))))
        sent.append(accumulator.encoded().reply.payload)
    assert [payload.tolist() for payload in sent] == [[[1, 1]], [[21, 21]], [[321, 321]]]


def test_the_peak_of_a_running_sum_does_not_grow_with_the_datasets():
    code = plan([1] * 16, workers=1)
    computer = computer_of(code, lambda k, x: Approximate(np.ones(10**6, np.float32)))
    tracemalloc.start()
    try:
        payload = accumulated(computer, code._encoder(0)).reply.payload
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (payload == 16).all()
    assert peak < 3.1 * 4e6


@pytest.mark.parametrize(
    ("odd", "named"),
    [([1, 2, 3], r"\(3,\) from dataset 0"), ([1, np.inf], "dataset 0 must hold finite")],
)
def test_a_running_sum_refuses_what_encoding_does(odd, named):
    code = plan([1, 1], workers=1)
    computer = computer_of(code, lambda k, x: Approximate(np.float32([1, 2] if k else odd)))
    with pytest.raises(TaskError, match=named):
        accumulated(computer, code._encoder(0))


def outcomes(compute, calls):
    """Return what each of some calls gives for a dataset of ones: a sum, or a failure."""
    computer, found = computer_of(plan([1], 1), compute, [np.ones(3)]), []
    for _ in range(calls):
        try:
            found.append(float(computer.compute(0, 0, Input(seal(None))).sum()))
        except TaskError as error:
            found.append(error.failure.summary.partition("raised ")[2])
    return found


def test_a_refusal_to_write_is_understood_in_any_words():
    def compute(dataset, x):
        if not dataset.flags.writeable:
            raise RuntimeError("nur lesbar")
        dataset += 1
        return dataset

    assert outcomes(compute, 3) == [6, 6, 6]


def test_an_error_after_a_write_is_the_one_reported():
    def compute(dataset, x):
        dataset += 1
        raise ValueError("no convergence")

    assert outcomes(compute, 1) == ["ValueError: no convergence"]


@pytest.mark.parametrize("kind", [ValueError, OSError])
def test_an_unrelated_error_is_reported_whatever_it_says_and_however_rare(kind):
    seen = []

    def compute(dataset, x):
        seen.append(dataset.flags.writeable)
        if len(seen) == 1:
            raise kind("read-only file system")
        return dataset

    assert outcomes(compute, 2) == [f"{kind.__name__}: read-only file system", 3]
    assert not seen[-1]
