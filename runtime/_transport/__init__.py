"""How the messages of a round travel: over sockets, by Ray's calls, or within one process."""

from typing import Any, Protocol

DRIVER = -1
MASTER = -2
"""Peers are these two, and the workers by their numbers."""

Delivery = tuple[int, Any]
"""A peer, and a message from it or for it."""


class Transport(Protocol):
    """One process's end. One thread receives; a worker's other thread may send meanwhile."""

    def send(self, peer: int, message: Any) -> None:
        """Send a tuple without waiting. Another may overtake it, and a full queue drops it."""

    def receive(self, timeout: float) -> list[Delivery]:
        """Return what has arrived, after waiting up to `timeout` if nothing has."""

    def wake(self) -> None:
        """From any thread, make the present or the next `receive` return at once."""

    def disconnect(self, peer: int) -> None:
        """Drop what is queued for a peer's process, and take nothing more from it."""

    def close(self) -> None: ...
