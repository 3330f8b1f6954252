"""The master's workers: calls to them, their limit, and the replacement of those that die."""

import time
from collections.abc import Mapping
from typing import NamedTuple

import ray
from ray.exceptions import ActorDiedError, GetTimeoutError, RayError
from ray.experimental import get_local_object_locations

from linsep.runtime._messages import MOST_CALLS, Answer, Failure, Identity, Share
from linsep.runtime._ray import calls, placement
from linsep.runtime._seat import Errand, Seat
from linsep.runtime._shipping.sealed import INLINE_BYTES
from linsep.runtime._wire import pack_order, unpack_result
from linsep.runtime._worker.actor import Worker

_MOST_DEATHS = 3
"""A task that kills its worker this often in one round has failed."""
_LONGEST_REST = 10.0
_OVERDUE = 5.0
"""A worker is stuck once it owes an answer for this long past the deadline of its round."""

_WorkerActor = ray.remote(Worker)


class Arrival(NamedTuple):
    """What came back for an order of the current round."""

    worker: int
    task: int
    result: Answer | Failure


class _Call(NamedTuple):
    seat: Seat
    errand: Errand | None = None
    loads: int | None = None


class Roster:
    """Not thread-safe. Nothing here waits for a worker, except `wait` up to its timeout."""

    def __init__(self, workers: int, needs: Mapping[str, float]) -> None:
        self.seats = [Seat(worker) for worker in range(workers)]
        self._warnings: dict[int, dict[str, None]] = {}
        self._needs = needs
        self._shares: dict[int, list[Share]] = {}
        self._calls: dict[calls.Ref, _Call] = {}
        self._stale: dict[calls.Ref, _Call] = {}
        """The unanswered calls of finished rounds, which are not in `_calls`."""
        self._resting: set[int] = set()
        self._arrivals: list[Arrival] = []
        self._ticket: int | None = None
        nodes = placement.live_nodes()
        for seat in self.seats:
            self._hire(seat, nodes)

    def add_job(self, job: int, shares: list[Share]) -> None:
        """Load `shares[n]` on worker n, and on every later replacement of it."""
        self._shares[job], self._warnings[job] = shares, {}
        self._advance_all()

    def remove_job(self, job: int) -> None:
        self._shares.pop(job, None)
        self._warnings.pop(job, None)
        for seat in self.seats:
            seat.load_failures.pop(job, None)
        self._advance_all()

    def warn(self, job: int, text: str) -> None:
        if job in self._warnings:
            self._warnings[job][text] = None

    def warnings_for(self, job: int) -> list[str]:
        """Return what a job's pool has not been told yet."""
        texts, self._warnings[job] = self._warnings.get(job, {}), {}
        return list(texts)

    def begin(self, ticket: int | None) -> None:
        """Count only replies with this ticket from now on. None ends the current round."""
        self._ticket = ticket
        self._arrivals.clear()
        for ref in [ref for ref, call in self._calls.items() if call.errand]:
            self._stale[ref] = self._calls.pop(ref)
        for seat in self.seats:
            seat.held_back = None

    def send(self, worker: int, errand: Errand) -> None:
        """Give a worker an order, as soon as it can take one."""
        seat = self.seats[worker]
        seat.held_back = errand
        if seat.rest_until or not self._hand_over(seat):
            self._advance(seat)

    def wait(self, timeout: float) -> list[Arrival]:
        """Handle the next thing that happens, and return what has arrived for this round."""
        if not self._arrivals:
            # An old call matters only while an order waits for it to come back.
            watched = [*self._calls, *[r for r, c in self._stale.items() if c.seat.held_back]]
            if watched and timeout >= 0.001:  # Ray counts in whole milliseconds.
                for ref in calls.ready(watched, timeout):
                    self._fetch(ref)
            else:
                time.sleep(min(max(timeout, 0), 0.02))
        for worker in list(self._resting):
            self._advance(self.seats[worker])
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def sweep(self) -> None:
        """Take in the replies to finished rounds, without fetching large ones."""
        ready = calls.ready(list(self._stale), fetch=False)
        places = get_local_object_locations(ready) if ready else {}
        for ref in ready:
            if (places.get(ref, {}).get("object_size") or 0) < INLINE_BYTES:
                self._fetch(ref)
            elif ref in self._stale:
                self._advance(self._forget(ref).seat)

    def tend(self) -> None:
        """Between rounds: notice the dead, and get their replacements ready."""
        self.sweep()
        for ref in calls.ready(list(self._calls)):
            self._fetch(ref)
        self._advance_all()
        for seat in self.seats:
            if seat.actor and not seat.calls:
                self._note(seat.actor.ping.remote(), _Call(seat))

    def expire(self) -> None:
        """Move the deadline of the current round's calls to now: its caller has given up."""
        for ref, call in self._calls.items():
            if call.errand:
                errand = call.errand._replace(deadline=time.monotonic())
                self._calls[ref] = call._replace(errand=errand)

    def replace_stuck(self) -> None:
        """Replace those that this round waits for, and that are frozen or in an endless call."""
        self.sweep()
        overdue = time.monotonic() - _OVERDUE
        asked = {call.seat.worker for call in self._calls.values() if call.errand}
        old = self._stale.values()
        for worker in {c.seat.worker for c in old if c.errand and c.errand.deadline < overdue}:
            seat = self.seats[worker]
            if worker in asked or seat.held_back:
                ray.kill(seat.actor)
                self._bury(seat, "was stuck in an earlier round", deaths=0)

    def dismiss(self) -> None:
        for seat in self.seats:
            if seat.actor:
                ray.kill(seat.actor)

    def _hire(self, seat: Seat, nodes: placement.Nodes) -> None:
        others = (other.node_id for other in self.seats if other is not seat)
        seat.node_id = placement.choose_node(nodes, self._needs, others)
        options = placement.actor_options(seat.node_id, self._needs)
        seat.actor = _WorkerActor.options(max_concurrency=MOST_CALLS, **options).remote()
        seat.restarts += 1
        self._note(seat.actor.ping.remote(), _Call(seat))

    def _advance_all(self) -> None:
        for seat in self.seats:
            self._advance(seat)

    def _advance(self, seat: Seat) -> None:
        """Make the calls that a worker is due and has room for."""
        if seat.rest_until and time.monotonic() < seat.rest_until:
            return
        seat.rest_until = 0.0
        self._resting.discard(seat.worker)
        if seat.actor is None:
            self._hire(seat, placement.live_nodes())
        self._hand_over(seat)
        for job, shares in self._shares.items():
            wanted = seat.worker < len(shares) and job not in seat.loaded
            if wanted and not seat.loading and seat.calls < MOST_CALLS:
                seat.loading.add(job)
                self._note(seat.actor.load.remote(job, shares[seat.worker]), _Call(seat, loads=job))
        for job in seat.loaded - self._shares.keys():
            if seat.calls < MOST_CALLS:
                seat.loaded.remove(job)
                self._note(seat.actor.unload.remote(job), _Call(seat))

    def _hand_over(self, seat: Seat) -> bool:
        """Send the order that is held back, if there is one and the worker can take it."""
        errand = seat.held_back
        if not (errand and errand.order.job in seat.loaded and seat.calls < MOST_CALLS):
            return False
        seat.held_back = None
        if type(errand.x) is bytes:
            ref = calls.submit(seat.actor, "work", pack_order(errand.order, errand.x))
        else:
            ref = calls.submit(seat.actor, "work", pack_order(errand.order, None), errand.x)
        self._note(ref, _Call(seat, errand))
        return True

    def _note(self, ref: calls.Ref, call: _Call) -> None:
        self._calls[ref] = call
        call.seat.calls += 1

    def _forget(self, ref: calls.Ref) -> _Call:
        call = self._calls.pop(ref, None) or self._stale.pop(ref)
        call.seat.calls -= 1
        if call.loads is not None:
            call.seat.loading.discard(call.loads)
        return call

    def _fetch(self, ref: calls.Ref) -> None:
        call = self._calls.get(ref) or self._stale.get(ref)
        if call is None:
            return  # Its worker's death was handled with an earlier call.
        seat = call.seat
        try:
            result = unpack_result(calls.get(ref, timeout=0.1))
        except GetTimeoutError:
            return  # It was ready, and has been evicted or lost since.
        except ActorDiedError:
            self._bury(seat, "died", deaths=1)
        except RayError as error:
            self._retry(self._forget(ref), deaths=0)
            self._set_back(seat, f"cannot be reached ({type(error).__name__})")
        else:
            self._receive(self._forget(ref), result)
            if call.errand and not seat.held_back and seat.loaded == self._shares.keys():
                return
        self._advance(seat)

    def _receive(self, call: _Call, result: Answer | Failure | Identity | None) -> None:
        seat = call.seat
        if isinstance(result, Identity):
            seat.identity, seat.node_id = result, result.node_id
        elif call.loads is not None and isinstance(result, Failure):
            seat.load_failures[call.loads] = result
            self._set_back(seat, "could not load its datasets")
        elif call.loads is not None:
            seat.loaded.add(call.loads)
            seat.load_failures.pop(call.loads, None)
            seat.trouble = ""
        elif call.errand and result is not None:
            seat.trouble, seat.setbacks = "", 0
            order = call.errand.order
            if order.ticket == self._ticket:
                self._arrivals.append(Arrival(seat.worker, order.task, result))
            elif isinstance(result, Failure):
                self.warn(order.job, straggling(seat.worker, result))

    def _bury(self, seat: Seat, fate: str, deaths: int) -> None:
        for ref in [ref for ref, call in (self._calls | self._stale).items() if call.seat is seat]:
            self._retry(self._forget(ref), deaths)
        seat.actor = seat.identity = None
        seat.loaded.clear()
        self._set_back(seat, f"{fate}, and its replacement is not ready yet")
        for job, shares in self._shares.items():
            if seat.worker < len(shares):
                self.warn(job, f"worker {seat.worker} {fate}; a replacement is starting")

    def _retry(self, call: _Call, deaths: int) -> None:
        """Give the order again, if its round is still running."""
        if call.errand is None or call.errand.order.ticket != self._ticket:
            return
        errand = call.errand._replace(deaths=call.errand.deaths + deaths)
        if errand.deaths < _MOST_DEATHS:
            call.seat.held_back = errand
        else:
            failure = Failure(None, f"the process died in each of {_MOST_DEATHS} tries")
            self._arrivals.append(Arrival(call.seat.worker, errand.order.task, failure))

    def _set_back(self, seat: Seat, trouble: str) -> None:
        seat.trouble = trouble
        seat.rest_until = time.monotonic() + min(0.05 * (2**seat.setbacks - 1), _LONGEST_REST)
        self._resting.add(seat.worker)
        seat.setbacks = min(seat.setbacks + 1, 10)


def straggling(worker: int, failure: Failure) -> str:
    return f"worker {worker} counts as a straggler: {failure.summary}"
