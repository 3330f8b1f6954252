import numpy as np
import pytest

from linsep import ComputeError, FixedPoint, ReplicaError, plan
from linsep.runtime._master.decoding import decode
from linsep.runtime._master.replicas import compare
from linsep.runtime._worker.encoding import encode

EPSILON = np.finfo(float).eps


def replicas(a, b, field="real", tolerance=None, magnified=1):
    """Give dataset 5 to two workers, in different places among different numbers of others.

    Return the error of a result, in float64 roundings, when decoding magnifies them so much.
    """
    code = plan([1] * 7, workers=6, responders=5, m=2, field=field, scheme="aligned")
    holders = [n for n in range(6) if 5 in code.assignment[n]]
    holders.sort(key=lambda n: len(code.assignment[n]))
    assert len(code.assignment[holders[0]]) < len(code.assignment[holders[-1]])
    answers = []
    for worker, message in (holders[0], a), (holders[-1], b):
        held = code.assignment[worker]
        messages = [message if k == 5 else np.full(a.shape, k) for k in held]
        marked = encode(code._encoder(worker), messages)
        expected = code.encode(worker, dict(zip(held, messages, strict=True)))
        if code.field.exact:
            np.testing.assert_array_equal(marked.reply.payload, expected.payload)
        else:
            atol = 1e-13 * np.abs(expected.payload).max()
            np.testing.assert_allclose(marked.reply.payload, expected.payload, rtol=0, atol=atol)
        assert marked.reply[1:] == expected[1:]
        answers.append((worker, held, marked.fingerprints))
    return compare(answers, code, tolerance, magnified * EPSILON) / EPSILON


@pytest.mark.parametrize("length", [1, 2, 100, 4097, 20_000, 65_536, 70_001])
@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_rounding_passes_and_one_changed_value_does_not(length, scale):
    rng = np.random.default_rng(length)
    message = rng.uniform(1, 2, length) * rng.choice([-1, 1], length) * scale
    assert replicas(message, message.copy()) == 1
    assert replicas(message, message * (1 + 1e-14 * rng.normal(size=length))) < 1000
    for place in {0, length // 2, length - 1}:
        changed = message.copy()
        changed[place] *= 1.001
        with pytest.raises(ReplicaError, match=r"dataset 5 .*linsep\.rng\(\)"):
            replicas(message, changed)


@pytest.mark.parametrize("length", [100, 70_001])
@pytest.mark.parametrize("distance", [1, 8, 32, 64, 35_001])
def test_two_swapped_values_are_noticed(length, distance):
    message = np.zeros(length)
    message[3] = 1
    with pytest.raises(ReplicaError):
        replicas(message, np.roll(message, distance))


def test_the_tolerance_follows_the_precision_and_can_be_set():
    message = np.linspace(1, 2, 50)
    nudged = message * (1 + 3e-7)
    assert replicas(message.astype(np.float32), nudged.astype(np.float32)) > 1e6
    assert replicas(message, nudged, tolerance=1e-5) > 1e6
    with pytest.raises(ReplicaError, match="raise replica_tolerance"):
        replicas(message, nudged)


@pytest.mark.parametrize(("dtype", "difference"), [(np.float64, 1e-10), (np.float32, 1e-5)])
def test_a_tolerated_difference_is_refused_where_decoding_magnifies_it(dtype, difference):
    pair = np.array([[1], [1 + difference]], dtype)
    assert replicas(*pair, magnified=10) * EPSILON == pytest.approx(10 * difference, rel=0.01)
    with pytest.raises(ReplicaError, match=r"dataset 5 .*decoding magnifies"):
        replicas(*pair, magnified=1e4)


def test_in_fixed_point_the_error_says_that_rounding_may_be_the_cause():
    field = FixedPoint(bound=8)
    step = 2 * plan([1] * 7, workers=7, field=field).field.resolution / 7
    between = np.array([2.0 ** round(np.log2(step)) / 2])
    with pytest.raises(ReplicaError, match=r"dataset 5;.*last bit.*grid point.*'real'"):
        replicas(np.nextafter(between, 0), np.nextafter(between, 1), field)


@pytest.mark.parametrize("prime", [2**31 - 1, 2**127 - 1])
def test_exact_fields_allow_no_difference_but_that_of_writing(prime):
    message = np.array([-1, 5, 7])
    assert replicas(message, np.array([prime - 1, 5, 7]), prime) == 1
    with pytest.raises(ReplicaError):
        replicas(message, message[[0, 2, 1]], prime, tolerance=1.0)


def test_a_zero_message_differs_from_any_other():
    with pytest.raises(ReplicaError):
        replicas(np.full(3, 1e-30), np.zeros(3))


def test_shapes_are_compared_across_workers():
    code, shapes = plan([1] * 3, workers=4), [[(2, 3)], [(3, 2)], [(2, 3)], []]
    replies = {n: (n, encode(code._encoder(n), [*map(np.ones, shapes[n])])) for n in range(4)}
    with pytest.raises(ComputeError, match=r"\(2, 3\) for datasets 0, 2; \(3, 2\) for dataset 1"):
        decode(code, replies, None)
