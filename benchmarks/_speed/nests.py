"""A message of a thousand small leaves, from encoding on every responder to the decoded value."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from linsep.benchmarks._speed.table import Row, alternate
from linsep.coding._planner import plan

_LEAVES = 1000
_REPEATS = 7
_TARGET = 1.5


def rows() -> Iterator[Row]:
    for length in (100, 1000):
        yield from _compare(length)


def _compare(length: int) -> Iterator[Row]:
    code, rng = plan([1] * 4, workers=4, responders=3), np.random.default_rng(0)
    arrays = list(rng.normal(size=(code.datasets, _LEAVES * length)))
    names = [f"layer {i}" for i in range(_LEAVES)]
    nests = [dict(zip(names, np.split(array, _LEAVES), strict=True)) for array in arrays]

    def round_of(message: Callable[[int], Any]) -> Any:
        held = enumerate(code.assignment[: code.responders])
        return code.decode({n: code.encode(n, {k: message(k) for k in own}) for n, own in held})

    def by_hand() -> dict[str, Any]:
        value = round_of(lambda k: np.concatenate([*nests[k].values()], axis=None))
        return {name: value[:, i * length : (i + 1) * length] for i, name in enumerate(names)}

    def nested() -> Any:
        return round_of(nests.__getitem__)

    sides = [nested, by_hand, lambda: round_of(arrays.__getitem__)]
    np.testing.assert_allclose(np.hstack([*nested().values()])[0], sum(arrays), atol=1e-9)
    ours, flattened, plain = alternate(*sides, repeats=_REPEATS)
    what = f"encode and decode a dict of {_LEAVES:,} leaves of {length:,} floats"
    yield Row(what, "the same, flattened by hand", ours, flattened, _TARGET)
    yield Row(what, "one array of their size", ours, plain, _TARGET)
