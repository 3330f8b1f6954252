"""Telling whether the holders of a dataset computed the same message.

Decoding cancels the holders' contributions against each other, so a difference between them
would come out as a wrong value.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import ComputeError, ReplicaError
from linsep.coding._marking import Marked
from linsep.runtime._encoded import Fingerprint

if TYPE_CHECKING:
    from linsep.coding._code import Code

_EPSILON = float(np.finfo(np.float64).eps)
_COARSE = {np.dtype(kind): float(np.finfo(kind).eps) for kind in (np.float16, np.float32)}
_MARK_NOISE = 100 * _EPSILON
"""Marks of equal messages may be this far apart, when they are summed in another order."""
_RULE = (
    "every holder must compute the same one, so draw random numbers from linsep.rng() and keep "
    "no state between calls"
)


def fingerprints(marked: Marked, messages: Iterable[NDArray[Any]]) -> list[Fingerprint]:
    precisions = [_COARSE.get(message.dtype, _EPSILON) for message in messages]
    return list(zip(marked.marks, marked.sizes, precisions, strict=True))


def compare(
    answers: Iterable[tuple[int, Sequence[int], Sequence[Fingerprint]]],
    code: "Code",
    tolerance: float | None,
    error: float,
) -> float:
    """Check each worker's datasets and their fingerprints, and return the result's error.

    `error` is the decoder's estimate for replicas that differ by one float64 rounding. Without a
    `tolerance`, they must agree to 60% of their digits: about 4e-10 in float64 and 7e-5 in
    float32. Magnified by decoding, their difference must still leave half of those digits.
    """
    first: dict[int, tuple[int, Fingerprint]] = {}
    worst = _EPSILON
    for worker, datasets, prints in answers:
        for dataset, this in zip(datasets, prints, strict=True):
            holder, that = first.setdefault(dataset, (worker, this))
            if this == that:
                continue
            size, precision = max(this[1], that[1]), max(this[2], that[2])
            difference = max(abs(this[0] - that[0]), abs(this[1] - that[1]))
            gap = difference / size if size else math.inf if difference else 0.0
            magnified = error * gap / _EPSILON
            most = max(code.tolerance, max(precision, tolerance or 0) ** 0.5)
            if not gap <= (precision**0.6 if tolerance is None else tolerance):
                reason = _advice(code, gap)
            elif gap > _MARK_NOISE and magnified > most:
                reason = (
                    f" (by {gap:.1e} of its size), and decoding magnifies that to about "
                    f"{magnified:.0e} of the result; if that is good enough, plan with a larger "
                    f"tolerance. Otherwise {_RULE}, or compute in higher precision"
                )
            else:
                worst = max(worst, gap)
                continue
            who = f"workers {holder} and {worker} computed different messages for dataset {dataset}"
            raise ReplicaError(who + reason, dataset, worker)
    return error * worst / _EPSILON


def _advice(code: "Code", gap: float) -> str:
    if code.field.resolution is not None:
        return (
            f"; {_RULE}. In fixed point, even a difference in the last bit can round to another "
            "grid point: if your machines or libraries round differently, use the field 'real'"
        )
    if code.field.exact:
        return f"; {_RULE}"
    rounding = ". If this is only rounding, raise replica_tolerance" if gap < 1e-2 else ""
    return f" (by {gap:.1e} of its size); {_RULE}{rounding}"


def compare_shapes(answers: Sequence[tuple[Sequence[int], tuple[int, ...] | None]]) -> None:
    """Check each worker's datasets and the shape of their messages, which is None for none."""
    shapes: dict[tuple[int, ...], set[int]] = {}
    for datasets, shape in answers:
        if shape is not None:
            shapes.setdefault(shape, set()).update(datasets)
    if len(shapes) > 1:
        raise ComputeError(unequal_shapes(shapes))


def unequal_shapes(shapes: Mapping[tuple[int, ...], Iterable[int]]) -> str:
    """Return a sentence that names the datasets of each shape."""
    groups = sorted((sorted(datasets), shape) for shape, datasets in shapes.items())
    parts = [
        f"{shape} for dataset{'s' * (len(names) > 1)} {', '.join(map(str, names[:8]))}"
        + (" and more" if len(names) > 8 else "")
        for names, shape in groups[:8]
    ]
    return f"messages must all have one shape; got {'; '.join(parts)}"
