"""From the replies at hand to a checked value."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from linsep.runtime._encoded import Encoded
from linsep.runtime._master.replicas import compare, compare_shapes

if TYPE_CHECKING:
    from linsep.coding._code import Code


class Solution(NamedTuple):
    value: Any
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
    compare_shapes([(held[task], sent.reply.shape) for task, (_, sent) in replies.items()])
    decoded = code.solve({task: sent.reply for task, (_, sent) in replies.items()})
    prints = [(worker, held[task], sent.fingerprints) for task, (worker, sent) in replies.items()]
    error = compare(prints, code, replica_tolerance, decoded.error_estimate)
    length = decoded.value.size // len(decoded.value) or 1
    return Solution(decoded.value, decoded.workers, error, length)
