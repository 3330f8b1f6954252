"""The transport on Ray's public calls.

Of two peers, one has the other's actor handle. It sends by calling the actor's `exchange`, and the
actor sends by returning from the oldest such call. One call is always left waiting there, so an
order and its reply cost one call together.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue
from typing import Any

from linsep.runtime._transport import Delivery, frames
from linsep.runtime._transport.backlog import Backlog

MOST_CALLS = 4
"""Unanswered calls to one actor, which needs as many threads for them."""
_MOST_WAITING = 2
_PAUSE_AFTER_ERROR = 0.2


@dataclass
class _Callee:
    peer: int
    actor: Any
    line: int = 0
    """Counts the times that it was dialled anew."""
    calls: set[Future[Any]] = field(default_factory=set)
    backlog: Backlog = field(default_factory=Backlog)
    paused_until: float = 0.0


class RayTransport:
    """`caller` is the peer that has this process's actor handle, if it is an actor."""

    def __init__(self, caller: int | None = None) -> None:
        self._caller = caller
        self._callees: dict[int, _Callee] = {}
        self._idle: set[int] = set()
        """The callees that have no call waiting."""
        self._returned: deque[tuple[_Callee, Future[Any]]] = deque()
        self._from_caller: deque[Any] = deque()
        self._for_caller = Backlog()
        self._waiting: deque[SimpleQueue[list[Any]]] = deque()
        self._line = 0
        self._lock = threading.Lock()
        # Locks and simple queues are compiled, where an Event or a Future would run Python. In
        # Python 3.11, a simple queue's wait with a timeout can last for ever.
        self._calm = threading.Lock()
        """Held while there is nothing to wake up for."""
        self._calm.acquire()
        self.wake: Callable[[], None] = self._wake

    def connect(self, peer: int, actor: Any) -> None:
        """Reach `peer` through an actor whose `exchange` calls that of its own transport."""
        self._callees[peer] = _Callee(peer, actor)
        self._idle.add(peer)

    def redial(self, peer: int) -> Future[Any]:
        """Start afresh after an interruption. Wait for the returned call before sending more.

        Ctrl-C can fall between making a call and noting it, and that call would swallow a message.
        """
        callee = self._callees[peer]
        callee.line += 1
        callee.calls.clear()
        self._idle.add(peer)
        self.wake()
        call: Future[Any] = callee.actor.exchange.remote(None, callee.line).future()
        return call

    def exchange(self, batch: bytes | list[Any] | None, line: int = 0) -> bytes | list[Any]:
        """Take the caller's messages, and wait until there are some for it."""
        answer: SimpleQueue[list[Any]] = SimpleQueue()
        if batch:
            self._from_caller.extend(_items(batch))
            self.wake()
        with self._lock:
            while line > self._line and self._waiting:
                self._waiting.popleft().put([])
            self._line = max(self._line, line)
            if batch is None or line < self._line:
                return b""
            self._waiting.append(answer)
            if self._for_caller.items or len(self._waiting) > _MOST_WAITING:
                self._waiting.popleft().put(self._for_caller.take())
        return _batch(answer.get())

    def send(self, peer: int, message: Any) -> None:
        self.send_packed(peer, frames.pack(message) or message)

    def send_packed(self, peer: int, item: Any) -> None:
        """Send a frame, or a message that has none."""
        if peer == self._caller:
            with self._lock:
                self._for_caller.add(item)
                if self._waiting:
                    self._waiting.popleft().put(self._for_caller.take())
        elif callee := self._callees.get(peer):
            callee.backlog.add(item)
            self._call(callee)

    def receive(self, timeout: float) -> list[Delivery]:
        self._calm.acquire(timeout=self.listen(timeout))
        return self.collect()

    def listen(self, timeout: float) -> float:
        """Leave a call waiting at each callee. Return how long one may then wait for arrivals."""
        if self._idle:
            for peer in list(self._idle):
                self._call(self._callees[peer])
        return max(0, min(timeout, _PAUSE_AFTER_ERROR if self._idle else threading.TIMEOUT_MAX))

    def collect(self) -> list[Delivery]:
        """Return what has arrived, without waiting."""
        arrived: list[Delivery] = []
        while self._from_caller:
            assert self._caller is not None
            arrived.append((self._caller, _message(self._from_caller.popleft())))
        while self._returned:
            callee, call = self._returned.popleft()
            if self._callees.get(callee.peer) is not callee:
                continue
            callee.calls.discard(call)
            if call.exception():  # Whether the peer has died is for its supervisor to find.
                callee.paused_until = time.monotonic() + _PAUSE_AFTER_ERROR
            else:
                arrived += [(callee.peer, _message(item)) for item in _items(call.result())]
            if callee.backlog.items or not callee.calls:
                self._idle.add(callee.peer)
        return arrived

    def disconnect(self, peer: int) -> None:
        self._callees.pop(peer, None)
        self._idle.discard(peer)

    def close(self) -> None:
        self._callees.clear()
        self._idle.clear()

    def _wake(self) -> None:
        try:  # noqa: SIM105
            self._calm.release()
        except RuntimeError:  # A wake-up is already waiting.
            pass

    def _call(self, callee: _Callee) -> None:
        if callee.paused_until and time.monotonic() < callee.paused_until:
            self._idle.add(callee.peer)
            return
        self._idle.discard(callee.peer)
        if len(callee.calls) < MOST_CALLS:
            batch, exchange = _batch(callee.backlog.take()), callee.actor.exchange.remote
            call = (exchange(batch, callee.line) if callee.line else exchange(batch)).future()
            callee.calls.add(call)
            call.add_done_callback(partial(self._note_return, callee))

    def _note_return(self, callee: _Callee, call: Future[Any]) -> None:
        """Runs on one of Ray's threads, which must not make calls."""
        self._returned.append((callee, call))
        self.wake()


def _batch(items: list[Any]) -> bytes | list[Any]:
    """Ray passes bytes several times faster than it serialises a list."""
    if not items:
        return b""
    return items[0] if len(items) == 1 and type(items[0]) is bytes else items


def _items(batch: bytes | list[Any]) -> list[Any]:
    return batch if isinstance(batch, list) else [batch] if batch else []


def _message(item: Any) -> Any:
    return frames.unpack(item) if type(item) is bytes else item
