"""What every scheme promises, in every kind of field, alone and on the pool."""

import pickle
from functools import cache

import galois
import numpy as np
import pytest
from codes import PRIME, counted_cost, every_set, integers, modular, replies_of
from pools import stalling

import linsep
from linsep.coding._schemes import SCHEMES

pytestmark = pytest.mark.filterwarnings("error::linsep.LinsepWarning")

# K, N, N_r, m, K_c, at which each scheme does what is particular to it.
SIZES = dict.fromkeys(["auto", *SCHEMES], (12, 6, 5, 2, 3)) | {"intersection": (12, 6, 4, 1, 3)}
FIELDS = ["real", PRIME, "fixed:bound=100", 65537, 2**61 - 1]


@pytest.fixture(params=SIZES)
def scheme(request):
    return request.param


@cache
def planned(scheme, field=PRIME, seed=0):
    datasets, workers, responders, m, demands = SIZES[scheme]
    demand = 1 + integers((demands, datasets), seed=3, below=99)
    return linsep.plan(demand, workers, responders, m, field=field, scheme=scheme, seed=seed)


def assert_right(code, value, messages):
    if code.field.exact and code.field.resolution is None:
        assert value.tolist() == modular(code.demand, messages, code.field.order)
    else:
        expected = np.tensordot(code.demand, messages, 1)
        assert value.shape == expected.shape
        np.testing.assert_allclose(value, expected, rtol=0, atol=code.field.resolution or 1e-6)


@pytest.mark.parametrize("field", FIELDS)
def test_every_responder_set_decodes(scheme, field):
    code, messages = planned(scheme, field), integers((12, 11), below=199) - 99
    assert scheme in (code.scheme, "auto")
    assert code.check.exhaustive
    for replies in every_set(code, messages):
        assert_right(code, code.decode(replies), messages)


@pytest.mark.parametrize("order", [2**8, 2**16])
def test_galois_arrays_go_in_and_come_out(scheme, order):
    field = galois.GF(order, compile="python-calculate")
    code, messages = planned(scheme, field), field(integers((12, 3), below=order))
    expected = (field(code.demand)[:, :, None] * messages).sum(axis=1)
    for replies in every_set(code, messages):
        value = code.decode(replies)
        assert type(value) is field
        assert np.array_equal(value, expected)


def test_the_cost_is_what_is_sent(scheme):
    code = planned(scheme)
    assert counted_cost(code) <= code.responders * 3 / code.m


@pytest.mark.parametrize("field", FIELDS[:3])
def test_any_shape_and_length(scheme, field):
    code, rng = planned(scheme, field), np.random.default_rng(4)
    shapes = [(), (0,), (3, 0), (1,), (4099,), *((n,) for n in range(2, 8))]
    shapes += [tuple(rng.integers(1, 6, rng.integers(2, 5))) for _ in range(4)]
    for shape in shapes:
        messages = rng.integers(-99, 100, (12, *shape))
        replies = replies_of(code, messages, rng.permutation(6)[: code.responders].tolist())
        value = code.decode(replies)
        assert value.shape == (3, *shape)
        assert_right(code, value, messages)
        for n, reply in replies.items():
            assert reply.payload.nbytes == code.payload_bytes(n, messages[0].size)


def test_the_matrices_are_the_code(scheme):
    code = planned(scheme)
    pieces, workers = code.sub_messages, list(range(6))[::-1][: code.responders]
    messages = integers((12, pieces))
    for n, reply in replies_of(code, messages).items():
        matrix = code.encoding_matrix(n)
        assert modular(matrix, messages.T.reshape(-1, 1)) == reply.payload.tolist()
        assert not np.delete(matrix.reshape(-1, 12), code.assignment[n], axis=1).any()
    sent = np.vstack([code.encoding_matrix(n) for n in workers])
    wanted = np.kron(np.eye(pieces, dtype=int), code.demand)
    assert modular(code.decoding_matrix(workers), sent) == wanted.tolist()


def test_spare_replies_do_no_harm_and_too_few_raise(scheme):
    code, messages = planned(scheme), integers((12, 5))
    replies = replies_of(code, messages)
    assert_right(code, code.decode(replies), messages)
    for few in ([], [0], [0, 1, 2]):
        assert not code.decodable(few)
        with pytest.raises(linsep.DecodeError, match="replies must come from"):
            code.decode({n: replies[n] for n in few})


def test_a_pickled_code_is_the_same_code(scheme):
    code, messages = planned(scheme), integers((12, 5))
    replies = pickle.loads(pickle.dumps(replies_of(code, messages)))
    assert_right(code, pickle.loads(pickle.dumps(code)).decode(replies), messages)


def test_foreign_replies_are_refused(scheme):
    code, messages = planned(scheme), integers((12, 5))
    replies = replies_of(code, messages)
    other = linsep.plan(code.demand[::-1], 6, code.responders, code.m, field=PRIME, scheme=scheme)
    for reply, message in [
        (replies_of(other, messages)[0], "must come from this code"),
        (replies[1], "must be that worker's; got worker 1's"),
        (replies[0].payload, "must be a Reply"),
        (replies[0]._replace(payload=replies[0].payload[:, 1:]), "payload must be uint32 of shape"),
        (replies_of(code, messages[:, :4])[0], r"one shape; got \(4,\) from datasets 0"),
    ]:
        with pytest.raises(linsep.InputError, match=message):
            code.decode(replies | {0: reply})


def test_replies_of_another_draw_or_polynomial_are_refused():
    messages = integers((12, 5), below=8)
    with pytest.raises(linsep.InputError, match="this code"):
        planned("aligned").decode(replies_of(planned("aligned", seed=1), messages))
    one, other = (
        planned("uncoded", galois.GF(2**8, irreducible_poly=poly, compile="python-calculate"))
        for poly in (0x11B, 0x11D)
    )
    with pytest.raises(linsep.InputError, match="this code"):
        one.decode(replies_of(other, messages))


def test_bad_messages_are_refused(scheme):
    code, messages = planned(scheme), dict(enumerate(integers((12, 6))))
    for worker, given, message in [
        (6, messages, "worker must be a whole number from 0 to 5; got 6"),
        (-1, messages, "worker must be"),
        (0, list(messages.values()), "must map dataset numbers"),
        (0, {k: messages[k] for k in range(1, 12)}, "got none for 0"),
        (0, messages | {6: messages[6].reshape(2, 3)}, r"dataset 0 and \(2, 3\) from dataset 6"),
    ]:
        with pytest.raises(linsep.InputError, match=message):
            code.encode(worker, given)


@pytest.mark.parametrize("field", FIELDS[:3])
def test_on_the_pool(scheme, field, host):
    code, datasets = planned(scheme, field), integers((12, 2, 5), below=50)
    stalled = range(code.workers - code.responders)
    with linsep.Pool(code, datasets, lambda d, x: d * x, stalling(*stalled), share=host) as pool:
        for x in (1, -2):
            result = pool.run(x)
            assert_right(code, result.value, datasets * x)
            assert not set(stalled) & set(result.responders)
