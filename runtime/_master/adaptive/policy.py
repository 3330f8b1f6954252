"""The policy of `adaptive`, which runs each round in one of three ways.

A round is the uncoded round until it is overdue, unless `Watch` expects trouble. Otherwise it
is watched, and either takes plain sums, with `Helping`, or the coded replies that `Chooser` picked.
A coded round that cannot finish goes on with plain sums of what the workers have computed.
"""

import math
import statistics
from collections.abc import Hashable, Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from linsep.coding._sums import Sums
from linsep.runtime._master.adaptive.choice import Chooser, Measured, shared_link
from linsep.runtime._master.adaptive.helping import Helping
from linsep.runtime._master.adaptive.pace import Pace
from linsep.runtime._master.adaptive.units import Units
from linsep.runtime._master.adaptive.watch import Watch
from linsep.runtime._master.fixed import FixedPolicy
from linsep.runtime._master.flexible import FlexiblePolicy
from linsep.runtime._master.policy import Account, Decode, GiveUp, Wait
from linsep.runtime._messages import Answer, Failed, Report, Task
from linsep.runtime._worker.recipes import recipe_of

if TYPE_CHECKING:
    from linsep.coding._code import Code
    from linsep.coding._fields import Array
    from linsep.coding._schemes.adaptive import AdaptiveCode

_LEAST_PATIENCE = 0.002


