"""The record of a finished round."""

from collections.abc import Mapping
from typing import Any

from linsep.runtime._master.decoding import Solution
from linsep.runtime._master.policy import Decode
from linsep.runtime._master.round import CRASH, Round, TaskState
from linsep.runtime._master.supervisor import Supervisor
from linsep.runtime._records import Attempt, Record, State

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.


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
    # A task that was revised is one attempt: the form that was used, or else the last.
    states: dict[tuple[int, int], tuple[TaskState, bool]] = {}
    for key, state in round.states.items():
        if key[2] is not None and not (key[:2] in states and states[key[:2]][1]):
            states[key[:2]] = state, key in used_keys
    attempts = [
        _attempt(round, state, is_used, solution.length, supervisor, freed, decided)
        for state, is_used in states.values()
    ]
    return Record(
        round=round.injection.round,
        seconds=now - round.begun,
        waiting=decided - round.begun,
        decoding=now - decided,
        responders=tuple([worker for worker, _ in used]),
        bytes_received=sum([one.answer.nbytes for one in round.states.values() if one.answer]),
        error_estimate=solution.error_estimate,
        attempts=tuple(attempts),
    )


def _attempt(
    round: Round,
    state: TaskState,
    used: bool,
    length: int,
    supervisor: Supervisor,
    freed: Mapping[int, float],
    decided: float,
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
        nbytes = round.policy.payload_bytes(task.recipe, length)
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
        round.links.sending(worker, nbytes, messages),
        state.queued,
        *measured,
        detail,
        min(freed[worker], decided) - round.begun if own and worker in freed else 0.0,
    )
    attempt: Attempt = _new(Attempt, fields)
    return attempt
