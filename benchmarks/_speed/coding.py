"""Encoding and decoding through the public calls, against BLAS and galois on one thread.

A baseline multiplies matrices of the same shape, whose input is already stacked. Both sides
allocate their output.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from linsep.benchmarks._speed.table import Row, alternate
from linsep.benchmarks._workloads.numbers import random_demand, random_messages
from linsep.coding._code import Code
from linsep.coding._fields import Array, resolve_field
from linsep.coding._fields.bulk import one_thread
from linsep.coding._fields.fixed_point import FixedPoint
from linsep.coding._fields.prime import MERSENNE
from linsep.coding._planner import plan

_LENGTH = 1_000_000
_REPEATS = 15
_GALOIS_SHARE = 20  # galois takes seconds a call, so it gets this part of the columns.
_BLAS = "float64 BLAS"


class Case(NamedTuple):
    """A code with a random demand. None has blocks of zeros for us to skip."""

    datasets: int
    workers: int
    responders: int
    m: int
    demands: int


class Call(NamedTuple):
    """A public call, and the product that it amounts to."""

    run: Callable[[], Array]
    """Returns the product, with a demand's pieces side by side after decoding."""
    matrix: Array
    stacked: Array
    pieces: int = 1

    def check(self, product: Array) -> None:
        """Raise unless the call gives a baseline's product, or those of its first columns."""
        ours, width = self.run(), self.stacked.shape[1]
        padded = np.pad(ours, ((0, 0), (0, self.pieces * width - ours.shape[1])))
        rows = padded.reshape(-1, self.pieces, width).swapaxes(0, 1).reshape(-1, width)
        np.testing.assert_allclose(rows[:, : product.shape[1]] * 1.0, product, rtol=0, atol=1e-8)

    @property
    def shape(self) -> str:
        return f"{len(self.matrix)}×{len(self.stacked)}×{self.stacked.shape[1]:,}"


_ENCODED = [Case(10, 10, 8, 2, 1), Case(20, 10, 7, 2, 4), Case(32, 4, 3, 1, 8)]
_DECODED = [Case(10, 10, 8, 1, 1), Case(10, 10, 8, 2, 2), Case(20, 10, 8, 1, 8)]


def rows() -> Iterator[Row]:
    with threadpool_limits(1), one_thread():
        found = [row for case in _ENCODED for row in _compare("encode", _encoding, case)]
        found += [row for case in _DECODED for row in _compare("decode", _decoding, case)]
        found += map(_fixed_point, _ENCODED)
    yield from found  # The caller gets its threads back first.


def _compare(verb: str, prepare: Callable[[Case, object], Call], case: Case) -> Iterator[Row]:
    call = prepare(case, MERSENNE)
    what = f"{verb} in GF(2³¹−1), {call.shape}"
    ours, blas = _against_blas(call)
    yield Row(what, _BLAS, ours, blas, 1.0)
    note = f"galois's time is scaled up from 1/{_GALOIS_SHARE} of the length"
    yield Row(what, "galois @", ours, _galois_seconds(call), 1 / 300, note=note)
    call = prepare(case, "real")
    call.check(call.matrix @ call.stacked)
    ours, blas = _against_blas(call)
    yield Row(f"{verb} over the reals, {call.shape}", _BLAS, ours, blas, 1.2)


def _fixed_point(case: Case) -> Row:
    fixed, real = _encoding(case, FixedPoint(bound=4)), _encoding(case, "real")
    ours, base = alternate(fixed.run, real.run, repeats=_REPEATS)
    return Row(f"encode in fixed point, {fixed.shape}", "real encode", ours, base, 1.5)


def _against_blas(call: Call) -> list[float]:
    matrix, stacked = (np.ascontiguousarray(a, float) for a in (call.matrix, call.stacked))
    return alternate(call.run, partial(np.matmul, matrix, stacked), repeats=_REPEATS)


def _galois_seconds(call: Call) -> float:
    import galois

    field, width = galois.GF(MERSENNE), call.stacked.shape[1]
    matrix, part = field(call.matrix), field(call.stacked[:, : width // _GALOIS_SHARE])
    call.check(np.asarray(matrix @ part))
    (seconds,) = alternate(partial(np.matmul, matrix, part), repeats=3)
    return float(seconds * width / part.shape[1])


def _encoding(case: Case, field: object) -> Call:
    code = _plan(case, field)
    held, pieces = code.assignment[0], code.sub_messages
    messages = _messages(code, len(held))
    matrix = code.encoding_matrix(0).reshape(-1, pieces, code.datasets)[..., list(held)]
    padded = np.pad(messages, ((0, 0), (0, -_LENGTH % pieces)))
    stacked = padded.reshape(len(held) * pieces, -1)
    own = dict(zip(held, messages, strict=True))
    weights = matrix.swapaxes(1, 2).reshape(len(matrix), -1)
    return Call(lambda: code.encode(0, own).payload, weights, stacked)


def _decoding(case: Case, field: object) -> Call:
    code = _plan(case, field)
    messages, workers = dict(enumerate(_messages(code, code.datasets))), range(code.responders)
    replies = {n: code.encode(n, messages) for n in workers}
    stacked = np.vstack([reply.payload for reply in replies.values()])
    matrix = code.decoding_matrix(workers)
    return Call(partial(code.decode, replies), matrix, stacked, code.sub_messages)


def _plan(case: Case, field: object) -> Code:
    rng = np.random.default_rng(0)
    demand = random_demand(resolve_field(field), case.demands, case.datasets, rng)
    return plan(demand, case.workers, case.responders, case.m, field=field, scheme="aligned")


def _messages(code: Code, count: int) -> list[Array]:
    """Draw separate arrays, as a user's function would return them."""
    rng = np.random.default_rng(1)
    return [random_messages(code.field, (_LENGTH,), rng) for _ in range(count)]
