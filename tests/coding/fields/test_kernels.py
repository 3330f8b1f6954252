"""The bulk path at its edges: integer types, layouts, lengths, threads and memory."""

import ctypes
import mmap
import tracemalloc

import numpy as np
import pytest

import linsep
from linsep.coding._fields import bulk, resolve_field
from linsep.coding._fields.base import SLAB

P = 2**31 - 1


@pytest.mark.parametrize("prime", [251, P, 2**64 - 59])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "i4", "u4", ">u4", "i8", "u8"])
def test_every_integer_type_is_reduced(prime, dtype):
    field, info = resolve_field(prime), np.iinfo(dtype)
    near = [at + d for at in (info.min, info.max, 0, prime, -prime, 2 * prime) for d in (-1, 0, 1)]
    values = [value for value in near if info.min <= value <= info.max]
    message = np.array(values, dtype)
    assert field.elements(message, 0).tolist() == [value % prime for value in values]
    for count in (3, 4, 7, 1003):
        coefficients = np.full((2, count), prime - 1, field.dtype)
        payload = field.encode(coefficients, dict.fromkeys(range(count), message), 1)
        assert payload.tolist() == [[-count * value % prime for value in values]] * 2


@pytest.mark.parametrize("height", [1, 2, 9])
def test_every_length_around_a_vector(rng, stack, height):
    field = resolve_field(P)
    for length in range(100):
        pieces = 1 + length % 3
        matrix, messages = field.random((height, 2 * pieces), rng), field.random((2, length), rng)
        expected = matrix.astype(object) @ stack(messages, pieces) % P
        assert field.encode(matrix, dict(enumerate(messages)), pieces).tolist() == expected.tolist()


def test_nothing_is_touched_past_the_end_of_an_array(rng):
    """The input and the output each end at a page that may be neither read nor written."""
    field, page, length = resolve_field(P), mmap.PAGESIZE, 45
    memory = np.frombuffer(mmap.mmap(-1, 4 * page), np.uint32).reshape(4, -1)
    for guard in memory[1::2]:
        address = ctypes.c_void_p(guard.ctypes.data)
        assert ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(page), 0) == 0
    message, out = memory[0, -length:], memory[2:3, -length:]
    message[:] = field.random(length, rng)
    assert field.encode(field.eye(2), {0: message}, 2).ravel().tolist() == [*message.tolist(), 0]
    assert field.combine(field.eye(1), [message], out).tolist() == [message.tolist()]


LAYOUTS = {
    "plain": lambda k, m: m,
    "strided": lambda k, m: np.repeat(m, 2)[::2],
    "reversed": lambda k, m: m[::-1].copy()[::-1],
    "fortran": lambda k, m: np.asfortranarray(m.reshape(7, -1)),
    "unaligned": lambda k, m: np.frombuffer(b"\0" + m.tobytes(), m.dtype, offset=1),
    "big-endian": lambda k, m: m.astype(m.dtype.newbyteorder(">")),
    "mixed types": lambda k, m: m.astype(["i8", "f4", "u1"][k % 3]),
}


@pytest.mark.parametrize("name", ["real", "2^31-1", "65537"])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("length", [35, 70_007])
def test_any_layout_gives_the_same_payload(rng, stack, name, layout, length):
    field = resolve_field(name)
    messages, matrix = rng.integers(100, size=(3, length)), rng.integers(100, size=(2, 9))
    given = {k: LAYOUTS[layout](k, m.astype(field.dtype)) for k, m in enumerate(messages)}
    expected = matrix @ stack(messages, 3, int) % (field.order or 2**62)
    assert np.array_equal(field.encode(matrix.astype(field.dtype), given, 3), expected)


@pytest.mark.parametrize("name", ["real", "2^31-1"])
def test_threads_share_a_decode(rng, monkeypatch, name):
    monkeypatch.setattr(bulk, "_PRODUCTS_PER_THREAD", 1000)
    monkeypatch.setattr(bulk, "_cores", lambda: 5)
    field = resolve_field(name)
    matrix, rows = rng.integers(999, size=(3, 4)), rng.integers(999, size=(4, 20_011))
    result = field.combine(matrix.astype(field.dtype), list(rows.astype(field.dtype)))
    assert np.array_equal(result, matrix @ rows)


@pytest.mark.parametrize("name", ["real", "2^31-1"])
def test_combine_refuses_arrays_that_a_kernel_would_overrun(name):
    field = resolve_field(name)
    length = SLAB + 1  # Shorter rows go to NumPy, which does its own checks.
    matrix, row = field.eye(2), field.zeros(length)
    for sources, out in [
        ([row], None),
        ([row, row[:4]], None),
        ([row, row.astype(np.uint8)], None),
        ([row, row], field.zeros((2, 4))),
        ([row, row], field.zeros((length, 2)).T),
    ]:
        with pytest.raises(ValueError, match=r"must be|cannot weigh"):
            field.combine(matrix, sources, out)


def allocated(call):
    call()
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["real", "2^31-1", "fixed:bound=100", "2^16"])
@pytest.mark.parametrize("layout", ["plain", "fortran", "mixed types"])
def test_encoding_copies_no_message(rng, name, layout):
    code = linsep.plan([1, 2, 3, 4], 4, 3, 2, field=name)
    dtype = float if code.field.resolution else code.field.dtype
    data = rng.integers(100, size=(3, 7 * 100_001)).astype(dtype)
    messages = {k: LAYOUTS[layout](k, message) for k, message in enumerate(data)}
    reply, peak = allocated(lambda: code.encode(0, messages))
    assert peak - reply.payload.nbytes < sum(m.nbytes for m in messages.values()) / 4


@pytest.mark.parametrize("name", ["real", "2^31-1", "fixed:bound=100"])
@pytest.mark.parametrize("scheme", ["aligned", "rowwise"])
def test_decoding_stays_within_half_again(rng, name, scheme):
    code = linsep.plan([[1, 2, 3, 5], [7, 1, 4, 2]], 4, 3, 2, field=name, scheme=scheme)
    messages = dict(enumerate(rng.integers(100, size=(4, 400_001))))
    replies = {n: code.encode(n, messages) for n in range(3)}
    value, peak = allocated(lambda: code.decode(replies))
    held = sum(reply.payload.nbytes for reply in replies.values())
    assert held + peak <= (1.5 if code.field.resolution else 1.02) * (held + value.nbytes)
