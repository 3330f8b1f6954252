"""A striker on every node that has workers. The master owns them, so they end when it does.

Each is an actor of its own, since a stopped worker can hear nothing, and a busy master would be
late with its signals.
"""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from linsep.runtime._injection.clock import Strikes
from linsep.runtime._injection.striker import Striker
from linsep.runtime._messages import Identity
from linsep.runtime._ray import placement


class NodeStriker:
    def __init__(self) -> None:
        self._striker = Striker()
        self._lock = threading.Lock()
        self._version = -1

    def update(self, version: int, strikes: Strikes, workers: dict[int, Identity]) -> float:
        """Take on the whole state, unless a newer one came first. Return this node's time."""
        with self._lock:
            if version > self._version:
                self._version = version
                pids = {worker: identity.pid for worker, identity in workers.items()}
                created = {worker: identity.created for worker, identity in workers.items()}
                self._striker.follow(pids, created)
                self._striker.start(strikes.faults, time.time() - strikes.origin)
        return time.time()

    def watch(self) -> None:
        """Never return. The call fails when this process does."""
        threading.Event().wait()


_StrikerActor = ray.remote(NodeStriker)


class NodeStrikers:
    """None starts before the first `strike`. `post` runs a function on the master's thread."""

    def __init__(
        self,
        identities: Callable[[], Sequence[Identity | None]],
        post: Callable[[Callable[[], None]], None],
    ) -> None:
        self._identities, self._post = identities, post
        self._strikes: Strikes | None = None
        self._actors: dict[str, Any] = {}
        self._version = 0

    def strike(self, strikes: Strikes) -> "list[ray.ObjectRef[float]]":
        """Return a call for each node, which ends once the strikes hold there."""
        self._strikes = strikes
        return self.update()

    def update(self) -> "list[ray.ObjectRef[float]]":
        """Tell each node which processes are the workers now."""
        if self._strikes is None:
            return []
        nodes: dict[str, dict[int, Identity]] = {node: {} for node in self._actors}
        for worker, identity in enumerate(self._identities()):
            if identity:
                nodes.setdefault(identity.node_id, {})[worker] = identity
        self._version += 1
        return [
            self._actor(node).update.remote(self._version, self._strikes, workers)
            for node, workers in nodes.items()
        ]

    def close(self) -> None:
        """End the strikers, whereupon every process that they had stopped goes on."""
        self._strikes = None
        while self._actors:
            ray.kill(self._actors.popitem()[1])

    def _actor(self, node: str) -> Any:
        if node not in self._actors:
            options = placement.actor_options(node, {})
            # On any other node, the workers' process ids would mean other processes.
            options["scheduling_strategy"] = NodeAffinitySchedulingStrategy(node, soft=False)
            actor: Any = _StrikerActor.options(max_concurrency=2, **options).remote()
            self._actors[node] = actor
            # The pause keeps a node that is going down from being tried in a tight loop.
            later = threading.Timer(0.5, self._post, [partial(self._replace, node)])
            actor.watch.remote().future().add_done_callback(lambda _: later.start())
        return self._actors[node]

    def _replace(self, node: str) -> None:
        if actor := self._actors.pop(node, None):
            ray.kill(actor)
            self.update()
