"""Carries out the supervisor's instructions on Ray, and tells the master what came of them."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

import ray
from ray.exceptions import OutOfMemoryError, RayTaskError

from linsep.runtime._identity import end_process
from linsep.runtime._injection.nodes import NodeStrikers
from linsep.runtime._master.state import MasterState
from linsep.runtime._master.supervisor import Instruction
from linsep.runtime._messages import Identity, Share
from linsep.runtime._ray import placement
from linsep.runtime._transport import Transport
from linsep.runtime._transport.ray_calls import RayTransport
from linsep.runtime._transport.sockets import SocketServer
from linsep.runtime._worker.actor import THREADS, Worker

_WorkerActor = ray.remote(Worker)
_NODES_STAY = 0.2
"""For how long the list of nodes is used, so that starting all workers asks for it once."""


def fate(error: BaseException) -> str:
    """Say how an actor ended. Whichever way Ray reports a failed call, the actor is given up."""
    if isinstance(error, OutOfMemoryError):
        return "died (Ray killed it because its node was short of memory)"
    if isinstance(error, RayTaskError):
        return f"died (of an error in linsep: {error.cause.__cause__ or error.cause!r})"
    return "died"


class WorkerProcesses:
    """`post` runs a function on the master's own thread, which is the only one to call these."""

    def __init__(
        self,
        state: MasterState,
        needs: Mapping[str, float],
        calls: RayTransport,
        server: SocketServer | None,
        post: Callable[[Callable[[], None]], None],
    ) -> None:
        self.shares: dict[int, list[Share]] = {}
        self.strikers = NodeStrikers(state.supervisor.identities, post)
        self._state, self._needs, self._post = state, needs, post
        self._calls, self._server = calls, server
        self._transport: Transport = server or calls
        self._actors: dict[int, Any] = {}
        self._identities: dict[int, Identity] = {}
        self._places: dict[int, str | None] = {}
        self._nodes: tuple[float, placement.Nodes] = -1.0, {}

    def carry_out(self, instruction: Instruction) -> None:
        verb, worker, job = instruction
        supervisor = self._state.supervisor
        if verb == "start":
            self._start(worker)
        elif verb == "load":
            call = self._actors[worker].load.remote(job, self.shares[job][worker])
            self._then(worker, call, lambda bad: supervisor.loaded(worker, job, bad, _now()))
        elif verb == "unload":
            call = self._actors[worker].unload.remote(job)
            self._then(worker, call, lambda _: supervisor.unloaded(worker))
        else:
            stuck = self._identities.get(worker)
            self._kill(worker)
            if stuck:
                end_process(stuck)
            self.strikers.update()

    def kill_all(self) -> None:
        self.strikers.close()
        for worker in list(self._actors):
            self._kill(worker)

    def _start(self, worker: int) -> None:
        if _now() > self._nodes[0]:
            nodes = placement.live_nodes()
            self._nodes = _now() + _NODES_STAY, nodes
        node = placement.choose_node(self._nodes[1], self._needs, self._places.values())
        options = placement.actor_options(node, self._needs)
        actor: Any = _WorkerActor.options(max_concurrency=THREADS, **options).remote()
        self._actors[worker], self._places[worker] = actor, node
        credentials = self._server.admit(worker) if self._server else None
        self._then(worker, actor.start.remote(credentials), lambda who: self._started(worker, who))

    def _started(self, worker: int, identity: Identity) -> None:
        actor = self._actors[worker]
        self._identities[worker], self._places[worker] = identity, identity.node_id
        self._calls.connect(worker, actor)
        self._then(worker, actor.watch.remote(), lambda _: None)
        self._state.supervisor.started(worker, identity)
        self.strikers.update()
        replacement = self._state.supervisor.workers[worker].restarts > 0
        if self._server and replacement and not identity.has_socket:
            text = f"the new worker {worker} cannot reach {self._server.address}, so it uses Ray"
            for job in self.shares:
                self._state.warn(job, f"{text}'s slower calls")

    def _kill(self, worker: int) -> None:
        self._transport.disconnect(worker)
        self._identities.pop(worker, None)
        self._places.pop(worker, None)
        if actor := self._actors.pop(worker, None):
            ray.kill(actor)

    def _then(self, worker: int, call: Any, act: Callable[[Any], None]) -> None:
        actor = self._actors[worker]

        def finish(future: Future[Any]) -> None:
            if self._actors.get(worker) is not actor:
                return  # The call was to an earlier process.
            if error := future.exception():
                self._kill(worker)
                self._state.died(worker, fate(error), _now())
            else:
                act(future.result())

        call.future().add_done_callback(lambda future: self._post(lambda: finish(future)))


_now = time.perf_counter
