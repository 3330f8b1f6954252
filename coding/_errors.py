"""Every error that linsep raises. All of them survive pickling."""

from collections.abc import Iterable


class LinsepError(Exception):
    """The base of every error of ours. All of them survive pickling."""


class InputError(LinsepError, ValueError):
    """An argument, a file or a message breaks a rule. Commands exit with status 2."""


class PlanError(InputError):
    """No such code exists, it is past the limits of planning, or it failed its check."""


class DecodeError(LinsepError):
    """The replies do not determine the result, or not within the tolerance."""


class ClusterError(LinsepError):
    """Ray could not be started or joined, or could not host the pool."""


class RoundError(LinsepError):
    """A round gave no value. The pool stays usable."""


class RoundTimeoutError(RoundError, TimeoutError):
    """A round passed its deadline. The message names who was missing, and why."""


class ComputeError(RoundError):
    """The user's function failed, or returned something that cannot be a message.

    Attributes:
        dataset: The dataset that it failed on, if there is one.
        worker: The worker that it failed on, if there is one.
        datasets: All that the error is about. Where messages do not fit together, one of each kind.
    """

    def __init__(
        self,
        message: str,
        dataset: int | None = None,
        worker: int | None = None,
        datasets: Iterable[int] = (),
    ):
        super().__init__(message)
        self.dataset = dataset
        self.worker = worker
        self.datasets = tuple(datasets) if dataset is None else (dataset,)


class ReplicaError(ComputeError):
    """Two holders of one dataset computed different messages."""


class LinsepWarning(UserWarning):
    """Something went wrong or is risky, and the result is right but for any entries named."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the end of an error about an unknown name: the nearest choice, or else all of them."""
    from difflib import get_close_matches

    known = list(choices)
    near = get_close_matches(word.strip().lower(), known, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known)}"
