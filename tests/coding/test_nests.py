"""Messages that are nests, tensors or complex, without Ray."""

import pickle
import subprocess
import sys
from collections import Counter, OrderedDict, defaultdict, deque, namedtuple
from fractions import Fraction

import numpy as np
import optree
import pytest
from codes import PRIME, every_set, relative_error, replies_of

import linsep

pytestmark = pytest.mark.filterwarnings("error")

Step = namedtuple("Step", "loss gradient")
DEMAND = np.array([[1, 2, 3, 4, 5, 6], [1, -1, 1, 0, 2, 1]])
CODES = {
    "whole": (DEMAND[:1], 6, 5, 1),
    "cut": (DEMAND[:1], 6, 5, 3),
    "mixed": (DEMAND, 6, 5, 2),
    "idle workers": (DEMAND, 8),
}
NESTS = {
    "dict": lambda draw: {"w": draw(3, 4), "b": draw(4)},
    "layers": lambda draw: [draw(3, 2), draw(3)],
    "loss and gradient": lambda draw: (float(draw()), draw(50)),
    "named": lambda draw: Step(draw()[()], OrderedDict(z=draw(2), a=draw(2))),
    "deep": lambda draw: {"a": [{"b": (draw(2), draw(2))}], 7: draw(0, 3), "none": None},
    "strided": lambda draw: {"t": draw(5, 7).T, "s": draw(40)[::3]},
    "many": lambda draw: {i: draw(1 + i % 5) for i in range(200)},
    "long": lambda draw: {"a": draw(70_001), "b": draw(3), "c": draw(300, 300)},
    "types": lambda draw: {"f": draw(5).astype("f4"), "h": draw(2).astype("f2"), "b": draw(3) > 0},
    "empty": lambda draw: {"nothing": draw(0)},
    "complex": lambda draw: draw(4, 9) + 1j * draw(4, 9),
    "complex number": lambda draw: complex(draw(), draw()),
    "complex leaf": lambda draw: {"r": draw(3), "z": (draw(3) * 1j).astype("c8")},
    "bfloat16": lambda draw: bfloat16(draw(5)),
    "bfloat16 leaf": lambda draw: (1, bfloat16(draw(5))),
}


def bfloat16(array):
    return array.astype(pytest.importorskip("ml_dtypes").bfloat16)


def drawn(make, count=6):
    rng = np.random.default_rng(0)
    return [make(lambda *shape: rng.normal(size=shape)) for _ in range(count)]


def weighted(demand, messages):
    """Return demand @ messages, leaf by leaf."""

    def one(*leaves):
        kind = complex if np.iscomplexobj(leaves[0]) else float
        return np.tensordot(demand, np.array([np.asarray(leaf, kind) for leaf in leaves]), 1)

    return optree.tree_map(one, *messages)


def assert_same(value, expected, atol=1e-9):
    assert optree.tree_structure(value) == optree.tree_structure(expected)
    for got, wanted in zip(optree.tree_leaves(value), optree.tree_leaves(expected), strict=True):
        np.testing.assert_allclose(got, wanted, rtol=0, atol=atol, strict=True)
        assert got.flags.writeable


def decoded(messages, field="real", m=2):
    code = linsep.plan([1] * len(messages), len(messages), len(messages) - 1, m, field=field)
    return code.decode(replies_of(code, messages, range(1, code.workers)))


@pytest.mark.parametrize("name", NESTS)
@pytest.mark.parametrize("sizes", CODES.values(), ids=CODES)
def test_the_value_has_the_structure_of_the_messages(sizes, name):
    code, messages = linsep.plan(*sizes), drawn(NESTS[name])
    for replies in every_set(code, messages):
        value = code.decode(pickle.loads(pickle.dumps(replies)))
        assert_same(value, weighted(code.demand, messages))


@pytest.mark.parametrize("name", NESTS)
def test_nests_in_fixed_point(name):
    messages = drawn(NESTS[name])
    value = decoded(messages, linsep.FixedPoint(bound=8))
    assert_same(value, weighted(np.ones((1, 6)), messages), atol=1e-5)


@pytest.mark.parametrize("prime", [257, PRIME, 2**127 - 1])
def test_nests_of_integers_are_exact(prime):
    message = {
        "big": 2**200,
        "u": np.uint64([2**63 + 1]),
        "i": np.array([-1, 2**62 + 1]),
        "b": True,
    }
    value = decoded([message] * 3, prime)
    for key, leaf in message.items():
        assert value[key].tolist() == (3 * np.array([leaf], object) % prime).tolist()


@pytest.mark.parametrize(
    ("message", "shape"),
    [
        ([1, 2.5, True], (3,)),
        ((1.0, 2.0), (2,)),
        (Step(1.0, 2.0), (2,)),
        ([np.ones(3), np.ones(3)], (2, 3)),
        ([(1, 2), np.ones(2), range(2)], (3, 2)),
        (deque([Fraction(1, 2), 2]), (2,)),
        ([1j, 2], (2,)),
        ([], (0,)),
    ],
)
def test_what_numpy_takes_for_one_array_stays_one(message, shape):
    value = decoded([message] * 3)
    assert value.shape == (1, *shape)
    np.testing.assert_allclose(value[0], 3 * np.array(message, complex), atol=1e-12)


def test_inside_a_nest_only_bare_numbers_make_an_array():
    value = decoded([{"list": [[1, 2], [3, 4]], "layers": [np.ones(2), np.ones(2)]}] * 3)
    expected = {"list": np.array([[[3.0, 6], [9, 12]]]), "layers": [np.full((1, 2), 3.0)] * 2}
    assert_same(value, expected)


