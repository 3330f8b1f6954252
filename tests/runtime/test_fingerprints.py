import numpy as np
import pytest

from linsep import ComputeError, ReplicaError
from linsep.runtime._fingerprints import compare, fingerprint


def replicas(a, b, exact=False, tolerance=None):
    prints = [
        fingerprint(one, one.ravel() if exact else one.ravel().astype(float), exact=exact)
        for one in (a, b)
    ]
    return compare([(0, {5: prints[0]}), (1, {5: prints[1]})], tolerance)


@pytest.mark.parametrize("length", [1, 2, 100, 4096, 4097, 70_001])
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


def test_the_tolerance_follows_the_precision_and_can_be_set():
    message = np.linspace(1, 2, 50)
    nudged = message * (1 + 3e-7)
    assert replicas(message.astype(np.float32), nudged.astype(np.float32)) > 1e6
    assert replicas(message, nudged, tolerance=1e-5) > 1e6
    with pytest.raises(ReplicaError):
        replicas(message, nudged)


@pytest.mark.parametrize("dtype", [np.uint32, object])
def test_exact_fields_allow_no_difference(dtype):
    message = np.array([2**31 - 2, 5, 7], dtype)
    assert replicas(message, message.copy(), exact=True) == 1
    with pytest.raises(ReplicaError):
        replicas(message, message[[0, 2, 1]], exact=True, tolerance=1.0)


def test_a_zero_message_differs_from_any_other():
    with pytest.raises(ReplicaError):
        replicas(np.full(3, 1e-30), np.zeros(3))


def test_shapes_are_compared_across_workers():
    wide, tall = (fingerprint(np.ones(s), np.ones(6), exact=False) for s in [(2, 3), (3, 2)])
    with pytest.raises(ComputeError, match=r"\(2, 3\) for datasets 0, 2; \(3, 2\) for dataset 1"):
        compare([(0, {0: wide}), (1, {1: tall}), (2, {2: wide})], None)
