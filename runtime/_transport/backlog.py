"""What waits for one peer, with a bound."""

from typing import Any

MOST_BYTES = 2**22
MOST_LARGE = 8
"""A large message only refers to arrays that its sender holds, so these are counted instead."""


class Backlog:
    """Frames, and large messages that have none."""

    def __init__(self) -> None:
        self.items: list[Any] = []
        self._bytes = 0
        self._large = 0

    def add(self, item: Any) -> None:
        """Queue an item, or drop it if there is no room."""
        if type(item) is bytes:
            if self._bytes + len(item) > MOST_BYTES:
                return
            self._bytes += len(item)
        elif self._large < MOST_LARGE:
            self._large += 1
        else:
            return
        self.items.append(item)

    def take(self) -> list[Any]:
        items, self.items, self._bytes, self._large = self.items, [], 0, 0
        return items