def test_dicts_go_by_their_keys_whatever_their_order_or_class():
    messages = [{"b": 1, "a": 10}, Counter(a=20, b=2), defaultdict(int, {np.str_("b"): 3, "a": 30})]
    assert dict(decoded(messages)) == {"a": pytest.approx([60]), "b": pytest.approx([6])}
    assert list(decoded([{"b": 1, "a": 10}] * 3)) == ["b", "a"]


@pytest.mark.parametrize("sizes", CODES.values(), ids=CODES)
def test_each_leaf_is_accurate_for_its_own_size(sizes):
    lengths = 1, 3, 17, 101, 1, 64, 33
    scales = 1e150, 1e-150, 1, 1e22, 1e-9, 0, 1e-22
    messages = drawn(lambda draw: [draw(n) * s for n, s in zip(lengths, scales, strict=True)])
    code = linsep.plan(*sizes)
    for solved in map(code.solve, every_set(code, messages)):
        for i, leaf in enumerate(solved.value):
            error = relative_error(leaf, code.demand, [message[i] for message in messages])
            assert error <= solved.error_estimate <= 1e-8


def test_a_leaf_that_other_messages_drown_gives_no_value():
    code = linsep.plan(np.eye(6), 6, 5, 2)
    messages = [{"fine": np.ones(3), "faint": np.ones(2) * (k or 1e-12)} for k in range(6)]
    with pytest.raises(linsep.DecodeError, match="rowwise"):
        code.decode(replies_of(code, messages))
    messages[0]["faint"] *= 0
    value = code.decode(replies_of(code, messages))
    assert value["faint"][0].tolist() == [0, 0]
    np.testing.assert_allclose(value["fine"], np.ones((6, 3)))


def test_a_thousand_leaves_send_about_what_one_array_does():
    code = linsep.plan([1] * 4, 4, 3, 2)
    nest = {f"layer {i}": np.ones(100) for i in range(1000)}
    replies = [code.encode(0, dict.fromkeys(range(4), m)) for m in (nest, np.ones(100_000))]
    nested, plain = (len(pickle.dumps(reply)) for reply in replies)
    assert nested < 1.1 * plain


USUAL = {"w": np.ones(3), "inner": (np.ones(2), 1.0)}


@pytest.mark.parametrize("workers", [1, 3], ids=["on one worker", "across workers"])
@pytest.mark.parametrize(
    ("odd", "named"),
    [
        ({"w": np.ones(3)}, r"nothing at \['inner'\]\[0\]"),
        (USUAL | {"v": 1}, r"shape \(\) at \['v'\]"),
        (USUAL | {"w": np.ones((3, 1))}, r"shape \(3, 1\) at \['w'\]"),
        (USUAL | {"w": None}, r"None at \['w'\]"),
        (USUAL | {"w": np.ones(3) * 1j}, r"complex shape \(3,\) at \['w'\]"),
        (USUAL | {"inner": [np.ones(2), 1.0]}, r"\['inner'\]\[0\] \(in a list in a dict\)"),
        (USUAL | {"inner": Step(np.ones(2), 1.0)}, r"nothing at \['inner'\]\[0\]"),
        (OrderedDict(USUAL), r"\['w'\] before \['inner'\]\[0\]"),
        (np.ones(6), "one array"),
    ],
)
def test_structures_that_differ_are_refused_with_path_and_datasets(workers, odd, named):
    code = linsep.plan([1] * 3, workers)
    with pytest.raises(linsep.InputError, match=f"datasets 0, 2, and .*{named}.* from dataset 1$"):
        code.decode(replies_of(code, [USUAL, odd, USUAL]))


@pytest.mark.parametrize(
    ("field", "leaf", "cause"),
    [
        ("real", np.array([[1, np.nan]]), r"finite numbers, got nan at index \(0, 1\)"),
        ("real", np.array([2**53 + 1]), "would round"),
        ("real", "text", "text"),
        ("real", {1, 2}, "set"),
        ("real", np.ma.masked_equal([1j, 2], 2), "masked"),
        (PRIME, 0.5, "integers"),
        (PRIME, 1j, "complex"),
        (linsep.FixedPoint(bound=4), np.array([1.0, 5.0]), "bound of ±4, got 5.0 at index 1"),
    ],
)
def test_a_bad_leaf_is_named(field, leaf, cause):
    code = linsep.plan([1], 1, field=field)
    with pytest.raises(linsep.InputError, match=rf"^\['b'\]\[0\] in .* dataset 0 must .*{cause}"):
        code.encode(0, {0: {"a": np.ones(2), "b": [leaf, np.ones(3)]}})


def test_arrays_and_lists_load_no_library_for_nests():
    program = (
        "import sys, linsep, numpy; code = linsep.plan([1, 1], 1)\n"
        "code.decode({0: code.encode(0, {0: numpy.ones((1, 2)), 1: [[1, 2]]})})\n"
        "sys.exit(bool({'optree', 'torch', 'pandas'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.torch
def test_tensors_of_every_kind():
    torch = pytest.importorskip("torch")
    base = torch.arange(6.0).reshape(2, 3)
    tensors = {
        "plain": base,
        "transposed": base.double().T,
        "bfloat16": base.bfloat16(),
        "half": base.half(),
        "integers": base.long(),
        "parameter": torch.nn.Parameter(base.clone()),
        "in a graph": base.clone().requires_grad_().sum(),
        "sparse": base.to_sparse(),
        "conjugate": (base * 1j).conj(),
    }
    expected = {
        name: 3 * np.array([tensor.detach().to_dense().tolist()]) * 1.0
        for name, tensor in tensors.items()
    }
    assert_same(decoded([tensors] * 3), expected)
    for name, tensor in tensors.items():
        assert_same(decoded([tensor] * 3), expected[name])
        assert_same(decoded([[tensor, tensor]] * 3), np.stack([expected[name]] * 2, axis=1))