class AdaptivePolicy(FlexiblePolicy):
    """A task's number is the owner of the group that it sums, or the worker if it is coded."""

    def __init__(self, code: "AdaptiveCode") -> None:
        self._units = units = Units(
            code.datasets, code.workers, code.workers - code.responders + code.m
        )
        self._sums = Sums(code)
        self._is_one_sum = len(code.demand) == 1 and bool(code._design.demand.all())
        """If so, every piece weighs a dataset alike. Other demands are reduced anew for each."""
        stored = {
            n: self._sums.of(units.datasets_in(own)).encoder for n, own in enumerate(units.own)
        }
        super().__init__(code, stored)
        self._size = cache(self._messages_in)
        self._pace = Pace(units)
        loads = [len(encoder.coefficients) for encoder in stored.values()]
        self._chooser: Chooser | None = Chooser(code, units.held, loads)
        self._watch, self._last_round = Watch(units), math.inf
        self._variants: dict[Code, FixedPolicy] = {}
        self._tasks: dict[range, Task] = {}
        self._pieces: dict[Hashable, range] = {}
        self._uncoded = {n: (self._task(own, n, n),) for n, own in enumerate(units.own)}
        self._groups = tuple(self._stored[n].datasets for n, own in enumerate(units.own) if own)
        self._helping: Helping | None = None
        self._coded: FixedPolicy | None = None

    def begin(self, ticket: int, now: float) -> Mapping[int, tuple[Task, ...]]:
        self._start(ticket, now)
        self._pace.end()
        self._arrived: dict[range, tuple[int, Answer]] = {}
        self._first_replies: dict[int, tuple[Answer, float]] = {}
        self._failed: set[int] = set()
        self._asked: set[int] = set()
        self._helping = self._coded = None
        self._began_plain, self._hopeless, self._rebuild = True, False, False
        self._last_news = now
        self._first_tasks: Mapping[int, tuple[Task, ...]] = self._uncoded
        variant = self._chooser.choose() if self._chooser else None
        self.watches = variant is not None or self._worth_watching()
        self._overdue_at = math.inf if self.watches else now + self._watch.patience()
        if self.watches:
            self._pace.begin(ticket, now)
        if variant is not None:
            self._coded, self._began_plain = self._fixed(variant), False
            self._first_tasks = self._coded.begin(ticket, now)
            return self._first_tasks
        if self.watches:
            self._help(now)
        return self._uncoded

    def heard(self, worker: int, report: Report, now: float) -> None:
        super().heard(worker, report, now)
        if self.watches:
            self._last_news = now
            self._asked.discard(worker)
            self._pace.heard(worker, report, now)
            if self._helping:
                self._helping.touch(worker)

    def offered(self, worker: int, offer: Answer, now: float) -> None:
        if self._coded:
            self._last_news = now
            self._coded.offered(worker, offer, now)

    def replied(self, worker: int, answer: Answer, now: float) -> None:
        self._last_news = now
        if is_first := answer.recipe == self._first_tasks[worker][0].recipe:
            self._first_replies[worker] = answer, now
        if piece := self._pieces.get(answer.recipe):
            self._arrived.setdefault(piece, (worker, answer))
            if self._helping:
                self._helping.arrived(worker, piece, now)
        if self._coded and is_first:
            self._coded.replied(worker, answer, now)

    def failed(self, worker: int, failed: Failed, now: float) -> None:
        self._failed.add(worker)
        if self._coded:
            self._coded.failed(worker, failed._replace(task=worker), now)
        if self._helping:
            self._helping.exclude(worker)

    def lost(self, worker: int, now: float) -> None:
        super().lost(worker, now)
        self._pace.lost(worker, now)
        if self._coded:
            self._coded.lost(worker, now)
        if self._helping:
            self._helping.touch(worker)

    def rejected(self) -> None:
        if self._decoding_coded:
            self._keep_plain("a coded reply would lose digits")
        elif self._sums.apart:
            self._hopeless = True
        else:
            self._sums = Sums(self.code, apart=True)
            self._tasks.clear()
            self._pieces.clear()
            self._uncoded = {n: (self._task(own, n),) for n, own in enumerate(self._units.own)}
            self._arrived, self._helping, self._rebuild = {}, None, True
            self._keep_plain("a row of the demand would lose digits if it were made of other rows")

    def avoids(self, trouble: str) -> bool:
        if self._decoding_coded:
            self._keep_plain(trouble)
        return self._decoding_coded

    def decide(self, now: float) -> Wait | Decode | GiveUp:
        self._decoding_coded = False
        if self._hopeless:
            return GiveUp()
        if self._coded:
            decision = self._coded.decide(now)
            if type(decision) is Decode:
                self._decoding_coded = True
                return decision
            stalls = (
                self._last_news
                + max(self._watch.rounds.typical, self._last_round)
                + _LEAST_PATIENCE
            )
            if not self._helping and type(decision) is Wait and now < stalls:
                return Wait(min(decision.until, stalls), decision.assign)
        elif not (self.watches or self._failed or self._rebuild):
            if len(self._arrived) == len(self._groups):
                return self._decode([own for own in self._units.own if own])
            if now < self._overdue_at:
                return Wait(self._overdue_at)
            # Ask how far the late have come, before anything is taken from them.
            plans = self._help(now).plans
            self._asked = {worker for worker, plan in enumerate(plans) if plan.pieces}
            self._asked_at = now
            return Wait(now + _LEAST_PATIENCE, {n: self._uncoded[n] for n in self._asked})
        resent = range(0) if self._helping else range(self.code.workers)
        helping = self._helping or self._help(now)
        if (pieces := helping.cover()) is not None:
            return self._decode(pieces)
        if helping.hopeless():
            return GiveUp()
        if self._asked and now < self._asked_at + _LEAST_PATIENCE:
            return Wait(self._asked_at + _LEAST_PATIENCE)
        changed = helping.revise(now)
        for worker in resent:
            if worker not in self._failed and (helping.plans[worker].pieces or self._coded):
                changed[worker] = helping.plans[worker].pieces
        owner = self._units.owner
        assign = {
            worker: tuple([self._tasks.get(p) or self._task(p, owner[p.start]) for p in pieces])
            for worker, pieces in changed.items()
        }
        return Wait(helping.look_at, assign)

    def account(self, decode: Decode, now: float) -> Account:
        self._last_round = seconds = now - self._begun
        times = sorted([time - self._begun for _, time in self._first_replies.values()]) or [
            seconds
        ]
        reply = times[(len(times) - 1) // 2] if self._began_plain else None
        overdue = self.watches and self._overdue_at < math.inf
        self._watch.add(seconds, reply, watched=self.watches, overdue=overdue)
        if self._helping:
            self._helping.end(now)
        if self._chooser and self.watches:
            self._chooser.add(self._measured(seconds))
        elif self._chooser:
            self._chooser.forget()
        for worker in self._failed:
            self._pace.steps[worker] = None
        self._pace.end()
        if self._decoding_coded:
            return Account("coded", self._work(decode))
        alone = decode.code.assignment == self._groups
        own = all(worker == answer.task for worker, answer in decode.replies.values())
        return Account("uncoded" if alone and own else "helped", self._work(decode))

    def _worth_watching(self) -> bool:
        may_code = self._chooser is not None and self._chooser.sending_is_dear()
        return self._units.held > 1 and (self._watch.is_due() or may_code or any(self._pace.steps))

    def _help(self, now: float) -> Helping:
        """Turn to helping, with all that has happened in this round so far."""
        if not self.watches:
            self.watches = True
            self._pace.begin(self._ticket, self._begun, unwatched=True)
            for worker, report, time in self._reports:
                if report:
                    self._pace.heard(worker, report, time)
        self._helping = helping = Helping(self._units, self._pace, self._size)
        for piece, (worker, _) in self._arrived.items():
            helping.arrived(worker, piece, now)
        for worker in self._failed:
            helping.exclude(worker)
        return helping

    def _keep_plain(self, reason: str) -> None:
        self._chooser = self._coded = None
        self.warnings.append(f"scheme 'adaptive' keeps to plain sums from now on: {reason}")

    def _task(self, piece: range, number: int, recipe: Hashable = None) -> Task:
        datasets = self._units.datasets_in(piece)
        if recipe is None:
            recipe = recipe_of(self._sums.of(datasets).encoder)
        running = number if self._is_one_sum else None
        task = Task(number, datasets, recipe, True, self._units.inner(datasets), running)
        if piece:
            self._tasks[piece], self._pieces[recipe] = task, piece
        return task

    def _messages_in(self, piece: range) -> float:
        return len(self._sums.of(self._units.datasets_in(piece)).encoder.coefficients) or 1

    def _fixed(self, variant: "Code") -> FixedPolicy:
        """Return a policy for a variant, in which each worker computes group after group."""
        if variant not in self._variants:
            workers, tasks = variant.workers, []
            for n, held in enumerate(variant.assignment):
                datasets = tuple(sorted(held, key=lambda k: ((k - n) % workers, k)))
                recipe = recipe_of(variant._encoder(n))
                tasks.append(Task(n, datasets, recipe, quiet=self._units.inner(datasets)))
            self._variants[variant] = FixedPolicy(variant, tasks)
        return self._variants[variant]

    def _decode(self, pieces: list[range]) -> Decode:
        position = {piece: number for number, piece in enumerate(pieces)}
        cover = self._sums.cover(tuple([self._tasks[piece].datasets for piece in pieces]))
        arrived = self._arrived.items()
        return Decode(cover, {position[p]: reply for p, reply in arrived if p in position})

    def _measured(self, seconds: float) -> Measured:
        pace, units, workers = self._pace, self._units, self.code.workers
        start, message = [math.inf] * workers, [math.nan] * workers
        weight, replies = sum(pace.weights) / workers, []
        for worker, progress in enumerate(pace.progress):
            if progress.ticket == self._ticket and worker not in self._failed:
                start[worker] = progress.began - self._begun
            elif not units.own[worker]:
                start[worker] = 0.0
        for worker, (answer, time) in self._first_replies.items():
            progress = pace.progress[worker]
            if progress.ticket == self._ticket and answer.messages:
                summed = {units.of[k] for k in self._recipes[answer.recipe].datasets}
                busy = sum([progress.seconds.get(unit, 0.0) for unit in summed]) + answer.encoding
                sending = max(time - progress.began - busy - progress.latency, 0.0)
                message[worker] = sending / answer.messages
                replies.append((time - sending, sending, answer.messages))
        if known := [each for each in message if not math.isnan(each)]:
            # Other replies may have waited for their order, so their times say nothing of a link.
            for worker in {
                worker for worker, _ in self._arrived.values()
            } - self._first_replies.keys():
                message[worker] = statistics.median(known)
        group = [pace.slowness(worker) * weight for worker in range(workers)]
        times = np.array(start), np.array(group), np.array(message)
        return Measured(
            seconds, self._began_plain, *times, shared_link(replies), self._overdue(seconds)
        )

    def _overdue(self, seconds: float) -> "Array":
        waits = np.zeros(self.code.workers)
        if self._began_plain:
            silent = set(range(len(waits))) - {worker for worker, _ in self._arrived.values()}
            for worker in silent - self._failed:
                own, progress = self._units.own[worker], self._pace.progress[worker]
                if own and self._pace.finished(worker).issuperset(own):
                    ready = progress.began - self._begun + sum([progress.seconds[u] for u in own])
                    waits[worker] = max(seconds - ready, 0.0) / self._size(own)
        return waits
