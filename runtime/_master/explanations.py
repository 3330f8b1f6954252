"""Why a round gave no value, in words."""

from linsep.coding._errors import ComputeError, RoundError, RoundTimeoutError
from linsep.runtime._master.round import CRASH, Round
from linsep.runtime._master.supervisor import Supervisor
from linsep.runtime._messages import Failure


def straggling(worker: int, failure: Failure) -> str:
    return f"worker {worker} counts as a straggler: {failure.summary}"


def failures(round: Round) -> dict[int, Failure]:
    """Return the workers whose function failed, and how."""
    states = round.states.values()
    return {s.worker: s.failure for s in states if s.failure and s.failure is not CRASH}


def impossible(round: Round) -> RoundError:
    head = f"round {round.injection.round} cannot finish"
    if failed := failures(round):
        (worker, failure), *others = failed.items()
        text = f"{head}: on worker {worker}, {failure.summary}"
        if others:
            text += f" (workers that failed too: {', '.join(str(other) for other, _ in others)})"
        text = f"{text}\n{failure.traceback}".rstrip()
        return ComputeError(text, failure.dataset, worker, failure.datasets)
    if round.refusal:
        return RoundError(f"{head}, even with every reply: {round.refusal}")
    crashed = sorted({state.worker for state in round.states.values() if state.failure is CRASH})
    workers = f"worker{'s' * (len(crashed) > 1)} {', '.join(map(str, crashed))}"
    return RoundError(f"{head} without {workers}, where a crash was injected")


def timed_out(round: Round, supervisor: Supervisor) -> RoundTimeoutError:
    answered = {state.task.number for state in round.states.values() if state.answer}
    missing = [n for n in range(len(round.tasks)) if n not in answered]
    reasons: dict[str, list[str]] = {}
    for worker in missing:
        reasons.setdefault(_why_missing(round, worker, supervisor), []).append(str(worker))
    why = "; ".join(
        f"{'each of workers' if len(names) > 1 else 'worker'} {', '.join(names)} {reason}"
        for reason, names in reasons.items()
    )
    refusal = f" ({round.refusal})" if round.refusal else ""
    return RoundTimeoutError(
        f"round {round.injection.round} passed its timeout of {round.request.timeout:.3g} s with "
        f"{len(round.tasks) - len(missing)} of {len(round.tasks)} replies, too few to decode"
        f"{refusal}: {why}"
    )


def _why_missing(round: Round, worker: int, supervisor: Supervisor) -> str:
    own = [state for state in round.states.values() if state.worker == worker]
    if failure := next((state.failure for state in own if state.failure), None):
        return f"failed: {failure.summary}"
    datasets = len(own[0].task.datasets) if own else 0
    injection = round.injection
    if injection.delay[worker] + datasets * injection.per_dataset[worker] >= round.request.timeout:
        return "is in an injected wait"
    if round.links.carries(worker):
        return "has its reply on the emulated link"
    if any(state.offered and not state.task.send for state in own):
        return "has a large reply ready, which was not needed yet"
    return supervisor.why_missing(worker, round.request.job)
