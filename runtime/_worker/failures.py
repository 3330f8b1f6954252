"""How the failure of a task leaves the code that computes and encodes."""

import traceback

from linsep.runtime._messages import Failure


class TaskError(Exception):
    """Carries a `Failure` to whoever reports it."""

    def __init__(self, failure: Failure) -> None:
        self.failure = failure


def blame(dataset: int | None, doing: str, error: BaseException) -> Failure:
    """Describe the exception of a user's function, without our own frame on top."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    lines = traceback.format_exception(type(error), error, frames)
    summary = f"{doing} raised {type(error).__name__}: {error}"
    return Failure(dataset, summary, "".join(lines).rstrip())
