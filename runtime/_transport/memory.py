"""The transport within one process, for the simulator and for tests."""

import threading
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from linsep.runtime._transport import Delivery

MOST_UNREAD = 256
"""From one peer. Messages are passed as they are, so their number is bounded, not their size."""

Carry = Callable[[int, int, Callable[[], None]], object]
"""Given a sender, a receiver and what delivers a message, calls that when and as often as it
likes."""


class MemoryNetwork:
    def __init__(self, carry: Carry = lambda sender, receiver, deliver: deliver()) -> None:
        self.carry = carry
        self.ends: dict[int, MemoryTransport] = {}


class MemoryTransport:
    """Takes the place of any earlier end with this name. `on_arrival` stands in for a thread."""

    def __init__(
        self, network: MemoryNetwork, name: int, on_arrival: Callable[[], object] | None = None
    ) -> None:
        self._network = network
        self._name = name
        self._lock = threading.Lock()
        self._arrived = threading.Event()
        self._on_arrival = on_arrival or self._arrived.set
        self._inbox: list[Delivery] = []
        self._unread: Counter[int] = Counter()
        self._ignored: dict[int, MemoryTransport | None] = {}
        network.ends[name] = self

    def send(self, peer: int, message: Any) -> None:
        end = self._network.ends.get(peer)
        if end is not None and self._ignored.get(peer) is not end:
            self._network.carry(self._name, peer, partial(end._deliver, self, message))

    def receive(self, timeout: float) -> list[Delivery]:
        if timeout > 0:
            self._arrived.wait(min(timeout, threading.TIMEOUT_MAX))
            self._arrived.clear()
        with self._lock:
            inbox, self._inbox = self._inbox, []
            self._unread.clear()
        return inbox

    def wake(self) -> None:
        self._arrived.set()

    def disconnect(self, peer: int) -> None:
        with self._lock:
            self._ignored[peer] = self._network.ends.get(peer)
            self._inbox = [delivery for delivery in self._inbox if delivery[0] != peer]

    def close(self) -> None:
        self._on_arrival = lambda: None

    def _deliver(self, sender: "MemoryTransport", message: Any) -> None:
        peer = sender._name
        with self._lock:
            current = self._network.ends[peer] is sender and self._ignored.get(peer) is not sender
            if not current or self._unread[peer] >= MOST_UNREAD:
                return
            self._unread[peer] += 1
            self._inbox.append((peer, message))
        self._on_arrival()
