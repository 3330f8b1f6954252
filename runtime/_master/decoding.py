"""From the replies at hand to a checked value."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from linsep.coding._assembly import held_back
from linsep.coding._errors import ComputeError
from linsep.coding._leaves import Nested
from linsep.coding._message import EPSILON, PRECISIONS
from linsep.coding._notes import MismatchError, require_one_shape
from linsep.runtime._encoded import Encoded
from linsep.runtime._master.replicas import compare

if TYPE_CHECKING:
    from linsep.coding._code import Code


class Solution(NamedTuple):
    value: Any
    """An array, or a `Nested`. `restore` makes either into what the user gets."""
    tasks: tuple[int, ...]
    """Whose replies were used."""
    error_estimate: float
    length: int
    """The symbols in one message."""
    warnings: tuple[str, ...] = ()


def decode(
    code: "Code", replies: Mapping[int, tuple[int, Encoded]], replica_tolerance: float | None
) -> Solution:
    """Decode from each task's worker and reply.

    Raises DecodeError if one more reply may help, and ComputeError if none can.
    """
    held = code.assignment
    warnings: list[str] = []
    token = held_back.set(warnings)
    try:
        value, tasks, estimate = code.solve({task: sent[0] for task, (_, sent) in replies.items()})
    except MismatchError as error:
        raise _explained(error, held, replies) from None
    finally:
        held_back.reset(token)
    prints = [(worker, held[task], sent[1]) for task, (worker, sent) in replies.items()]
    error_estimate = compare(prints, code, replica_tolerance, estimate)
    rows = value
    if type(value) is Nested:
        rows = value.rows
        precision = max(PRECISIONS.get(s.reply.payload.dtype, 0.0) for _, s in replies.values())
        error_estimate = max(error_estimate, estimate * precision / EPSILON)
    return Solution(value, tasks, error_estimate, rows.size // len(rows) or 1, tuple(warnings))


def _explained(
    error: MismatchError,
    held: Sequence[Sequence[int]],
    replies: Mapping[int, tuple[int, Encoded]],
) -> ComputeError:
    """Return the round's error. One about shapes alone comes to name the datasets of each."""
    if not error.datasets:
        try:
            require_one_shape((held[task], sent.reply.shape) for task, (_, sent) in replies.items())
        except MismatchError as fuller:
            error = fuller
    return ComputeError(str(error), datasets=error.datasets)
