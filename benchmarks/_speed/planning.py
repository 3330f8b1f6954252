"""The speed of planning, and of finding a decoder for workers that have not answered together."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from linsep.benchmarks._speed.table import Row, alternate
from linsep.coding._code import Code
from linsep.coding._fields import Array, resolve_field
from linsep.coding._planner import plan

_PRIME = 2**31 - 1
_WORKERS, _RESPONDERS, _M, _DEMANDS = 40, 36, 4, 4
_SIZES = f"N = {_WORKERS}, N_r = {_RESPONDERS}, m = {_M}, K_c = {_DEMANDS}"
_SETS = 50


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        measured = [_decoder(_PRIME), _decoder("real"), _planning()]
    yield from measured


def _decoder(field: int | str) -> Row:
    """Time all that a decode does once for a set, against the bare inverse that it avoids."""
    code, rng = _plan(field), np.random.default_rng(0)
    sets = [sorted(rng.permutation(_WORKERS)[:_RESPONDERS].tolist()) for _ in range(_SETS)]
    transmission = _factors(code)[0].reshape(_WORKERS, -1, _RESPONDERS * _DEMANDS)
    stacks = [np.vstack(list(transmission[workers])) for workers in sets]
    invert = code.field.inverse if code.field.exact else np.linalg.inv
    ours, base = alternate(
        lambda: [code._new_decoder(frozenset(workers)) for workers in sets],
        lambda: [invert(stack) for stack in stacks],
        repeats=15,
    )
    return Row(
        f"decoder for a new responder set, {code.field.name}",
        "inverting the stacked matrix",
        ours / _SETS,
        base / _SETS,
        target=1 / 3,
        note=_SIZES,
    )


def _planning() -> Row:
    import galois

    code = _plan(_PRIME)
    effective = galois.GF(_PRIME)(_factors(code)[1])
    ours, base = alternate(partial(_plan, _PRIME), effective.null_space, repeats=5)
    return Row(
        f"plan with its check, {code.field.name}",
        "one galois null_space of F′",
        ours,
        base,
        target=10,
        note=f"{_SIZES}; {code.check.sets} responder sets",
    )


def _plan(field: int | str) -> Code:
    demand = resolve_field(field).random((_DEMANDS, _WORKERS), np.random.default_rng(0))
    return plan(demand, _WORKERS, _RESPONDERS, _M, field=field, scheme="aligned")


def _factors(code: Code) -> tuple[Array, Array]:
    """Return S and F′: the demand once per sub-message, over random virtual rows."""
    field = code.field
    sent = np.vstack([code.encoding_matrix(n) for n in range(code.workers)])
    wanted = np.kron(field.eye(code.sub_messages), code.demand)
    mix = field.random((_RESPONDERS * _DEMANDS - len(wanted), len(sent)), np.random.default_rng(1))
    effective = np.vstack([wanted, field.matmul(mix, sent)])
    transmission = field.solve(effective.T, sent.T)
    if transmission is None:
        raise AssertionError("the replies must span N_r·r dimensions")
    return transmission.T, effective
