"""Which rounds are watched. Reports cost time, so a calm round goes without until it is overdue."""

import math

from linsep.runtime._master.adaptive.pace import Waits
from linsep.runtime._master.adaptive.units import Units

_UNIT_FOR_REPORTS = 0.0005
"""Seconds for each worker that a unit must take, for its report to cost the master little."""
_LEAST_PATIENCE = 0.002
_LATE_SHARE, _LATE_UNITS = 0.2, 0.6
"""A reply is overdue once it is behind the usual one by both this share and this many units."""
_SHORTEST_SPAN, _LONGEST_SPAN = 2, 64
_SAMPLE_EVERY = 32
"""Rounds after which one is watched anyway, since a slow change makes none overdue."""


class Watch:
    """After an overdue round, a span of rounds is watched. It grows while that keeps happening."""

    def __init__(self, units: Units) -> None:
        self.rounds = Waits(math.inf, 9)
        """The seconds of whole rounds."""
        self._replies = Waits(math.inf, 5)
        """The seconds until the middle reply of a round."""
        self._units = units
        self._span = self._left = _SHORTEST_SPAN
        self._unwatched = 0

    def is_due(self) -> bool:
        """Return whether the next round should be watched from its start."""
        return (self._left > 0 or self._unwatched >= _SAMPLE_EVERY) and not self._is_quick()

    def patience(self) -> float:
        """Return the seconds after which an unwatched round is overdue."""
        if self._units.held == 1:
            return math.inf
        if self._is_quick():
            return 2 * self.rounds.typical + _LEAST_PATIENCE
        late = max(_LATE_SHARE, _LATE_UNITS / len(self._units.own[0]))
        return (1 + late) * self._replies.typical + _LEAST_PATIENCE

    def add(self, seconds: float, reply: float | None, *, watched: bool, overdue: bool) -> None:
        """Note a round's time, and that of its middle reply if it took plain sums."""
        self.rounds.add(seconds)
        if reply is not None:
            self._replies.add(reply)
        if overdue:
            span = 4 * self._span if self._unwatched < 3 else self._span // 2
            self._span = self._left = min(max(span, _SHORTEST_SPAN), _LONGEST_SPAN)
        else:
            self._left -= 1
        self._unwatched = 0 if watched else self._unwatched + 1

    def _is_quick(self) -> bool:
        """Return whether reports would be a large part of the master's round."""
        return self.rounds.typical < _UNIT_FOR_REPORTS * len(self._units.datasets)
