"""The record of a finished round."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

from linsep.runtime._master.decoding import Solution
from linsep.runtime._master.policy import Decode
from linsep.runtime._master.round import CRASH, Round, TaskState
from linsep.runtime._master.supervisor import Supervisor
from linsep.runtime._records import Attempt, Record, State

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.
_ADDITIVE = (
    "datasets", "injected_compute", "injected_send", "injected_queue", "computing", "encoding",
    "bytes",
)  # fmt: skip


def record(
    round: Round,
    decode: Decode,
    solution: Solution,
    supervisor: Supervisor,
    freed: Mapping[int, float],
    decided: float,
    now: float,
) -> Record:
    """`freed` tells when the workers that began the round with older work were done with it."""
    used = [(n, answer) for key, (n, answer) in decode.replies.items() if key in solution.tasks]
    used_keys = {(n, answer.task, answer.recipe) for n, answer in used}
    forms: dict[tuple[int, int], list[TaskState]] = {}
    for key, state in round.states.items():
        forms.setdefault(key[:2], []).append(state)
    attempts, length = [], solution.length
    for (worker, number), states in forms.items():
        if len(states) == 1:
            is_used = (worker, number, states[0].task.recipe) in used_keys
            attempts.append(_attempt(round, states[0], is_used, length, supervisor))
            continue
        # The forms of a revised task are one attempt: those that were used, or else the last.
        taken = [one for one in states if (worker, number, one.task.recipe) in used_keys]
        parts = [
            _attempt(round, state, bool(taken), length, supervisor)
            for state in taken or [one for one in states if one.answer][-1:] or states[-1:]
        ]
        attempts.append(reduce(_joined, parts))
    account = round.policy.account(decode, decided)
    return Record(
        round=round.injection.round,
        seconds=now - round.begun,
        waiting=decided - round.begun,
        decoding=now - decided,
        responders=tuple({worker: None for worker, _ in used}),
        bytes_received=sum([one.answer.nbytes for one in round.states.values() if one.answer]),
        error_estimate=solution.error_estimate,
        attempts=tuple(attempts),
        finish=account.finish,
        work=account.work,
        carried=tuple([(n, min(time, decided) - round.begun) for n, time in freed.items()]),
    )


def _joined(one: Attempt, other: Attempt) -> Attempt:
    totals = {name: getattr(one, name) + getattr(other, name) for name in _ADDITIVE}
    return one._replace(replied=max(one.replied or 0.0, other.replied or 0.0), **totals)


def _attempt(
    round: Round, state: TaskState, used: bool, length: int, supervisor: Supervisor
) -> Attempt:
    worker, task, answer, injection = state.worker, state.task, state.answer, round.injection
    outcome: State
    if answer:
        outcome, detail = "used" if used else "unused", ""
        nbytes, messages = answer.nbytes, answer.messages
        measured = answer.computing, answer.encoding, nbytes
    else:
        failure = state.failure
        detail = failure.summary if failure else supervisor.workers[worker].trouble
        outcome = "failed" if failure and failure is not CRASH else "dead" if detail else "late"
        nbytes = 0 if task.recipe is None else round.policy.payload_bytes(task.recipe, length)
        messages = nbytes / round.policy.code.field.symbol_bytes / length
        measured = 0.0, 0.0, 0
    own = task.number == worker
    fields = (
        worker,
        task.number,
        outcome,
        len(task.datasets),
        state.started - round.begun,
        None if state.replied is None else state.replied - round.begun,
        injection.delay[worker] if own or state.failure is CRASH else 0.0,
        len(task.datasets) * injection.per_dataset[worker],
        round.links.sending(worker, nbytes, messages) if round.links.emulated else 0.0,
        state.queued,
        *measured,
        detail,
    )
    attempt: Attempt = _new(Attempt, fields)
    return attempt
