"""How Ray counts resources. This needs no Ray, so that arguments are checked before it loads."""

import math
from collections.abc import Mapping

STEPS = 10_000
"""Ray counts in ten-thousandths, and drops what is finer."""

DEVICES = frozenset({"GPU", "HPU", "NPU", "RBLN", "TPU", "neuron_cores"})
"""A worker gets either whole ones of these, or a part of a single one."""


def room(resources: Mapping[str, float], needs: Mapping[str, float]) -> float:
    """Return how many workers that each want `needs` fit on a node with `resources`.

    >>> room({"CPU": 8, "GPU": 2}, {"CPU": 1.5, "GPU": 0.4})
    4
    """
    fits = [_fit(name, resources.get(name, 0), amount) for name, amount in needs.items() if amount]
    return min(fits, default=math.inf)


def _fit(name: str, present: float, wanted: float) -> int:
    steps = max(int(wanted * STEPS), 1)
    if name in DEVICES and wanted < 1:
        return int(present) * (STEPS // steps)
    return int(present * STEPS) // steps
