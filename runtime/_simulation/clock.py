"""Virtual time."""

import heapq
import math
from collections.abc import Callable
from itertools import count


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self._events: list[tuple[float, bool, int, Callable[[], object]]] = []
        self._order = count()

    def at(self, time: float, event: Callable[[], object], *, last: bool = False) -> None:
        """Schedule an event. One that is `last` follows all others of its instant."""
        if time < math.inf:
            heapq.heappush(self._events, (max(time, self.now), last, next(self._order), event))

    def wait(self, seconds: float) -> None:
        """Run the events of the next `seconds`, and move on to their end."""
        end = self.now + seconds
        while self._events and self._events[0][0] <= end:
            self.step()
        self.now = end

    def step(self) -> bool:
        """Move on to the next event and run it. Return False if there is none."""
        if not self._events:
            return False
        self.now, _, _, event = heapq.heappop(self._events)
        event()
        return True
