"""What one worker's process has been sent, and what it has not accounted for."""

from typing import Any

from linsep.runtime._messages import Report

MOST_UNHEARD = 3
"""Rounds that a process is sent without a word from it. So a frozen one collects no queue."""
_OVERDUE = 5.0
"""A process is stuck once it owes a round for this long past that round's deadline."""
_LONGEST_PROBE_GAP = 8
_new: Any = tuple.__new__  # Builds a named tuple without running Python code.


class Progress:
    __slots__ = "_silence", "newest", "owed", "unheard"

    def __init__(self) -> None:
        self.unheard: list[int] = []
        """The tickets of orders that it may not have read yet."""
        self.owed: dict[int, float] = {}
        """The deadline of each round that it may still be working on, by ticket."""
        self.newest: Report | None = None
        """Without its results."""
        self._silence = 0

    def can_take(self, ticket: int) -> bool:
        return len(self.unheard) < MOST_UNHEARD or ticket in self.owed

    def sent(self, ticket: int, deadline: float) -> None:
        if ticket not in self.owed:
            self.unheard.append(ticket)
            self.owed[ticket] = deadline

    def heard(self, report: Report, pending: int | None) -> Report | None:
        """Note a report and return it without its results, unless a newer one overtook it.

        `pending` is the ticket of a round in which the report answers an outdated order.
        """
        if self.newest and report.sequence <= self.newest.sequence:
            return None
        newest: Report = _new(Report, (*report[:-1], ()))
        self.newest, self._silence = newest, 0
        ticket, kept = report.ticket, (report.busy, pending)
        while self.unheard and (report.probed or self.unheard[0] <= ticket):
            del self.unheard[0]
        for owed in list(self.owed):
            if owed <= ticket and owed not in kept:
                del self.owed[owed]
        return newest

    def probe_due(self) -> bool:
        """Call this at regular times while an answer is expected. The gaps grow."""
        self._silence += 1
        return self._silence in (2, 3, 5) or self._silence % _LONGEST_PROBE_GAP == 0

    def expire(self, ticket: int, now: float) -> None:
        """Move a round's deadline to now: its caller has given up."""
        if ticket in self.owed:
            self.owed[ticket] = min(self.owed[ticket], now)

    def stuck(self, now: float) -> bool:
        return any(deadline < now - _OVERDUE for deadline in self.owed.values())
