"""Telling whether the holders of a dataset computed the same message.

Decoding cancels the holders' contributions against each other, so a difference between them
would come out as a wrong value.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from linsep.coding._errors import ReplicaError
from linsep.coding._marking import Fingerprint
from linsep.coding._message import EPSILON

if TYPE_CHECKING:
    from linsep.coding._code import Code

_MARK_NOISE = 100 * EPSILON
"""Marks of equal messages may be this far apart, when they are summed in another order."""
_RULE = (
    "every holder must compute the same one, so draw random numbers from linsep.rng() and keep "
    "no state between calls"
)


def compare(
    answers: Sequence[tuple[int, Sequence[int], Sequence[Fingerprint]]],
    code: "Code",
    tolerance: float | None,
    error: float,
) -> float:
    """Check each worker's datasets and their fingerprints, and return the result's error.

    `error` is the decoder's estimate for replicas that differ by one float64 rounding. Without a
    `tolerance`, they must agree to 60% of their digits: about 4e-10 in float64 and 7e-5 in
    float32. Magnified by decoding, their difference must still leave half of those digits.
    """
    held: list[int] = []
    found: list[Fingerprint] = []
    for _, datasets, prints in answers:
        held += datasets
        found += prints
    if [*map(dict(zip(held, found, strict=True)).get, held)] == found:
        return error
    first: dict[int, Fingerprint] = {}
    worst = EPSILON
    for worker, datasets, prints in answers:
        for dataset, this in zip(datasets, prints, strict=True):
            that = first.setdefault(dataset, this)
            if this == that or not (this and that):
                continue
            for gap, precision in _gaps(this, that):
                if reason := _objection(code, gap, precision, tolerance, error):
                    holder = next(n for n, own, _ in answers if dataset in own)
                    raise ReplicaError(
                        f"workers {holder} and {worker} computed different messages for dataset "
                        f"{dataset}{reason}",
                        dataset,
                        worker,
                    )
                worst = max(worst, gap)
    return error * worst / EPSILON


def _gaps(this: Fingerprint, that: Fingerprint) -> Iterator[tuple[float, float]]:
    """Yield the relative difference of two messages, with its precision, for each precision."""
    if len(this) != len(that):
        yield math.inf, EPSILON
    for i in range(0, len(this), 3):
        size = max(this[i + 1], that[i + 1])
        difference = max(abs(this[i] - that[i]), abs(this[i + 1] - that[i + 1]))
        gap = difference / size if size else math.inf if difference else 0.0
        yield gap, max(this[i + 2], that[i + 2])


def _objection(
    code: "Code", gap: float, precision: float, tolerance: float | None, error: float
) -> str | None:
    if not gap <= (precision**0.6 if tolerance is None else tolerance):
        return _advice(code, gap)
    magnified = error * gap / EPSILON
    if gap > _MARK_NOISE and magnified > max(code.tolerance, max(precision, tolerance or 0) ** 0.5):
        return (
            f" (by {gap:.1e} of its size), and decoding magnifies that to about "
            f"{magnified:.0e} of the result; if that is good enough, plan with a larger "
            f"tolerance. Otherwise {_RULE}, or compute in higher precision"
        )
    return None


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
